//! The span that the name of a file or model gives away.

use std::path::Path;

use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::{Date, Span};

/// The modified Julian date of 2002-01-01.
pub const MJD_OF_ORIGIN: f64 = 52_275.0;
/// The modified Julian dates of 1995 to 2050. Other numbers of five digits are not taken for dates.
const LIKELY_MJD: std::ops::Range<f64> = 50_000.0..70_000.0;

/// Finds `2002095-2002120`, `20020405-20020430` and the modified Julian dates `59409-59415` (all with the last day
/// included), `20200101T000000_20200131T235959`, `2002-04-05_2002-05-01` (half-open, unless it names the first and the
/// last day of a month), the day `2008-04-15` or `20080415`, or the month `2008-04`.
pub fn span_in_name(name: &str) -> Option<Span> {
    let runs = digit_runs(name);
    let find = |pattern: fn(&[Run]) -> Option<Span>| {
        (0..runs.len()).filter(|&first| !runs[first].is_version()).find_map(|first| pattern(&runs[first..]))
    };
    let month = || find(|runs| month(runs).filter(|_| runs[1].lead == "-")).or_else(|| find(month));
    // A day outside the month that the name also gives is the day of processing.
    let day = || find(packed_day).filter(|day| month().is_none_or(|month| month.contains(day.mid())));
    let ranges = [timed_range, inclusive_range, dashed_dates];
    ranges.into_iter().find_map(find).or_else(day).or_else(month).or_else(|| find(julian_range))
}

pub fn span_in_file_name(path: &Path) -> Option<Span> {
    span_in_name(&path.file_name()?.to_string_lossy())
}

/// As [`span_in_name`], for a header's statement, which may also be `MJD 59409 to 59415` or `MJD 59409.5 - 59416.5`.
pub fn span_in_statement(text: &str) -> Option<Span> {
    let numbers = text.split(|c: char| !c.is_ascii_digit() && c != '.').filter_map(|word| word.parse().ok());
    let dates: Vec<f64> = numbers.filter(|number| LIKELY_MJD.contains(number)).collect();
    let julian = dates.first().and_then(|&first| julian_span(first, dates.get(1).copied().unwrap_or(first)));
    julian.or_else(|| span_in_name(text))
}

/// A run of digits, and whatever stands between it and the run before.
struct Run<'a> {
    lead: &'a str,
    digits: &'a str,
}

impl Run<'_> {
    /// Whether this run continues the one before, as a part of the same date or range.
    fn is_joined(&self) -> bool {
        matches!(self.lead.trim_matches(['-', '_', ' ']), "" | "to")
    }

    fn is_version(&self) -> bool {
        self.lead.rsplit(['-', '_', '.']).next().is_some_and(|word| word.eq_ignore_ascii_case("v"))
    }
}

fn digit_runs(mut name: &str) -> Vec<Run<'_>> {
    let mut runs = Vec::new();
    while let Some(start) = name.find(|c: char| c.is_ascii_digit()) {
        let end =
            name[start..].find(|c: char| !c.is_ascii_digit()).map_or(name.len(), |length| start + length);
        runs.push(Run { lead: &name[..start], digits: &name[start..end] });
        name = &name[end..];
    }
    runs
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
        8 => Date::new(year(&digits[..4])?, two_digits(&digits[4..6])?, two_digits(&digits[6..])?),
        _ => None,
    }
}

/// Whether the third run stands where a day would. In `2020-01_06` it does not: the 06 is a version.
fn has_day(runs: &[Run]) -> bool {
    matches!(runs, [_, m, d, ..] if d.digits.len() == 2 && d.is_joined() && (d.lead == m.lead || m.lead != "-"))
}

fn dashed_date(runs: &[Run]) -> Option<Date> {
    let [y, m, d, ..] = runs else { return None };
    (m.is_joined() && has_day(runs)).then_some(())?;
    Date::new(year(y.digits)?, two_digits(m.digits)?, two_digits(d.digits)?)
}

/// The last second of a day is how some producers write its end.
fn timed_range(runs: &[Run]) -> Option<Span> {
    let time = |date: &Run, clock: &Run| {
        (clock.lead == "T" && clock.digits.len() == 6).then_some(())?;
        let [hours, minutes, seconds] = [0, 2, 4].map(|at| two_digits(&clock.digits[at..at + 2]));
        let seconds = 3600 * hours? + 60 * minutes? + seconds?;
        let fraction = if seconds == 86_399 { 1.0 } else { f64::from(seconds) / SECONDS_PER_DAY };
        Some(packed_date(date.digits)?.days() + fraction)
    };
    let [first, first_clock, last, last_clock, ..] = runs else { return None };
    let span = Span::new(time(first, first_clock)?, time(last, last_clock)?);
    (last.is_joined() && span.length() > 0.0).then_some(span)
}

fn inclusive_range(runs: &[Run]) -> Option<Span> {
    let last = runs.get(1).filter(|run| run.is_joined())?;
    let (first, last) = (packed_date(runs[0].digits)?, packed_date(last.digits)?);
    (first <= last).then(|| Span::from_dates(first, last.plus_days(1)))
}

fn dashed_dates(runs: &[Run]) -> Option<Span> {
    let start = dashed_date(runs)?;
    let end = dashed_date(&runs[3..]).filter(|&end| runs[3].is_joined() && end > start);
    // An underscore is how we write half-open spans ourselves, so with it only whole months include their last day.
    let is_last_day = |end: Date| end.plus_days(1).day() == 1 && (start.day() == 1 || runs[3].lead != "_");
    let end = end.map_or(start.plus_days(1), |end| end.plus_days(is_last_day(end).into()));
    Some(Span::from_dates(start, end))
}

fn packed_day(runs: &[Run]) -> Option<Span> {
    let day = packed_date(runs.first().filter(|run| run.digits.len() == 8)?.digits)?;
    Some(Span::from_dates(day, day.plus_days(1)))
}

fn month(runs: &[Run]) -> Option<Span> {
    let [y, m, ..] = runs else { return None };
    // With a third part it is a day that the calendar lacks, not a month.
    (m.is_joined() && !has_day(runs)).then_some(())?;
    Some(Date::new(year(y.digits)?, two_digits(m.digits)?, 1)?.month_span())
}

fn julian_range(runs: &[Run]) -> Option<Span> {
    let [first, last, ..] = runs else { return None };
    let date =
        |run: &Run| run.digits.parse().ok().filter(|mjd| run.digits.len() == 5 && LIKELY_MJD.contains(mjd));
    julian_span(date(first)?, date(last)?).filter(|span| last.is_joined() && span.length() <= 366.0)
}

/// Whole numbers name days, of which the last is included. Numbers with a fraction are instants.
fn julian_span(first: f64, last: f64) -> Option<Span> {
    let names_days = first.fract() == 0.0 && last.fract() == 0.0;
    let span = Span::new(first - MJD_OF_ORIGIN, last - MJD_OF_ORIGIN + f64::from(u8::from(names_days)));
    (span.length() > 0.0).then_some(span)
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
            ("GSWARM_GF_SABC_IFG_2020-01_06_IFG", "2020-01-01 to 2020-02-01"),
            ("model_2020_01_06", "2020-01-06 to 2020-01-07"),
            ("model_2008-04_20190605", "2008-04-01 to 2008-05-01"),
            ("model_v20190605_20080415", "2008-04-15 to 2008-04-16"),
            ("Grace2018_10_2003-01", "2003-01-01 to 2003-02-01"),
            ("SW_OPER_EGF_SHA_2__20200101T000000_20200131T235959_0101", "2020-01-01 to 2020-02-01"),
            ("GSM-2_2010-01-01-2010-01-31_HUST", "2010-01-01 to 2010-02-01"),
            ("arc_2010-01-21_2010-01-31", "2010-01-21 to 2010-01-31"),
            ("DORUS_GRACE-FO_59409-59415", "2021-07-14 to 2021-07-21"),
        ];
        for (name, span) in cases {
            assert_eq!(span_in_name(name).unwrap().to_string(), span, "{name}");
        }
        for name in ["GOCO06s", "EGM2008", "ITSG-Grace2018s_n96", "XGM2019e_2159", "ITSG-Grace2018_96"] {
            assert_eq!(span_in_name(name), None, "{name}");
        }
    }

    #[test]
    fn a_header_may_count_in_modified_julian_days() {
        for (text, start, end) in
            [("MJD 52275 to 52281", 0.0, 7.0), ("MJD 52275.5 - 52276.25", 0.5, 1.25), ("MJD 52276", 1.0, 2.0)]
        {
            assert_eq!(span_in_statement(text), Some(Span::new(start, end)), "{text}");
        }
        assert_eq!(span_in_statement("2002-01-01 to 2002-01-31"), Some(Span::new(0.0, 31.0)));
    }

    #[test]
    fn a_damaged_name_gives_a_real_span_or_none() {
        let name = b"GSM-2_2002095-2002120_20020405_2003-01-01_2003-01-11";
        for bytes in crate::formats::test_support::damaged(name, 500) {
            assert!(span_in_name(&String::from_utf8_lossy(&bytes)).is_none_or(|span| span.length() > 0.0));
        }
    }
}
