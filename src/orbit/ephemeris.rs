//! Where the Sun, the Moon and the planets are.

use nalgebra::Vector3;
use sofars::consts::DAU;
use sofars::eph::{epv00, moon98, plan94};

use super::time_scales::J2000_JULIAN_DATE;
use crate::error::{Error, Result};

pub struct Body {
    pub name: &'static str,
    /// NAIF's number. That of a planet stands for its barycentre, and is also its place from the Sun.
    pub number: i32,
    /// In m³/s², with any moons, from DE430.
    pub gm: f64,
}

pub const BODY_COUNT: usize = 7;
/// Uranus and Neptune move a low satellite against the Earth by less than 1e-14 m/s².
pub const BODIES: [Body; BODY_COUNT] = [
    Body { name: "the Sun", number: 10, gm: 1.327_124_400_419_394e20 },
    Body { name: "the Moon", number: 301, gm: 4.902_800_066e12 },
    Body { name: "Mercury", number: 1, gm: 2.203_178e13 },
    Body { name: "Venus", number: 2, gm: 3.248_585_92e14 },
    Body { name: "Mars", number: 4, gm: 4.282_837_521_4e13 },
    Body { name: "Jupiter", number: 5, gm: 1.267_127_648e17 },
    Body { name: "Saturn", number: 6, gm: 3.794_058_52e16 },
];
pub const SUN: usize = 0;
pub const MOON: usize = 1;

pub type Positions = [Vector3<f64>; BODY_COUNT];

pub trait Ephemeris: Send + Sync {
    /// The geocentric positions of [`BODIES`] in the celestial frame, in m, at a Terrestrial Time in days from J2000.
    fn positions(&self, time: f64) -> Result<Positions>;
}

/// SOFA's series, which need no file. They place the Moon to about 10 km.
pub struct AnalyticEphemeris;

impl Ephemeris for AnalyticEphemeris {
    fn positions(&self, time: f64) -> Result<Positions> {
        let too_far = || Error::input("the built-in Sun and Moon hold from 1900 to 2100 only");
        let (earth, _) = epv00(J2000_JULIAN_DATE, time).ok_or_else(too_far)?;
        let mut positions = [-Vector3::from(earth[0]); BODY_COUNT];
        positions[MOON] = moon98(J2000_JULIAN_DATE, time)[0].into();
        for (position, planet) in positions.iter_mut().zip(&BODIES).skip(MOON + 1) {
            let (from_sun, _) = plan94(J2000_JULIAN_DATE, time, planet.number).map_err(|_| too_far())?;
            *position += Vector3::from(from_sun[0]);
        }
        Ok(positions.map(|position| position * DAU))
    }
}
