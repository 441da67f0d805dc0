//! Dates as people write them, turned into days since 2002-01-01 UTC.

use chrono::Month;

use super::quoted;
use crate::earth::time::Date;

/// How to read a date such as 03/04/2010.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// Takes `2010-04-03`, `2010/4/3`, `20100403`, `2010-04`, `03.04.2010`, `3 Apr 2010`, `April 3, 2010`
/// and `25/04/2010`, each with an optional time and zone. The error says what is wrong with the text.
pub fn parse_date(text: &str) -> Result<f64, String> {
    parse_date_in_order(text, None)
}

/// As [`parse_date`], where other dates of the same column have shown the order of day and month.
pub fn parse_date_in_order(text: &str, order: Option<DateOrder>) -> Result<f64, String> {
    parse_local_date(text, order).map(|(local, zone)| local - zone)
}

/// The time on the writer's clock, and the days by which that clock is ahead of UTC.
pub fn parse_local_date(text: &str, order: Option<DateOrder>) -> Result<(f64, f64), String> {
    let (date, time) = split_time(text.trim());
    let explain = |reason: &str| format!("{} {reason}; write dates as YYYY-MM-DD", quoted(text.trim()));
    let (year, month, day) = calendar_date(date, order).map_err(explain)?;
    let date = Date::new(year as i32, month, day).ok_or_else(|| explain("is not in the calendar"))?;
    let (fraction, zone) =
        time.map_or(Some((0.0, 0.0)), day_fraction).ok_or_else(|| explain("has no valid time of day"))?;
    Ok((date.days() + fraction, zone))
}

/// The order that a date proves by having a day above 12, as 25/04/2010 does.
pub fn date_order_shown_by(text: &str) -> Option<DateOrder> {
    let [first, second, year] = parts(split_time(text.trim()).0)[..] else { return None };
    match (digits(first, 1..=2)?, digits(second, 1..=2)?, digits(year, 4..=4)?) {
        (13..=31, 1..=12, _) => Some(DateOrder::DayFirst),
        (1..=12, 13..=31, _) => Some(DateOrder::MonthFirst),
        _ => None,
    }
}

/// The time starts at the digits before the first colon.
fn split_time(text: &str) -> (&str, Option<&str>) {
    let Some(colon) = text.find(':') else { return (text, None) };
    let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    (date.trim_end_matches(['T', 't', '_', ' ']), Some(&text[date.len()..]))
}

fn parts(date: &str) -> Vec<&str> {
    date.split(['-', '/', '.', ',', ' ']).filter(|part| !part.is_empty()).take(4).collect()
}

fn digits(text: &str, count: std::ops::RangeInclusive<usize>) -> Option<u32> {
    (count.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| text.parse().ok())?
}

fn month_name(text: &str) -> Option<u32> {
    let text = if text.eq_ignore_ascii_case("sept") { "sep" } else { text };
    text.parse::<Month>().ok().map(|month| month.number_from_month())
}

fn calendar_date(date: &str, order: Option<DateOrder>) -> Result<(u32, u32, u32), &'static str> {
    let year = |text| digits(text, 4..=4);
    let small = |text| digits(text, 1..=2);
    let month = |text| small(text).or_else(|| month_name(text));
    let triple = |year: Option<u32>, month: Option<u32>, day: Option<u32>| Some((year?, month?, day?));
    let found = match parts(date)[..] {
        [serial] if digits(serial, 5..=5).is_some() => {
            return Err("looks like a spreadsheet's day number, or an MJD in a column that is not named mjd");
        }
        [packed] => digits(packed, 8..=8).map(|value| (value / 10_000, value / 100 % 100, value % 100)),
        // 2010.5 is a decimal year, not May.
        [_, _] if date.contains(['.', ',']) => None,
        [a, b] => triple(year(a), month(b), Some(1)).or(triple(year(b), month(a), Some(1))),
        [a, b, c] if year(a).is_some() => triple(year(a), month(b), small(c)),
        [_, b, c] if small(c).is_some() && month(b).is_some() => return Err("has a two-digit year"),
        [a, b, c] => match (small(a), small(b)) {
            (Some(first), Some(second)) if year(c).is_some() => {
                // Dates with points put the day first wherever they are in use.
                let dotted = date.contains('.').then_some(DateOrder::DayFirst);
                match order.or_else(|| date_order_shown_by(date)).or(dotted) {
                    Some(DateOrder::MonthFirst) => triple(year(c), Some(first), Some(second)),
                    None if first != second && first <= 12 => {
                        return Err("is ambiguous: the day or the month could come first");
                    }
                    _ => triple(year(c), Some(second), Some(first)),
                }
            }
            _ => triple(year(c), month_name(b), small(a)).or(triple(year(c), month_name(a), small(b))),
        },
        _ => None,
    };
    found.ok_or("is not a date")
}

/// `hh:mm[:ss[.f]] [AM|PM] [Z|UTC|±hh[:mm]]` as the clock and the zone, both in days.
fn day_fraction(time: &str) -> Option<(f64, f64)> {
    let time = time.to_ascii_lowercase();
    let (clock, rest) =
        time.split_at(time.find(|c| !matches!(c, '0'..='9' | ':' | '.')).unwrap_or(time.len()));
    let mut pieces = clock.splitn(3, ':');
    let (mut hour, minute) = (digits(pieces.next()?, 1..=2)?, digits(pieces.next()?, 1..=2)?);
    let second: f64 = pieces.next().map_or(Some(0.0), |text| text.parse().ok())?;
    let mut zone = rest.trim();
    for (mark, start) in [("am", 0), ("pm", 12)] {
        if let Some(after) = zone.strip_prefix(mark) {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + start)?;
            zone = after.trim();
        }
    }
    let seconds = f64::from(hour * 3600 + minute * 60) + second;
    (minute < 60 && second < 61.0 && seconds <= 86_401.0)
        .then_some((seconds / 86_400.0, zone_seconds(zone)? / 86_400.0))
}

fn zone_seconds(zone: &str) -> Option<f64> {
    let offset = ["z", "utc", "gmt"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    if offset.is_empty() {
        return Some(0.0);
    }
    let sign = if offset.starts_with('-') { -1.0 } else { 1.0 };
    let offset = offset.strip_prefix(['+', '-'])?.replace(':', "");
    let hhmm = digits(&offset, 1..=2).map(|hours| hours * 100).or(digits(&offset, 3..=4))?;
    (hhmm <= 1400 && hhmm % 100 < 60).then(|| sign * f64::from(hhmm / 100 * 3600 + hhmm % 100 * 60))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_day_agree() {
        let spellings = [
            "2002-02-13",
            "2002/2/13",
            "2002.02.13",
            "20020213",
            "13.02.2002",
            "13/02/2002",
            "2/13/2002",
            "13 Feb 2002",
            "13-FEB-2002",
            "February 13, 2002",
            "2002-02-13T00:00:00Z",
            "2002-02-13 00:00:00.000",
            "2/13/2002 12:00 AM",
            "2002-02-13T10:00+10:00",
            "2002-02-12 24:00",
        ];
        for text in spellings {
            assert_eq!(parse_date(text), Ok(43.0), "{text}");
        }
        assert_eq!(parse_date("2002-02"), Ok(31.0));
        assert_eq!(parse_date("2001-12-31 6:00 pm"), Ok(-0.25));
    }

    #[test]
    fn doubtful_dates_are_refused_with_the_cause() {
        let cases = [
            ("03/04/2010", "ambiguous"),
            ("03/04/10", "two-digit year"),
            ("40271", "spreadsheet"),
            ("2010-02-30", "calendar"),
            ("2010.5", "not a date"),
            ("2010-01-01 25:00", "time of day"),
        ];
        for (text, cause) in cases {
            assert!(parse_date(text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn a_known_order_settles_the_doubt() {
        assert_eq!(parse_date_in_order("02/01/2002", Some(DateOrder::DayFirst)), Ok(1.0));
        assert_eq!(parse_date_in_order("02/01/2002", Some(DateOrder::MonthFirst)), Ok(31.0));
    }
}
