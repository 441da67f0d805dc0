//! CF time coordinates, in any of its calendars, as days since 2002-01-01.

use crate::earth::time::{Date, Span};

/// One time step, in days since 2002-01-01.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Step {
    pub time: f64,
    pub bounds: Option<Span>,
}

impl Step {
    /// The middle of the bounds, or else the time stamp.
    pub fn middle(&self) -> f64 {
        self.bounds.map_or(self.time, Span::mid)
    }
}

/// The start of a month, counted from January of year 0.
fn month_start(months: i64) -> Option<f64> {
    let year = i32::try_from(months.div_euclid(12)).ok()?;
    Date::new(year, months.rem_euclid(12) as u32 + 1, 1).map(Date::days)
}

/// The moment at a fractional count of months from January of year 0.
fn within_month(months: f64) -> Option<f64> {
    let (start, end) = (month_start(months.floor() as i64)?, month_start(months.floor() as i64 + 1)?);
    Some(start + (months - months.floor()) * (end - start))
}

#[derive(Clone, Copy, PartialEq)]
enum Calendar {
    /// Julian before 1582-10-15.
    Standard,
    Proleptic,
    Julian,
    /// Every year has these months.
    Fixed([u32; 12]),
}

const NO_LEAP: [u32; 12] = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const ALL_LEAP: [u32; 12] = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

enum Unit {
    Days(f64),
    /// Calendar months, which is what writers mean, and not CF's twelfth of a year.
    Months(f64),
}

pub(super) struct TimeUnits {
    unit: Unit,
    calendar: Calendar,
    year: i64,
    month: u32,
    /// Days into the origin's month.
    day: f64,
}

impl TimeUnits {
    pub fn parse(units: &str, calendar: Option<&str>) -> Result<Self, String> {
        let unknown = || format!("time units \"{units}\" are not of the form \"days since 2002-01-01\"");
        let lower = units.trim().to_lowercase();
        let (unit, origin) = lower.split_once(" since ").ok_or_else(unknown)?;
        let unit = match unit.trim() {
            "days" | "day" | "d" => Unit::Days(1.0),
            "hours" | "hour" | "hrs" | "hr" | "h" => Unit::Days(1.0 / 24.0),
            "minutes" | "minute" | "mins" | "min" => Unit::Days(1.0 / 1440.0),
            "seconds" | "second" | "secs" | "sec" | "s" => Unit::Days(1.0 / 86400.0),
            "milliseconds" => Unit::Days(1e-3 / 86400.0),
            "microseconds" => Unit::Days(1e-6 / 86400.0),
            "nanoseconds" => Unit::Days(1e-9 / 86400.0),
            "months" | "month" => Unit::Months(1.0),
            "years" | "year" => Unit::Months(12.0),
            _ => return Err(unknown()),
        };
        let calendar = match calendar.unwrap_or("standard").trim().to_lowercase().as_str() {
            "standard" | "gregorian" => Calendar::Standard,
            "proleptic_gregorian" => Calendar::Proleptic,
            "julian" => Calendar::Julian,
            "noleap" | "no_leap" | "365_day" => Calendar::Fixed(NO_LEAP),
            "all_leap" | "366_day" => Calendar::Fixed(ALL_LEAP),
            "360_day" => Calendar::Fixed([30; 12]),
            other => return Err(format!("unknown calendar \"{other}\"")),
        };
        let (year, month, day) = parse_origin(origin.trim()).ok_or_else(unknown)?;
        Ok(Self { unit, calendar, year, month, day })
    }

    /// Days since 2002-01-01, to the second.
    pub fn decode(&self, value: f64) -> Result<f64, String> {
        let days =
            (value.abs() < 1e19).then(|| self.to_days(value)).flatten().filter(|days| days.abs() < 3e6);
        let days = days.ok_or_else(|| format!("time {value} is missing or out of range"))?;
        Ok((days * 86400.0).round() / 86400.0)
    }

    fn to_days(&self, value: f64) -> Option<f64> {
        let months = self.year * 12 + i64::from(self.month) - 1;
        let elapsed = match self.unit {
            Unit::Days(days) => self.day + value * days,
            Unit::Months(_) if value.abs() > 1e6 => return None,
            Unit::Months(count) => return Some(within_month(months as f64 + value * count)? + self.day),
        };
        let before_reform = (self.year, self.month) < (1582, 10);
        match self.calendar {
            Calendar::Fixed(lengths) => self.in_fixed_years(lengths, elapsed),
            Calendar::Standard if !before_reform => Some(month_start(months)? + elapsed),
            Calendar::Proleptic => Some(month_start(months)? + elapsed),
            Calendar::Standard | Calendar::Julian => {
                let year = self.year - i64::from(self.month <= 2);
                let lag = year.div_euclid(100) - year.div_euclid(400) - 2;
                Some(month_start(months)? + lag as f64 + elapsed)
            }
        }
    }

    /// A model's date becomes the real date of the same name. Months of 30 days are stretched to fit.
    fn in_fixed_years(&self, lengths: [u32; 12], elapsed: f64) -> Option<f64> {
        let year_length = f64::from(lengths.iter().sum::<u32>());
        let from_new_year = f64::from(lengths[..self.month as usize - 1].iter().sum::<u32>()) + elapsed;
        let years = Some(from_new_year.div_euclid(year_length)).filter(|years| years.abs() < 1e5)?;
        let (mut month, mut day) = (0, from_new_year.rem_euclid(year_length));
        while month < 11 && day >= f64::from(lengths[month]) {
            day -= f64::from(lengths[month]);
            month += 1;
        }
        let months = (self.year + years as i64) * 12 + month as i64;
        let (start, length) = (month_start(months)?, f64::from(lengths[month]));
        let fits = lengths != [30; 12] && length <= month_start(months + 1)? - start;
        if fits { Some(start + day) } else { within_month(months as f64 + day / length) }
    }
}

/// Year, month and days into the month in UTC, from "2002-1-1", "2002-01-01t06:00:00z" or "2002-01-01 6:00 +10:00".
fn parse_origin(text: &str) -> Option<(i64, u32, f64)> {
    let text = text.trim_end_matches("utc").trim_end_matches("gmt").trim_end_matches('z').trim();
    let (date, clock) = text.split_once([' ', 't']).unwrap_or((text, ""));
    let mut parts = date.split(['-', '/']);
    let year: i64 = parts.next()?.parse().ok().filter(|year| (0..=9999).contains(year))?;
    let month: u32 = parts.next().unwrap_or("1").parse().ok().filter(|month| (1..=12).contains(month))?;
    let day: u32 = parts.next().unwrap_or("1").parse().ok().filter(|day| (1..=31).contains(day))?;
    let hours = |text: &str| -> Option<f64> {
        let fields = text.trim().split(':').filter(|field| !field.is_empty()).zip([1.0, 60.0, 3600.0]);
        fields.map(|(field, per_hour)| Some(field.parse::<f64>().ok()? / per_hour)).sum()
    };
    let (clock, zone) = clock.split_at(clock.find(['+', '-']).unwrap_or(clock.len()));
    let offset = match zone.get(1..) {
        None => 0.0,
        Some(digits) if digits.len() == 4 && digits.bytes().all(|byte| byte.is_ascii_digit()) => {
            hours(&digits[..2])? + hours(&digits[2..])? / 60.0
        }
        Some(digits) => hours(digits)?,
    };
    let utc = hours(clock)? - if zone.starts_with('-') { -offset } else { offset };
    Some((year, month, f64::from(day - 1) + utc / 24.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(units: &str, calendar: &str, value: f64) -> String {
        let days = TimeUnits::parse(units, Some(calendar)).unwrap().decode(value).unwrap();
        format!("{} {}h", Date::from_days(days), (days - days.floor()) * 24.0)
    }

    #[test]
    fn calendars_and_origins_give_the_right_dates() {
        for (units, calendar, value, expected) in [
            ("days since 2002-01-01T00:00:00Z", "gregorian", 106.5, "2002-04-17 12h"),
            ("days since 1900-01-01", "gregorian", 40177.0, "2010-01-01 0h"),
            // The first step of the NCEP reanalysis, whose origin is a Julian date.
            ("hours since 1-1-1 00:00:0.0", "standard", 17067072.0, "1948-01-01 0h"),
            ("seconds since 2010-01-01 16:00:00 +10:00", "standard", 0.0, "2010-01-01 6h"),
            ("days since 2000-01-01", "noleap", 4.0 * 365.0 + 59.0, "2004-03-01 0h"),
            ("days since 2000-01-01", "360_day", 360.0 + 45.0, "2001-02-15 0h"),
            ("months since 2003-01-15", "standard", 13.0, "2004-02-15 0h"),
        ] {
            assert_eq!(decoded(units, calendar, value), expected, "{units}");
        }
    }

    #[test]
    fn damaged_units_give_a_finite_time_or_an_error() {
        for sample in ["hours since 1-1-1 00:00:0.0", "months since 2010-01-15T16:00:00 +10:00", "kg/(m^2 s)"]
        {
            for bytes in crate::formats::test_support::damaged(sample.as_bytes(), 400) {
                let text = String::from_utf8_lossy(&bytes);
                let parsed = ["standard", "360_day"].map(|calendar| TimeUnits::parse(&text, Some(calendar)));
                let times =
                    parsed.iter().flatten().flat_map(|units| [-1e9, 0.0, 1e300].map(|at| units.decode(at)));
                let factor = super::super::units::rate_to_mm_per_day(&text);
                assert!(times.flatten().chain(factor).all(f64::is_finite), "{text}");
            }
        }
    }

    #[test]
    fn nonsense_is_refused() {
        assert!(TimeUnits::parse("fortnights since 2002-01-01", None).is_err());
        assert!(TimeUnits::parse("days since 01/13/2002", None).is_err());
        assert!(TimeUnits::parse("days since 2002-01-01", Some("lunar")).is_err());
        for value in [f64::NAN, 9.97e36, 1e12] {
            assert!(TimeUnits::parse("days since 2002-01-01", None).unwrap().decode(value).is_err());
        }
    }
}
