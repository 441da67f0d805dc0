//! Dates and half-open spans. A time is an `f64` of days since 2002-01-01 00:00.

use std::fmt::{self, Display};
use std::str::FromStr;

use chrono::{Datelike, NaiveDate, TimeDelta};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// The CF `units` of every time axis that we write.
pub const TIME_UNITS: &str = "days since 2002-01-01 00:00:00";

const ORIGIN: NaiveDate = NaiveDate::from_ymd_opt(2002, 1, 1).expect("a valid date");
/// Times are clamped to about ±200,000 years, so that a wild one prints instead of overflowing.
const DAY_LIMIT: f64 = 7e7;

/// A day of the proleptic Gregorian calendar.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(NaiveDate);

impl Date {
    pub fn new(year: i32, month: u32, day: u32) -> Option<Self> {
        NaiveDate::from_ymd_opt(year, month, day).map(Self)
    }

    /// `day_of_year` counts from 1.
    pub fn from_ordinal(year: i32, day_of_year: u32) -> Option<Self> {
        NaiveDate::from_yo_opt(year, day_of_year).map(Self)
    }

    /// The day that holds `time`.
    pub fn from_days(time: f64) -> Self {
        Self(ORIGIN + TimeDelta::days(time.clamp(-DAY_LIMIT, DAY_LIMIT).floor() as i64))
    }

    /// The time at which this day starts.
    pub fn days(self) -> f64 {
        (self.0 - ORIGIN).num_days() as f64
    }

    pub fn plus_days(self, days: i64) -> Self {
        Self::from_days(self.days() + days as f64)
    }

    pub fn year(self) -> i32 {
        self.0.year()
    }

    /// January is 1.
    pub fn month(self) -> u32 {
        self.0.month()
    }

    /// The first day of the month is 1.
    pub fn day(self) -> u32 {
        self.0.day()
    }

    /// 1 January is 1.
    pub fn day_of_year(self) -> u32 {
        self.0.ordinal()
    }

    /// The calendar month that holds this day.
    pub fn month_span(self) -> Span {
        let start = self.days() - f64::from(self.day() - 1);
        Span::new(start, start + f64::from(self.0.num_days_in_month()))
    }
}

impl Display for Date {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl FromStr for Date {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match NaiveDate::parse_from_str(text.trim(), "%Y-%m-%d") {
            // A short year is more likely a day or a month in the wrong place.
            Ok(date) if text.trim().find('-') == Some(4) => Ok(Self(date)),
            _ => Err(format!("expected a date such as 2003-01-31, found \"{text}\"")),
        }
    }
}

impl Serialize for Date {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Date {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text,
            toml::Value::Datetime(date) => date.to_string(),
            other => other.to_string(),
        };
        text.parse().map_err(de::Error::custom)
    }
}

/// The times from `start` up to, but not including, `end`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub start: f64,
    pub end: f64,
}

impl Span {
    pub fn new(start: f64, end: f64) -> Self {
        Self { start, end }
    }

    /// `end` is the first day outside the span.
    pub fn from_dates(start: Date, end: Date) -> Self {
        Self::new(start.days(), end.days())
    }

    /// An end without a date is left open.
    pub fn between(start: Option<Date>, end: Option<Date>) -> Self {
        Self::new(start.map_or(f64::NEG_INFINITY, Date::days), end.map_or(f64::INFINITY, Date::days))
    }

    /// From the earliest start to the latest end.
    pub fn covering(spans: impl IntoIterator<Item = Span>) -> Option<Self> {
        spans.into_iter().reduce(|a, b| Self::new(a.start.min(b.start), a.end.max(b.end)))
    }

    pub fn mid(self) -> f64 {
        0.5 * (self.start + self.end)
    }

    /// The length in days.
    pub fn length(self) -> f64 {
        self.end - self.start
    }

    pub fn contains(self, time: f64) -> bool {
        self.start <= time && time < self.end
    }

    /// The days that both spans share.
    pub fn overlap(self, other: Span) -> f64 {
        (self.end.min(other.end) - self.start.max(other.start)).max(0.0)
    }
}

impl Display for Span {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} to {}", Date::from_days(self.start), Date::from_days(self.end))
    }
}

/// Seconds since any midnight as a clock shows them, such as `13:05:00`.
pub fn time_of_day(seconds: f64) -> String {
    let whole = (seconds.floor() as i64).rem_euclid(86_400);
    format!("{:02}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60)
}

fn year_span(year: i32) -> Span {
    let first_day = |year| Date::new(year, 1, 1).map_or(f64::NAN, Date::days);
    Span::new(first_day(year), first_day(year.saturating_add(1)))
}

/// The year and the share of that calendar year that has passed: 2003.0 is 2003-01-01 00:00.
pub fn decimal_year(time: f64) -> f64 {
    let year = Date::from_days(time).year();
    let span = year_span(year);
    f64::from(year) + (time - span.start) / span.length()
}

/// The inverse of [`decimal_year`]; NaN outside the calendar.
pub fn days_from_decimal_year(year: f64) -> f64 {
    let span = year_span(year.floor() as i32);
    span.start + (year - year.floor()) * span.length()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_count_from_2002() {
        let date: Date = "2004-03-01".parse().unwrap();
        assert_eq!(date.days(), 365.0 + 365.0 + 31.0 + 29.0);
        assert_eq!(Date::from_days(-0.25).to_string(), "2001-12-31");
        assert_eq!(date.plus_days(-1).month_span().to_string(), "2004-02-01 to 2004-03-01");
    }

    #[test]
    fn decimal_years_follow_the_calendar() {
        assert_eq!(decimal_year(730.0 + 183.0), 2004.5);
        assert_eq!(days_from_decimal_year(2001.5), -182.5);
    }

    #[test]
    fn spans_are_half_open() {
        let span = Span::new(10.0, 20.0);
        assert!(span.contains(10.0) && !span.contains(20.0));
        assert_eq!(span.overlap(Span::new(20.0, 30.0)), 0.0);
        assert_eq!(span.overlap(Span::new(17.5, 30.0)), 2.5);
    }

    #[test]
    fn configs_give_dates_bare_or_quoted() {
        let read = toml::from_str::<std::collections::BTreeMap<String, Date>>;
        let dates = read("a = 2003-01-31\nb = \"2003-01-31\"").unwrap();
        assert_eq!((dates["a"].days(), dates["b"].days()), (395.0, 395.0));
        for bad in ["a = 2003", "a = \"2003-02-30\"", "a = \"03-01-31\"", "a = 2003-01-31T12:00:00"] {
            assert!(read(bad).unwrap_err().to_string().contains("expected a date"), "{bad}");
        }
    }
}
