//! The span that the name of a file or model gives away.

use std::path::Path;

use crate::earth::time::{Date, Span};

/// Finds `2002095-2002120` and `20020405-20020430` (both with the last day included),
/// `2002-04-05_2002-05-01` (half-open), the day `2008-04-15` or `20080415`, or the month `2008-04`.
pub fn span_in_name(name: &str) -> Option<Span> {
    let groups = digit_groups(name);
    [inclusive_range, dashed_dates, packed_day, month].iter().find_map(|pattern| {
        groups.iter().find_map(|group| (0..group.len()).find_map(|first| pattern(&group[first..])))
    })
}

pub fn span_in_file_name(path: &Path) -> Option<Span> {
    span_in_name(&path.file_name()?.to_string_lossy())
}

/// Runs of digits, grouped where only a hyphen or an underscore lies between them.
fn digit_groups(name: &str) -> Vec<Vec<&str>> {
    let groups = name.split(|c: char| !c.is_ascii_digit() && c != '-' && c != '_');
    groups.map(|group| group.split(['-', '_']).filter(|run| !run.is_empty()).collect()).collect()
}

fn year(text: &str) -> Option<i32> {
    text.parse().ok().filter(|year| text.len() == 4 && (1900..2200).contains(year))
}

fn two_digits(text: &str) -> Option<u32> {
    text.parse().ok().filter(|_| text.len() == 2)
}

/// `yyyyddd` or `yyyymmdd`.
fn packed_date(digits: &str) -> Option<Date> {
    match digits.len() {
        7 => Date::from_ordinal(year(&digits[..4])?, digits[4..].parse().ok()?),
        8 => dashed_date(&[&digits[..4], &digits[4..6], &digits[6..]]),
        _ => None,
    }
}

fn dashed_date(runs: &[&str]) -> Option<Date> {
    let [y, m, d, ..] = runs else { return None };
    Date::new(year(y)?, two_digits(m)?, two_digits(d)?)
}

fn inclusive_range(runs: &[&str]) -> Option<Span> {
    let (first, last) = (packed_date(runs.first()?)?, packed_date(runs.get(1)?)?);
    (first <= last).then(|| Span::from_dates(first, last.plus_days(1)))
}

fn dashed_dates(runs: &[&str]) -> Option<Span> {
    let start = dashed_date(runs)?;
    let end = dashed_date(&runs[3..]).filter(|&end| end > start);
    Some(Span::from_dates(start, end.unwrap_or(start.plus_days(1))))
}

fn packed_day(runs: &[&str]) -> Option<Span> {
    let day = packed_date(runs.first().filter(|run| run.len() == 8)?)?;
    Some(Span::from_dates(day, day.plus_days(1)))
}

fn month(runs: &[&str]) -> Option<Span> {
    // With a third part it is a day that the calendar lacks, not a month.
    let [y, m, rest @ ..] = runs else { return None };
    rest.first().is_none_or(|day| day.len() != 2).then_some(())?;
    Some(Date::new(year(y)?, two_digits(m)?, 1)?.month_span())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn producers_names_give_their_spans() {
        let cases = [
            ("GSM-2_2002095-2002120_0021_UTCSR_0060_0005.gz", "2002-04-05 to 2002-05-01"),
            ("kfilter_DDK1_GSM-2_2018335-2018365_GRFO_UTCSR_BA01_0601", "2018-12-01 to 2019-01-01"),
            ("ITSG-Grace2018_n96_2003-01.gfc", "2003-01-01 to 2003-02-01"),
            ("ITSG-Grace2018_Kalman_n40_2008-04-15", "2008-04-15 to 2008-04-16"),
            ("mascon_2003-01-01_2003-01-11.gfc", "2003-01-01 to 2003-01-11"),
            ("model.20080229.gfc", "2008-02-29 to 2008-03-01"),
        ];
        for (name, span) in cases {
            assert_eq!(span_in_name(name).unwrap().to_string(), span, "{name}");
        }
        for name in ["GOCO06s", "EGM2008", "ITSG-Grace2018s_n96", "XGM2019e_2159", "ITSG-Grace2018_96"] {
            assert_eq!(span_in_name(name), None, "{name}");
        }
    }

    #[test]
    fn a_damaged_name_gives_a_real_span_or_none() {
        let name = b"GSM-2_2002095-2002120_20020405_2003-01-01_2003-01-11";
        for bytes in crate::formats::test_support::damaged(name, 500) {
            assert!(span_in_name(&String::from_utf8_lossy(&bytes)).is_none_or(|span| span.length() > 0.0));
        }
    }
}
