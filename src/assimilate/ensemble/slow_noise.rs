//! Normal noise that changes slowly from day to day, and is still a function of the day alone.

use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

use super::members::add_rows;
use super::schedule::Days;
use crate::linalg::lanes::{Lanes, Pack};

/// Independent draws at evenly spaced knots, blended by a cosine and a sine so that the variance is always 1.
#[derive(Default)]
pub struct SlowNoise {
    spacing_days: i64,
    knots: Range<i64>,
    /// For each knot, the members' draws.
    draws: Vec<Vec<Pack>>,
}

/// The noise of one day.
pub struct Blend<'a>([(f64, &'a [Pack]); 2]);

impl SlowNoise {
    pub fn new(spacing_days: i64) -> Self {
        Self { spacing_days, ..Self::default() }
    }

    /// Noise whose long means vary as those of a first-order autoregression with this daily correlation.
    pub fn with_persistence(correlation: f64) -> Self {
        let correlated_days = (1.0 + correlation) / (1.0 - correlation).max(1e-3);
        // The sum of the correlations over all lags is (4/π)² spacings.
        Self::new((correlated_days * (0.5 * FRAC_PI_2).powi(2)).round().max(1.0) as i64)
    }

    /// Makes sure of the knots around `days`.
    pub fn cover(&mut self, days: &Days, draw: impl Fn(i64) -> Vec<Pack>) {
        let knots =
            days.start.div_euclid(self.spacing_days)..(days.end - 1).div_euclid(self.spacing_days) + 2;
        if knots.start < self.knots.start || knots.end > self.knots.end {
            self.draws = knots.clone().map(draw).collect();
            self.knots = knots;
        }
    }

    pub fn on(&self, day: i64) -> Blend<'_> {
        let before = (day.div_euclid(self.spacing_days) - self.knots.start) as usize;
        let angle = FRAC_PI_2 * day.rem_euclid(self.spacing_days) as f64 / self.spacing_days as f64;
        Blend([(angle.cos(), &self.draws[before]), (angle.sin(), &self.draws[before + 1])])
    }
}

impl Blend<'_> {
    pub fn add_to(&self, row: &mut [Pack], scale: f64) {
        self.0.iter().for_each(|&(weight, draws)| add_rows(row, scale * weight, draws));
    }

    #[inline(always)]
    pub fn of<L: Lanes>(&self, pack: usize) -> L {
        let [(early, before), (late, after)] = self.0;
        L::load(&before[pack]).mul_add(L::splat(early), L::load(&after[pack]) * late)
    }
}
