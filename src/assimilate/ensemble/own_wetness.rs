//! Each member's own mean, variance and seasonal cycle of wetness over the days of observed soil moisture.
//!
//! Rescaling throws those of the observations away, so each member is compared without its own as well.

use std::f64::consts::TAU;

use nalgebra::{Matrix5, Vector5};

use super::members::{add_rows, combine};
use super::sums::AllMembers;
use crate::earth::constants::DAYS_PER_YEAR;
use crate::linalg::lanes::Pack;

/// A constant, and the cosine and the sine of one and of two cycles a year.
const TERMS: usize = 5;
/// The sums of the wetness times each term, and then of its square.
pub const SUMMED_ROWS: usize = TERMS + 1;
/// A member whose wetness varies less than this is not stretched any further.
const LEAST_VARIANCE: f64 = 1e-8;
/// Fewer samples than this, or a series shorter than a year, cannot tell a seasonal cycle from the weather.
const FEWEST_FOR_SEASONS: usize = 30;
/// Keeps the fit defined where some seasons are never observed.
const RIDGE: f64 = 1e-6;

fn terms(day: i64) -> Vector5<f64> {
    let (sine, cosine) = (TAU * day as f64 / DAYS_PER_YEAR).sin_cos();
    Vector5::new(1.0, cosine, sine, cosine * cosine - sine * sine, 2.0 * sine * cosine)
}

/// Adds the open loop's wetness on an observed day.
pub fn add_day(sums: &mut [Pack], day: i64, wetness: &[Pack]) {
    let (of_terms, squares) = sums.split_at_mut(TERMS * wetness.len());
    for (sum, &term) in of_terms.chunks_mut(wetness.len()).zip(&terms(day)) {
        add_rows(sum, term, wetness);
    }
    add_rows(squares, 1.0, &combine([wetness], |[value]| value * value));
}

pub struct OwnWetness {
    /// The members' means of their own means and of their own variances.
    pub mean: f64,
    pub variance: f64,
    /// What gives each member that variance.
    pub stretches: Vec<Pack>,
    /// For each term, the members' coefficients.
    cycles: Vec<Pack>,
    /// The coefficients of the observations, less their mean.
    observed_cycle: Vector5<f64>,
}

impl OwnWetness {
    /// `observed` are the days and the values, of which there is at least one.
    pub async fn new(
        members: &AllMembers,
        sums: &[Pack],
        observed: &[(i64, f64)],
        with_seasons: bool,
    ) -> Self {
        let (packs, count) = (sums.len() / SUMMED_ROWS, observed.len() as f64);
        let variances = combine([&sums[..packs], &sums[TERMS * packs..]], |[sum, squares]| {
            (squares / count - (sum / count).powi(2)).max(LEAST_VARIANCE)
        });
        let moments = members.moments(&[&sums[..packs], &variances].concat()).await;
        let (mean, variance) = (moments[0][0] / count, moments[1][0]);

        let is_long =
            observed.len() >= FEWEST_FOR_SEASONS && observed[observed.len() - 1].0 - observed[0].0 >= 365;
        let ridge = Matrix5::from_diagonal(&Vector5::from_fn(|term, _| RIDGE * count * f64::from(term > 0)));
        let normals = observed.iter().fold(ridge, |sum, &(day, _)| sum + terms(day) * terms(day).transpose());
        let mean_alone = Matrix5::from_fn(|i, j| f64::from(i + j == 0) / count);
        let fit = normals.try_inverse().filter(|_| with_seasons && is_long).unwrap_or(mean_alone);
        let mut cycles = vec![Pack::ZERO; TERMS * packs];
        for (term, cycle) in cycles.chunks_mut(packs).enumerate() {
            (0..TERMS).for_each(|other| add_rows(cycle, fit[(term, other)], &sums[other * packs..][..packs]));
        }
        let observed_sums: Vector5<f64> = observed.iter().map(|&(day, value)| value * terms(day)).sum();
        let stretches = combine([&variances], |[own]| (variance / own).sqrt());
        Self { mean, variance, stretches, cycles, observed_cycle: (fit - mean_alone) * observed_sums }
    }

    /// The members' `wetness` with the ensemble's mean and variance in place of their own, and without their seasons.
    pub fn rescale(&self, day: i64, wetness: &[Pack]) -> Vec<Pack> {
        let mut anomalies = wetness.to_vec();
        for (cycle, &term) in self.cycles.chunks(wetness.len()).zip(&terms(day)) {
            add_rows(&mut anomalies, -term, cycle);
        }
        combine([&anomalies, &self.stretches], |[anomaly, stretch]| self.mean + stretch * anomaly)
    }

    /// What its seasonal cycle adds to an observation on `day`, in its own units.
    pub fn observed_season(&self, day: i64) -> f64 {
        self.observed_cycle.dot(&terms(day))
    }
}
