//! The time of a table's rows: dates, day numbers, decimal years, or a year, a month and a day in columns of their own.

use super::Table;
use super::layout::looks_like_date;
use crate::earth::time::{Date, Span, days_from_decimal_year};
use crate::error::Result;
use crate::formats::assumption::assumed;
use crate::formats::text::{
    DateOrder, date_order_shown_by, parse_date, parse_local_date, parse_number, quoted,
};

const DATE: [&str; 7] = ["date", "datetime", "date_time", "date/time", "time", "timestamp", "valid_time"];
const DAY_NUMBER: [&str; 4] = ["mjd", "modified_julian_date", "jd", "julian_date"];
const DECIMAL_YEAR: [&str; 3] = ["decimal_year", "decyear", "year"];
const YEAR: [&str; 3] = ["year", "yyyy", "yr"];
const MONTH: [&str; 5] = ["month", "mnth", "mon", "mo", "mm"];
const DAY: [&str; 3] = ["day", "dd", "dy"];
const DAY_OF_YEAR: [&str; 5] = ["doy", "day_of_year", "yday", "jday", "julian_day"];
const HOUR: [&str; 3] = ["hour", "hr", "hh"];

const YEARS: std::ops::Range<f64> = 1700.0..2300.0;
/// 2002-01-01 as a modified Julian date, and the Julian date at which those start.
const MJD_OF_ORIGIN: f64 = 52_275.0;
const JD_OF_MJD: f64 = 2_400_000.5;
const MINUTE: f64 = 1.0 / 1440.0;

pub struct Times {
    /// Days since 2002-01-01, for each row.
    pub days: Vec<f64>,
    /// The columns that gave them.
    pub columns: Vec<usize>,
    /// Each row's month or year, where the table names nothing finer.
    pub periods: Option<Vec<Span>>,
}

impl Table {
    /// Names that mark a row as the header of a table with times.
    pub const TIME_NAMES: [&'static str; 7] =
        ["date", "time", "datetime", "valid_time", "day", "year", "mjd"];

    /// Days since 2002-01-01. One date such as 25/04/2010 settles the order for its whole column, and so does a
    /// heading such as `date (dd/mm/yyyy)`. A column whose heading says MJD or JD holds day numbers.
    pub fn dates(&self, column: usize) -> Result<Vec<f64>> {
        let heading = self.names.get(column).map_or("", String::as_str);
        let heading = format!("{heading} {}", self.unit(column).unwrap_or_default()).to_lowercase();
        let says_days = heading.split(|c: char| !c.is_alphabetic()).any(|word| ["mjd", "jd"].contains(&word));
        if (says_days || self.find(&DAY_NUMBER) == Some(column)) && !looks_like_date(self.text(0, column)) {
            return (0..self.len()).map(|row| self.day_number(row, column)).collect();
        }
        let stated = match (heading.find("dd"), heading.find("mm"), heading.find("yy")) {
            (Some(day), Some(month), Some(_)) if day < month => Some(DateOrder::DayFirst),
            (Some(_), Some(month), Some(year)) if month < year => Some(DateOrder::MonthFirst),
            _ => None,
        };
        let order = (0..self.len()).find_map(|row| date_order_shown_by(self.text(row, column))).or(stated);
        let stamp = |row| {
            parse_local_date(self.text(row, column), order)
                .map_err(|reason| self.cell_error(row, column, reason))
        };
        let stamps = (0..self.len()).map(stamp).collect::<Result<Vec<_>>>()?;
        // Stamps that all show one time on the clock name days, which the zone must not move.
        let clock = stamps[0].0.rem_euclid(1.0);
        let names_days = stamps.iter().all(|(local, _)| (local.rem_euclid(1.0) - clock).abs() < 1e-6);
        let moves_a_day = stamps.iter().any(|(local, zone)| (local - zone).floor() != local.floor());
        let is_local =
            names_days && (clock == 0.0 || clock > 1.0 - 1.5 * MINUTE || (moves_a_day && self.len() > 1));
        if is_local && stamps.iter().any(|&(_, zone)| zone != 0.0) {
            assumed(&self.path, "its dates name local days, whatever their time zone");
        }
        let is_late =
            |&(local, zone): &(f64, f64)| (21.9..23.1).contains(&(24.0 * (local - zone).rem_euclid(1.0)));
        if !is_local && self.len() > 2 && stamps.iter().all(is_late) {
            tracing::warn!(
                "{}: all its times are near 23:00 UTC, and count for that date; if they are the next day's local midnight, write the dates alone",
                self.path.display()
            );
        }
        Ok(stamps.into_iter().map(|(local, zone)| if is_local { local } else { local - zone }).collect())
    }

    fn day_number(&self, row: usize, column: usize) -> Result<f64> {
        let number = self.number(row, column)?;
        let mjd = if number > 2e6 { number - JD_OF_MJD } else { number };
        // Smaller numbers are days of the year, which some call Julian.
        if !(367.0..200_000.0).contains(&mjd) {
            return Err(self.cell_error(
                row,
                column,
                format!("{number} is no Julian or modified Julian date"),
            ));
        }
        Ok(mjd - MJD_OF_ORIGIN)
    }

    /// As [`Self::dates`], for the ends of spans: 23:59 and 23:59:59 stand for the midnight that follows.
    pub fn ends(&self, column: usize) -> Result<Vec<f64>> {
        let closed = |end: f64| if end.ceil() - end < 1.001 * MINUTE { end.ceil() } else { end };
        Ok(self.dates_or_years(column)?.into_iter().map(closed).collect())
    }

    /// Half-open spans. Ends that mostly lie one day before another span's start are last days, and are included.
    pub fn spans(&self, start: usize, end: usize) -> Result<Vec<Span>> {
        let (starts, ends) = (self.dates_or_years(start)?, self.ends(end)?);
        let mut spans =
            Vec::from_iter(std::iter::zip(starts, ends).map(|(start, end)| Span::new(start, end)));
        let mut distinct = spans.clone();
        distinct.sort_by(|a, b| a.start.total_cmp(&b.start));
        distinct.dedup();
        let apart =
            |days: f64| distinct.windows(2).filter(|pair| pair[1].start - pair[0].end == days).count();
        if apart(0.0) == 0
            && 2 * apart(1.0) >= distinct.len()
            && spans.iter().all(|span| span.end.fract() == 0.0)
        {
            assumed(&self.path, "each end is the last day of its span, since the next starts a day later");
            spans.iter_mut().for_each(|span| span.end += 1.0);
        }
        Ok(spans)
    }

    fn dates_or_years(&self, column: usize) -> Result<Vec<f64>> {
        let first = parse_number(&self.text(0, column).replace(',', "."));
        if !first.is_some_and(|year| YEARS.contains(&year)) {
            return self.dates(column);
        }
        let time = |row: usize| match self.number(row, column)? {
            year if YEARS.contains(&year) => Ok(days_from_decimal_year(year)),
            other => Err(self.error(row, format!("expected a decimal year, found {other}"))),
        };
        (0..self.len()).map(time).collect()
    }

    /// Whether [`Self::times`] finds its columns by their usual names.
    pub fn has_times(&self) -> bool {
        self.find(&[&DATE[..], &DAY_NUMBER, &DECIMAL_YEAR, &YEAR, &["day"]].concat()).is_some()
    }

    /// The times in the column called `name`, or else in columns with the usual names, or else in a first column
    /// that has no name or holds dates.
    pub fn times(&self, name: Option<&str>) -> Result<Times> {
        if let Some(name) = name {
            return self.times_in(self.column(&[name])?);
        }
        let holds_dates = |column: &usize| looks_like_date(self.text(0, *column));
        let whole = [&DATE[..], &["day", "month"]].concat();
        if let Some(name) = whole.iter().find(|name| self.find(&[name]).as_ref().is_some_and(holds_dates)) {
            return self.times_in(self.column(&[name])?).map(|times| self.with_clock(times));
        }
        let is_whole = |&year: &usize| self.number(0, year).is_ok_and(|year| year.fract() == 0.0);
        if let Some(times) = self.find(&YEAR).filter(is_whole).and_then(|year| self.times_in_parts(year)) {
            return times;
        }
        let names = [&DATE[..], &DAY_NUMBER, &DECIMAL_YEAR, &["day"]].concat();
        match self.find(&names) {
            None if self.names.first().is_none_or(String::is_empty) || holds_dates(&0) => self.times_in(0),
            None => self.times_in(self.column(&["date", "time", "mjd", "year"])?),
            Some(column) => self.times_in(column),
        }
    }

    /// Adds the time of day from a column of its own, where a day has several rows.
    fn with_clock(&self, mut times: Times) -> Times {
        let repeats = times.days.windows(2).any(|pair| pair[0] == pair[1]);
        let Some(clock) = self.find(&["time"]).filter(|_| repeats) else { return times };
        let fraction = |row: usize| parse_date(&format!("2002-01-01 {}", self.text(row, clock))).ok();
        if let Some(fractions) = (0..self.len()).map(fraction).collect::<Option<Vec<_>>>() {
            times.days.iter_mut().zip(fractions).for_each(|(day, fraction)| *day += fraction);
            times.columns.push(clock);
        }
        times
    }

    /// The times in one column.
    pub fn times_in(&self, column: usize) -> Result<Times> {
        let days = self.dates_or_years(column)?;
        let cells = || (0..self.len()).map(|row| self.text(row, column));
        let year =
            |&day: &f64| Span::new(day, days_from_decimal_year(f64::from(Date::from_days(day).year() + 1)));
        let is_month = |cell: &str| cell.split(['-', '/', ' ']).count() == 2 && !cell.contains([':', '.']);
        let periods = if cells().all(|cell| cell.len() == 4) {
            Some(days.iter().map(year).collect())
        } else {
            cells().all(is_month).then(|| months_of(&days))
        };
        Ok(Times { days, columns: vec![column], periods })
    }

    /// `None` if no month or day goes with the year. A `day` without a month is the day of the year.
    fn times_in_parts(&self, year: usize) -> Option<Result<Times>> {
        let (month, day, ordinal) = (self.find(&MONTH), self.find(&DAY), self.find(&DAY_OF_YEAR));
        let (month, day) = match (month, day, ordinal) {
            (None, None, None) => return None,
            (Some(_), Some(_), _) | (_, _, None) => (month, day),
            _ => (None, ordinal),
        };
        let hour = self.find(&HOUR).filter(|_| day.is_some());
        let time = |row: usize| {
            let whole = |column: usize| match self.optional_number(row, column) {
                Ok(Some(number)) => number.to_string(),
                _ => self.text(row, column).to_owned(),
            };
            let start = match (month, day.map_or("1".into(), whole)) {
                (Some(month), day) => parse_date(&format!("{}-{}-{day}", whole(year), whole(month))).ok(),
                (None, day) => (whole(year).parse().ok().filter(|year| (1000..=9999).contains(year)))
                    .and_then(|year| Date::from_ordinal(year, day.parse().ok()?))
                    .map(Date::days),
            };
            let hours = hour.map_or(Ok(0.0), |hour| self.number(row, hour))?;
            start.filter(|_| (0.0..=24.0).contains(&hours)).map(|start| start + hours / 24.0).ok_or_else(
                || {
                    let cells = [Some(year), month, day, hour].into_iter().flatten();
                    let cells = Vec::from_iter(cells.map(|column| self.text(row, column))).join(" ");
                    self.error(row, format!("{} is no date in the calendar", quoted(&cells)))
                },
            )
        };
        let columns = [Some(year), month, day, ordinal, hour].into_iter().flatten().collect();
        let days: Result<Vec<f64>> = (0..self.len()).map(time).collect();
        Some(days.map(|days| Times { periods: day.is_none().then(|| months_of(&days)), days, columns }))
    }
}

fn months_of(days: &[f64]) -> Vec<Span> {
    days.iter().map(|&day| Date::from_days(day).month_span()).collect()
}
