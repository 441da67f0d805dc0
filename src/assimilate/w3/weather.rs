//! One cell's weather on one day, and the sun's part in it.

use std::f64::consts::{PI, TAU};

use bytemuck::{Pod, Zeroable};

/// What all members share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Day {
    /// mm/d.
    pub precipitation: f64,
    /// °C.
    pub tmin: f64,
    pub tmax: f64,
    /// W/m², as a mean over 24 hours.
    pub shortwave: f64,
    /// m/s at 2 m, as a mean over 24 hours.
    pub wind: f64,
    /// Pa.
    pub pressure: f64,
    /// Without snow.
    pub albedo: f64,
    /// The share of the day with the sun up.
    pub daylight: f64,
}

/// The sun on one day of the year.
pub struct Sun {
    /// Of the model's angle, which is minus the declination.
    tangent: f64,
    /// Sine and cosine of the declination as FAO-56 has it.
    declination: (f64, f64),
    /// The solar constant at that day's distance, in W/m².
    irradiance: f64,
}

impl Sun {
    /// 1 January is day 1.
    pub fn on(day_of_year: u32) -> Self {
        let day = f64::from(day_of_year);
        Self {
            tangent: (23.439f64.to_radians() * (TAU * (day + 9.0) / 365.25).cos()).tan(),
            declination: (0.409 * (TAU * day / 365.0 - 1.39).sin()).sin_cos(),
            irradiance: 0.0820e6 / 60.0 * (1.0 + 0.033 * (TAU * day / 365.0).cos()),
        }
    }

    /// The share of the day with the sun up, at the latitude with this sine and cosine.
    pub fn daylight(&self, (sine, cosine): (f64, f64)) -> f64 {
        ((sine / cosine * self.tangent).clamp(-1.0, 1.0).acos() / PI).clamp(0.02, 1.0)
    }

    /// Shortwave radiation in W/m² from the day's range of temperature: FAO-56, equations 21 and 50.
    pub fn shortwave(&self, (sine, cosine): (f64, f64), temperature_range: f64) -> f64 {
        let (level, swing) = (sine * self.declination.0, cosine * self.declination.1);
        let sunset_cosine = (-level / swing).clamp(-1.0, 1.0);
        let sunset_sine = (1.0 - sunset_cosine * sunset_cosine).sqrt();
        let top_of_atmosphere = self.irradiance / PI * (sunset_cosine.acos() * level + swing * sunset_sine);
        0.16 * temperature_range.max(0.0).sqrt() * top_of_atmosphere
    }
}
