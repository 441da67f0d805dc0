//! GPS time, in which the satellites count, and the scales that the models take.

use hifitime::{Epoch, TimeScale};

use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Date;

/// How far beyond its ends a day's frames and forces hold.
pub const MARGIN_S: f64 = 3600.0;
pub const TAI_MINUS_GPS_S: f64 = 19.0;
const TT_MINUS_GPS_S: f64 = TAI_MINUS_GPS_S + 32.184;
/// The modified Julian date of 2002-01-01, from which our days count.
pub const ORIGIN_MJD: f64 = 52_275.0;
/// 2000-01-01 12:00, in days since 2002-01-01.
pub const J2000_DAYS: f64 = -730.5;
pub const J2000_JULIAN_DATE: f64 = 2_451_545.0;

/// GPS seconds from 2000-01-01 12:00, as Level-1B files count.
pub fn level1b_time(day: Date, seconds: f64) -> f64 {
    days_from_j2000(day) * SECONDS_PER_DAY + seconds
}

/// The inverse of [`level1b_time`].
pub fn day_of_level1b_time(time: f64) -> (Date, f64) {
    let day = Date::from_days(time / SECONDS_PER_DAY + J2000_DAYS);
    (day, time - level1b_time(day, 0.0))
}

/// The days from 2000-01-01 12:00 to the start of `day`, both on the same time scale.
pub fn days_from_j2000(day: Date) -> f64 {
    day.days() - J2000_DAYS
}

/// Terrestrial Time, in days from J2000.
pub fn terrestrial_time(day: Date, seconds: f64) -> f64 {
    days_from_j2000(day) + (seconds + TT_MINUS_GPS_S) / SECONDS_PER_DAY
}

/// The leap seconds in force on a day of UTC.
pub fn tai_minus_utc_s(day: Date) -> f64 {
    // At noon it makes no difference on which scale the day is counted.
    let noon = Epoch::from_mjd_in_time_scale(ORIGIN_MJD + day.days() + 0.5, TimeScale::TAI);
    noon.leap_seconds(true).unwrap_or(0.0)
}
