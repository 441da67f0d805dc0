//! Global mean sea level, or one source's contribution to it, and its trends.

use std::ops::Range;

use faer::prelude::*;

use super::smoother::{RateSeries, Uncertain, mix};

/// Years by spans: the weights that give a curve's least-squares slope (`degree` 1), or the second
/// derivative of its least-squares parabola (`degree` 2). A span has at least three years.
pub fn derivative_weights(steps: usize, spans: &[Range<usize>], degree: i32) -> Mat<f64> {
    let mut weights = Mat::zeros(steps, spans.len());
    for (column, span) in spans.iter().enumerate() {
        // About their middle, evenly spaced times make 1, t and t² − mean(t²) orthogonal.
        let middle = 0.5 * (span.start + span.end - 1) as f64;
        let powers: Vec<f64> = span.clone().map(|step| (step as f64 - middle).powi(degree)).collect();
        let mean = powers.iter().sum::<f64>() / powers.len() as f64;
        let squares: f64 = powers.iter().map(|power| (power - mean).powi(2)).sum();
        for (step, power) in span.clone().zip(&powers) {
            weights[(step, column)] = f64::from(degree) * (power - mean) / squares;
        }
    }
    weights
}

pub struct GlobalMean {
    /// Pairs by years, in mm above the mean of the baseline years.
    pub curves: Mat<f64>,
    /// The covariance of a curve between years, given the pair.
    covariance: Mat<f64>,
    weights: Vec<f64>,
}

impl GlobalMean {
    /// `weights` are those of the pairs.
    pub fn new(rates: &RateSeries, weights: &[f64], baseline: Range<usize>) -> Self {
        let steps = rates.means.ncols();
        // Rates by heights: the rate of year j counts towards every later year.
        let sum = Mat::from_fn(steps, steps, |j, k| {
            f64::from(j < k)
                - baseline.clone().filter(|&year| j < year).count() as f64 / baseline.len() as f64
        });
        Self {
            curves: &rates.means * &sum,
            covariance: sum.transpose() * &rates.covariance * &sum,
            weights: weights.to_vec(),
        }
    }

    pub fn curve(&self) -> Uncertain {
        mix(self.curves.as_ref(), &self.weights, |step| self.covariance[(step, step)])
    }

    /// The weighted sums of the curve that the columns of `weights` give.
    pub fn sums(&self, weights: &Mat<f64>) -> Uncertain {
        let covariance = weights.transpose() * &self.covariance * weights;
        mix((&self.curves * weights).as_ref(), &self.weights, |sum| covariance[(sum, sum)])
    }

    /// The mixture's covariance between years.
    pub fn covariance(&self) -> Mat<f64> {
        let mean = self.curve().mean;
        let departures = Mat::from_fn(self.curves.nrows(), mean.len(), |pair, step| {
            self.weights[pair].sqrt() * (self.curves[(pair, step)] - mean[step])
        });
        &self.covariance + departures.transpose() * &departures
    }

    /// The standard deviation of the curve over the pairs, taken as equally probable.
    pub fn model_spread(&self) -> Vec<f64> {
        let count = self.curves.nrows();
        mix(self.curves.as_ref(), &vec![1.0 / count as f64; count], |_| 0.0).sigma
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_give_the_slope_and_acceleration_of_a_parabola() {
        let curve = Mat::from_fn(1, 40, |_, k| 5.0 + 1.5 * k as f64 + 0.5 * 0.02 * (k * k) as f64);
        let spans = [10..31, 0..40];
        let slopes = &curve * derivative_weights(40, &spans, 1);
        let accelerations = &curve * derivative_weights(40, &spans, 2);
        assert!((slopes[(0, 0)] - (1.5 + 0.02 * 20.0)).abs() < 1e-12);
        assert!((slopes[(0, 1)] - (1.5 + 0.02 * 19.5)).abs() < 1e-12);
        assert!(accelerations.row(0).iter().all(|value| (value - 0.02).abs() < 1e-12));
    }
}
