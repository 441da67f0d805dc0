//! Doodson's numbers, which name the tidal waves, and the six angles that give each wave its phase.

use std::f64::consts::PI;
use std::fmt::{self, Display};

use sofars::consts::DJC;
use sofars::erst::gmst06;
use sofars::fundargs::{fad03, faf03, fal03, falp03, faom03};

use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Date;
use crate::orbit::time_scales::{J2000_JULIAN_DATE, days_from_j2000, terrestrial_time};

/// The rates of the six angles, in degrees an hour.
const RATES: [f64; 6] = [14.492_052_1, 0.549_016_5, 0.041_068_6, 0.004_641_8, 0.002_206_4, 0.000_002_0];

/// The multiples of τ, s, h, p, N′ and p_s in a wave's phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Doodson(pub [i8; 6]);

impl Doodson {
    /// Reads `255.555`, or `55.565` without its leading zero. Letters stand for digits above 9.
    pub fn parse(text: &str) -> Option<Self> {
        let (group, rest) = text.split_once(['.', ','])?;
        if !(2..=3).contains(&group.len()) || rest.len() != 3 {
            return None;
        }
        let mut multiples = [0; 6];
        for (place, digit) in format!("{group:0>3}{rest}").chars().enumerate() {
            *multiples.get_mut(place)? = digit.to_digit(16)? as i8 - if place == 0 { 0 } else { 5 };
        }
        Some(Self(multiples))
    }

    /// The wave whose number has these six digits, such as `255_555`.
    pub const fn of(digits: u32) -> Self {
        let (mut multiples, mut place) = ([0; 6], 0);
        while place < 6 {
            let digit = digits / 10u32.pow(5 - place as u32) % 10;
            multiples[place] = digit as i8 - if place == 0 { 0 } else { 5 };
            place += 1;
        }
        Self(multiples)
    }

    /// The cycles in a day: 0 for long periods, 1 for diurnal waves, 2 for semidiurnal ones.
    pub fn species(self) -> usize {
        self.0[0].unsigned_abs().into()
    }

    pub fn degrees_per_hour(self) -> f64 {
        self.times(&RATES)
    }

    fn times(self, angles: &[f64; 6]) -> f64 {
        self.0.iter().zip(angles).map(|(&multiple, angle)| f64::from(multiple) * angle).sum()
    }
}

impl Display for Doodson {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [species, rest @ ..] = self.0;
        let [s, h, p, node, perihelion] = rest.map(|multiple| i16::from(multiple) + 5);
        write!(formatter, "{species:X}{s:X}{h:X}.{p:X}{node:X}{perihelion:X}")
    }
}

/// τ, s, h, p, N′ and p_s at one time, in radians.
pub struct Arguments([f64; 6]);

impl Arguments {
    pub fn new(day: Date, seconds: f64, ut1_minus_gps_s: f64) -> Self {
        let time = terrestrial_time(day, seconds);
        let ut1 = (seconds + ut1_minus_gps_s) / SECONDS_PER_DAY;
        let sidereal = gmst06(J2000_JULIAN_DATE + days_from_j2000(day), ut1, J2000_JULIAN_DATE, time);
        let [anomaly, sun_anomaly, latitude, elongation, node] =
            [fal03, falp03, faf03, fad03, faom03].map(|delaunay: fn(f64) -> f64| delaunay(time / DJC));
        let (moon, sun) = (latitude + node, latitude + node - elongation);
        Self([sidereal + PI - moon, moon, sun, moon - anomaly, -node, sun - sun_anomaly])
    }

    pub fn phase(&self, wave: Doodson) -> f64 {
        wave.times(&self.0)
    }
}

/// The rows of a table that is compiled in: a Doodson number, then numbers.
pub(in crate::orbit) fn built_in_table<const COLUMNS: usize>(text: &str) -> Vec<(Doodson, [f64; COLUMNS])> {
    let row = |line: &str| {
        let mut words = line.split(' ');
        let wave = Doodson::parse(words.next()?)?;
        let numbers: Vec<f64> = words.map(|word| word.parse().ok()).collect::<Option<_>>()?;
        Some((wave, numbers.try_into().ok()?))
    };
    text.lines().filter(|line| !line.starts_with('#')).map(|line| row(line).expect("a sound table")).collect()
}
