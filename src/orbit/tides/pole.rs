//! What the wobble of the pole does to the solid Earth and to the ocean (IERS Conventions 2010, 6.4 and 6.5).

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};
use sofars::consts::DAS2R;

use crate::earth::constants::{DAYS_PER_YEAR, REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::{count, index};
use crate::earth::love;
use crate::orbit::frames::ROTATION_RATE;

/// The path from which the pole's wobble is counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MeanPole {
    /// The straight line of the Conventions' update of 2018, which GRACE's release 6 uses.
    #[default]
    Secular,
    /// The cubic until 2010 and the line after it, as first published, which release 5 used.
    Iers2010,
}

impl MeanPole {
    /// m₁ and m₂ in arcseconds, from the pole's x and y in arcseconds at `time`, in days from J2000.
    pub fn wobble(self, [x, y]: [f64; 2], time: f64) -> [f64; 2] {
        let years = time / DAYS_PER_YEAR;
        let milliarcseconds = match self {
            Self::Secular => [[55.0, 1.677, 0.0, 0.0], [320.5, 3.460, 0.0, 0.0]],
            Self::Iers2010 if years < 10.0 => {
                [[55.974, 1.8243, 0.18413, 0.007024], [346.346, 1.7896, -0.10729, -0.000908]]
            }
            Self::Iers2010 => [[23.513, 7.6141, 0.0, 0.0], [358.891, -0.6287, 0.0, 0.0]],
        };
        let [mean_x, mean_y] =
            milliarcseconds.map(|terms| 1e-3 * terms.iter().rfold(0.0, |sum, term| sum * years + term));
        [x - mean_x, mean_y - y]
    }
}

/// The fields that one arcsecond of m₁, and of m₂, brings about.
#[derive(Clone, Debug)]
pub struct PoleTide([Vec<f64>; 2]);

impl PoleTide {
    pub fn solid() -> Self {
        Self::of_degree_two(-1.333e-9, 0.0115, -1.333e-9, -0.0115)
    }

    /// C21 and S21 alone, which make up nine tenths of the variance of the ocean's pole tide.
    pub fn ocean_leading_terms() -> Self {
        Self::of_degree_two(-2.1778e-10, -0.01724, -1.7232e-10, -0.03365)
    }

    /// C21 is `cos` (m₁ + `cos_lag` m₂), and S21 is `sin` (m₂ + `sin_lag` m₁).
    fn of_degree_two(cos: f64, cos_lag: f64, sin: f64, sin_lag: f64) -> Self {
        Self([(cos, sin * sin_lag), (cos * cos_lag, sin)].map(|values| {
            let mut field = vec![0.0; count(2)];
            (field[index(2, 1, Cos)], field[index(2, 1, Sin)]) = values;
            field
        }))
    }

    /// From the real and the imaginary coefficients of Desai's (2002) self-consistent equilibrium ocean.
    pub fn ocean(real: &[f64], imaginary: &[f64]) -> Self {
        // 1 + k₂ − h₂, and the constants of equation 6.23b.
        const GAMMA: (f64, f64) = (0.6870, 0.0036);
        const GRAVITATION: f64 = 6.67428e-11;
        const SEA_WATER_DENSITY: f64 = 1025.0;
        const EQUATORIAL_GRAVITY: f64 = 9.780_327_8;
        let height = ROTATION_RATE.powi(2) * REFERENCE_RADIUS_M.powi(4) / REFERENCE_GM * DAS2R;
        let scale = height * 4.0 * PI * GRAVITATION * SEA_WATER_DENSITY / EQUATORIAL_GRAVITY;
        Self([(GAMMA.0, -GAMMA.1), (GAMMA.1, GAMMA.0)].map(|(of_real, of_imaginary)| {
            let coefficient = |place: usize| {
                let degree = place.isqrt();
                let load = if degree < 2 { 0.0 } else { (1.0 + love::k(degree)) / (2 * degree + 1) as f64 };
                scale * load * (of_real * real[place] + of_imaginary * imaginary[place])
            };
            (0..real.len()).map(coefficient).collect()
        }))
    }

    pub fn field(&self, [m1, m2]: [f64; 2]) -> Vec<f64> {
        self.0[0].iter().zip(&self.0[1]).map(|(first, second)| m1 * first + m2 * second).collect()
    }
}
