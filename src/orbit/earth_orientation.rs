//! The Earth's observed orientation, as the IERS publishes it for each day.

use std::path::PathBuf;

use super::day_table::{combine, lagrange_weights};
use super::time_scales::{TAI_MINUS_GPS_S, tai_minus_utc_s};
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Date;
use crate::error::{Error, Result};

/// The pole's x and y in arcseconds, UT1 − UTC in seconds, and the celestial pole's dX and dY in arcseconds.
pub type DailyOrientation = [f64; 5];
const UT1: usize = 2;

#[derive(Debug)]
pub struct EarthOrientation {
    /// The file, for messages.
    pub path: PathBuf,
    pub first_day: Date,
    /// At 00:00 UTC of consecutive days.
    pub days: Vec<DailyOrientation>,
    /// Whether the ocean tides' terms of a day and less are added, which the daily values lack.
    pub adds_tidal_terms: bool,
}

impl EarthOrientation {
    pub fn last_day(&self) -> Date {
        self.first_day.plus_days(self.days.len() as i64 - 1)
    }

    /// The values around `day`, which needs at least its own and those of the next day.
    pub(super) fn around(&self, day: Date) -> Result<OrientationOfDay> {
        let (first, last) = (self.first_day, self.last_day());
        if day < first || day >= last {
            let (fault, remedy) =
                if day < first { ("starts too late", "a longer") } else { ("ends too early", "a newer") };
            let message = format!(
                "the Earth orientation {fault}: it runs from {first} to {last}, and {day} needs that day and \
                 the next. Give {remedy} file"
            );
            return Err(Error::in_file(&self.path, message));
        }
        let mut near = OrientationOfDay { seconds: Vec::new(), rows: Vec::new() };
        for date in (-2..=3).map(|days| day.plus_days(days)).filter(|date| (first..=last).contains(date)) {
            let mut row = self.days[(date.days() - first.days()) as usize];
            let gps_minus_utc = gps_minus_utc_s(date);
            row[UT1] -= gps_minus_utc;
            near.seconds.push((date.days() - day.days()) * SECONDS_PER_DAY + gps_minus_utc);
            near.rows.push(row);
        }
        if near.rows.windows(2).any(|pair| (pair[1][UT1] - pair[0][UT1]).abs() > 0.1) {
            let message = format!(
                "UT1 − UTC disagrees near {day} with the leap seconds that geomass knows; check the file, or \
                 update geomass if there has been a new leap second"
            );
            return Err(Error::in_file(&self.path, message));
        }
        Ok(near)
    }
}

fn gps_minus_utc_s(day: Date) -> f64 {
    tai_minus_utc_s(day) - TAI_MINUS_GPS_S
}

/// Daily values at seconds of one day. They hold UT1 − GPS, which has no leaps, in place of UT1 − UTC.
pub(super) struct OrientationOfDay {
    seconds: Vec<f64>,
    rows: Vec<DailyOrientation>,
}

impl OrientationOfDay {
    /// The pole lies at the origin, and UT1 is UTC.
    pub fn nominal(day: Date) -> Self {
        Self { seconds: vec![0.0], rows: vec![[0.0, 0.0, -gps_minus_utc_s(day), 0.0, 0.0]] }
    }

    /// The cubic through the four nearest days, as the IERS recommends.
    pub fn at(&self, seconds: f64) -> DailyOrientation {
        let count = self.rows.len().min(4);
        let earlier = self.seconds.partition_point(|&node| node <= seconds);
        let first = earlier.saturating_sub(2).min(self.rows.len() - count);
        combine(&self.rows[first..], lagrange_weights(&self.seconds[first..first + count], seconds))
    }
}
