//! CF time coordinates, in any of its calendars, as days since 2002-01-01.

use crate::earth::time::{Date, Span, days_from_decimal_year};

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
    /// A year with its fraction, such as 2003.5.
    DecimalYear,
    /// CDO's absolute time, such as 20030131.5.
    WrittenDate,
}

/// The words by which UDUNITS ties a unit to its origin.
const SINCE: [&str; 5] = [" since ", " after ", " from ", " ref ", "@"];

pub(super) struct TimeUnits {
    unit: Unit,
    calendar: Calendar,
    year: i64,
    month: u32,
    /// Days into the origin's month.
    day: f64,
    /// How many days the origin's time zone is ahead of UTC.
    pub zone: f64,
}

impl TimeUnits {
    pub fn parse(units: &str, calendar: Option<&str>) -> Result<Self, String> {
        let unknown = || format!("time units \"{units}\" are not of the form \"days since 2002-01-01\"");
        let lower = units.trim().to_lowercase();
        let split = SINCE.iter().find_map(|word| lower.split_once(word));
        let (unit, origin) = split.unwrap_or((&lower, "2002-01-01"));
        let seconds = |count: f64| Unit::Days(count / 86400.0);
        let unit = match (unit.trim(), split.is_some()) {
            ("day as %y%m%d.%f", false) => Unit::WrittenDate,
            ("year" | "years" | "yr" | "decimal year" | "decimal years" | "decimal_year", false) => {
                Unit::DecimalYear
            }
            (_, false) => return Err(unknown()),
            ("weeks" | "week", _) => Unit::Days(7.0),
            ("days" | "day" | "d", _) => Unit::Days(1.0),
            ("hours" | "hour" | "hrs" | "hr" | "h", _) => Unit::Days(1.0 / 24.0),
            ("minutes" | "minute" | "mins" | "min", _) => Unit::Days(1.0 / 1440.0),
            ("seconds" | "second" | "secs" | "sec" | "s", _) => seconds(1.0),
            ("milliseconds" | "millisecond" | "millisecs" | "millisec" | "msecs" | "msec" | "ms", _) => {
                seconds(1e-3)
            }
            ("microseconds" | "microsecond" | "microsecs" | "microsec" | "usecs" | "usec" | "us", _) => {
                seconds(1e-6)
            }
            ("nanoseconds" | "nanosecond" | "nsecs" | "nsec" | "ns", _) => seconds(1e-9),
            ("common_years" | "common_year", _) => Unit::Days(365.0),
            ("julian_years" | "julian_year", _) => Unit::Days(365.25),
            ("months" | "month" | "mon" | "calendar_months" | "calendar_month", _) => Unit::Months(1.0),
            ("years" | "year" | "yr" | "yrs" | "calendar_years" | "calendar_year", _) => Unit::Months(12.0),
            _ => return Err(unknown()),
        };
        let calendar = match calendar.unwrap_or("standard").trim().to_lowercase().as_str() {
            // The leap seconds that set UTC and TAI apart come to less than a minute.
            "standard" | "gregorian" | "" | "utc" | "tai" => Calendar::Standard,
            "proleptic_gregorian" | "iso8601" => Calendar::Proleptic,
            "julian" => Calendar::Julian,
            "noleap" | "no_leap" | "365_day" | "365_days" | "365" => Calendar::Fixed(NO_LEAP),
            "all_leap" | "366_day" => Calendar::Fixed(ALL_LEAP),
            "360_day" | "360_days" | "360" => Calendar::Fixed([30; 12]),
            other => return Err(format!("unknown calendar \"{other}\"")),
        };
        let (year, month, day, zone) = parse_origin(origin.trim()).ok_or_else(unknown)?;
        Ok(Self { unit, calendar, year, month, day, zone })
    }

    /// What is taken for granted in turning these times into real dates.
    pub fn assumption(&self) -> Option<&'static str> {
        match (&self.unit, self.calendar) {
            (Unit::Months(_), _) => {
                Some("its time counts calendar months or years, and not ones of equal length")
            }
            (_, Calendar::Julian) => {
                Some("its dates are ordinary ones, although its calendar is called julian")
            }
            (_, Calendar::Fixed(NO_LEAP)) => {
                Some("its dates, in a calendar without leap days, are the real ones of the same name")
            }
            (_, Calendar::Fixed(_)) => {
                Some("the months of its model calendar are the real ones, stretched to fit")
            }
            _ => None,
        }
    }

    /// The times between two values. A model's 28 February ends where the real one does, and not on 1 March.
    pub fn decode_span(&self, first: f64, last: f64) -> Result<Span, String> {
        let span = Span::new(self.decode(first)?, self.decode(last)?);
        Ok(match (&self.unit, self.calendar) {
            (Unit::Days(days), Calendar::Fixed(NO_LEAP))
                if (last - first) * days < 1.001 && span.length() > (last - first) * days + 0.5 =>
            {
                Span::new(span.start, span.end - 1.0)
            }
            _ => span,
        })
    }

    /// Days since 2002-01-01, to the second.
    pub fn decode(&self, value: f64) -> Result<f64, String> {
        let days =
            (value.abs() < 1e19).then(|| self.to_days(value)).flatten().filter(|days| days.abs() < 3e6);
        let days = days.ok_or_else(|| format!("time {value} is missing or out of range"))?;
        Ok(((days - self.zone) * 86400.0).round() / 86400.0)
    }

    fn to_days(&self, value: f64) -> Option<f64> {
        let months = self.year * 12 + i64::from(self.month) - 1;
        let elapsed = match self.unit {
            // A model's calendar is applied in the origin's own zone, where its days begin at midnight.
            Unit::Days(days) => self.day + value * days,
            Unit::Months(_) if value.abs() > 1e6 => return None,
            Unit::Months(count) => return Some(within_month(months as f64 + value * count)? + self.day),
            Unit::DecimalYear => {
                return (1000.0..3000.0).contains(&value).then(|| days_from_decimal_year(value));
            }
            Unit::WrittenDate => {
                let digits = value as u32;
                return Some(
                    Date::new((digits / 10_000) as i32, digits / 100 % 100, digits % 100)?.days()
                        + value.fract(),
                );
            }
        };
        let before_reform = (self.year, self.month) < (1582, 10);
        match self.calendar {
            Calendar::Fixed(lengths) => self.in_fixed_years(lengths, elapsed),
            Calendar::Standard if !before_reform => Some(month_start(months)? + elapsed),
            Calendar::Proleptic => Some(month_start(months)? + elapsed),
            Calendar::Julian => self.in_julian_years(elapsed),
            Calendar::Standard => {
                let year = self.year - i64::from(self.month <= 2);
                let lag = year.div_euclid(100) - year.div_euclid(400) - 2;
                Some(month_start(months)? + lag as f64 + elapsed)
            }
        }
    }

    /// GPM and others call ordinary dates julian, so a date keeps its name and is not moved by 13 days.
    fn in_julian_years(&self, elapsed: f64) -> Option<f64> {
        // Every four Julian years have the lengths of those from 2000 to 2003.
        let (origin, cycle_start) =
            (month_start((2000 + self.year % 4) * 12 + i64::from(self.month) - 1)?, month_start(2000 * 12)?);
        let into_cycle = origin - cycle_start + elapsed;
        let cycles = Some(into_cycle.div_euclid(1461.0)).filter(|cycles| cycles.abs() < 1e4)?;
        let like = cycle_start + into_cycle.rem_euclid(1461.0);
        let date = Date::from_days(like);
        let year = self.year - self.year % 4 + 4 * cycles as i64 + i64::from(date.year() - 2000);
        Some(month_start(year * 12 + i64::from(date.month()) - 1)? + like - date.month_span().start)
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

/// The year, the month, the days into the month and the zone in days, from "2002-1-1", "20020101t060000z" or
/// "2002-01-01 6:00 +10:00".
fn parse_origin(text: &str) -> Option<(i64, u32, f64, f64)> {
    let text = text.replace("utc", " ").replace("gmt", " ");
    let text = text.trim().trim_end_matches('z').trim();
    let (date, clock) = text.split_once([' ', 't', '_']).unwrap_or((text, ""));
    let is_packed = |text: &str, lengths: &[usize]| {
        lengths.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
    };
    let date = if is_packed(date, &[8]) {
        format!("{}-{}-{}", &date[..4], &date[4..6], &date[6..])
    } else {
        date.into()
    };
    let mut parts = date.split(['-', '/']);
    let year: i64 = parts.next()?.parse().ok().filter(|year| (0..=9999).contains(year))?;
    let month: u32 = parts.next().unwrap_or("1").parse().ok().filter(|month| (1..=12).contains(month))?;
    let day: u32 = parts.next().unwrap_or("1").parse().ok().filter(|day| (1..=31).contains(day))?;
    let hours = |text: &str| -> Option<f64> {
        let text = text.trim();
        let fields: Vec<&str> = match text.len() {
            3 if is_packed(text, &[3]) => vec![&text[..1], &text[1..]],
            length if is_packed(text, &[4, 6]) => {
                (0..length).step_by(2).map(|at| &text[at..at + 2]).collect()
            }
            _ => text.split(':').filter(|field| !field.is_empty()).collect(),
        };
        let parts = fields
            .iter()
            .zip([1.0, 60.0, 3600.0])
            .map(|(field, per_hour)| Some(field.parse::<f64>().ok()? / per_hour));
        parts.sum::<Option<f64>>().filter(|hours| (0.0..=24.0).contains(hours))
    };
    // A zone without a sign follows the clock after a space, and lies to the east.
    let clock = clock.trim();
    let (clock, zone) = clock.split_at(clock.find(['+', '-', ' ']).unwrap_or(clock.len()));
    let zone = zone.trim();
    let ahead = if let Some(west) = zone.strip_prefix('-') {
        -hours(west)?
    } else {
        hours(zone.trim_start_matches('+'))?
    };
    Some((year, month, f64::from(day - 1) + hours(clock)? / 24.0, ahead / 24.0))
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
            ("days since 1970-01-01 00:00:00Z", "julian", 14629.0, "2010-01-20 0h"),
            ("days since 1801-03-01", "julian", 200.0 * 365.25, "2001-03-01 0h"),
            ("seconds since 2010-01-01 06:00:00 0:00", "utc", 0.0, "2010-01-01 6h"),
            ("hours since 2010-01-01 00:00:00 -0600", "standard", 0.0, "2010-01-01 6h"),
            ("weeks after 20100101T120000Z", "standard", 2.0, "2010-01-15 12h"),
            ("ms @ 2010-01-01 00:00 UTC", "standard", 43.2e6, "2010-01-01 12h"),
            ("day as %Y%m%d.%f", "proleptic_gregorian", 20030131.5, "2003-01-31 12h"),
            ("decimal year", "standard", 2004.5, "2004-07-02 0h"),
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
