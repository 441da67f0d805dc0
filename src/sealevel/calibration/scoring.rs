//! One step of Fisher scoring towards the noise levels of maximum likelihood.
//!
//! With w = Σ⁻¹ z, the log-likelihood's derivative by a term's variance is (wᵀ Σ_term w − tr Σ⁻¹ Σ_term) / 2.
//! Random signs sent through the smoother's backward pass have covariance Σ⁻¹, so they give the traces,
//! and the information matrix too. A step for all levels then costs less than two filter passes.

use faer::prelude::*;
use rand::RngExt;

use crate::linalg::{dense, random};
use crate::sealevel::kalman::filter::Filter;
use crate::sealevel::kalman::terms::CovarianceTerms;
use crate::sealevel::model::noise::{Levels, Term};

/// The traces' sampling error adds 1/63 to the variance of the estimated levels.
const TRACE_PROBES: usize = 63;
/// The information only steers the step, so it may be rougher.
const INFORMATION_PROBES: usize = 12;
/// A variance changes by at most this factor in a step.
const LARGEST_FACTOR: f64 = 25.0;
/// No estimated level falls below this share of its typical value.
const SMALLEST_SHARE: f64 = 1e-3;

/// The backward pass of the data's `innovations` (row 0) and of `probes` rows of random signs.
pub fn solve_with_probes(filter: &Filter, innovations: &Mat<f64>, probes: usize) -> Mat<f64> {
    let mut rows = Mat::zeros(1 + probes, innovations.ncols());
    for (step, year) in filter.observations.years.iter().enumerate() {
        for (column, at) in filter.innovations_in(step).zip(&filter.observations.list[year.all.clone()]) {
            // Keyed by gauge and year, a probe stays the same when screening takes a value out.
            let mut stream = random::stream(0, "likelihood probe", at.gauge as u64, step as u64);
            let values = rows.col_as_slice_mut(column);
            values[0] = innovations[(0, column)];
            values[1..].iter_mut().for_each(|value| *value = if stream.random() { 1.0 } else { -1.0 });
        }
    }
    filter.backward(rows.as_ref())
}

pub struct Step {
    pub levels: Levels,
    /// The rise in log-likelihood that a quadratic predicts.
    pub gain: f64,
}

/// The score and the Fisher information for the logarithms of the `free` terms' variances.
pub fn score(terms: &CovarianceTerms, innovations: &Mat<f64>, free: &[Term]) -> (Col<f64>, Mat<f64>) {
    let solved = solve_with_probes(terms.filter, innovations, TRACE_PROBES);
    let mut score = Col::zeros(free.len());
    let mut directions = Mat::zeros(free.len() * INFORMATION_PROBES, solved.ncols());
    for (index, &term) in free.iter().enumerate() {
        let variance = terms.filter.levels.variance(term);
        let product = terms.apply(term, &solved);
        for column in 0..solved.ncols() {
            let (w, product) = (solved.col_as_slice(column), product.col_as_slice(column));
            let trace = dense::dot(&w[1..], &product[1..]) / TRACE_PROBES as f64;
            score[index] += 0.5 * variance * (w[0] * product[0] - trace);
            let own = directions.col_as_slice_mut(column)[index * INFORMATION_PROBES..].iter_mut();
            own.zip(&product[1..=INFORMATION_PROBES]).for_each(|(slot, value)| *slot = variance * value);
        }
    }
    let whitened = terms.filter.whiten(directions.as_ref()).0;
    let products = &whitened * whitened.transpose();
    let information = Mat::from_fn(free.len(), free.len(), |a, b| {
        let probes = (0..INFORMATION_PROBES)
            .map(|p| products[(a * INFORMATION_PROBES + p, b * INFORMATION_PROBES + p)]);
        0.5 * probes.sum::<f64>() / INFORMATION_PROBES as f64
    });
    (score, information)
}

/// The x within `bounds` that maximises scoreᵀ x − xᵀ information x / 2, by coordinate ascent.
fn bounded_maximum(score: &Col<f64>, information: &Mat<f64>, bounds: &[(f64, f64)]) -> Col<f64> {
    let mut x = Col::<f64>::zeros(bounds.len());
    for _ in 0..2000 {
        for (i, &(low, high)) in bounds.iter().enumerate().filter(|&(i, _)| information[(i, i)] > 0.0) {
            let slope = score[i] - (0..bounds.len()).map(|j| information[(i, j)] * x[j]).sum::<f64>();
            x[i] = (x[i] + slope / information[(i, i)]).clamp(low, high);
        }
    }
    x
}

pub fn step(terms: &CovarianceTerms, innovations: &Mat<f64>, free: &[Term]) -> Step {
    let mut levels = terms.filter.levels;
    if free.is_empty() {
        return Step { levels, gain: 0.0 };
    }
    let (score, information) = score(terms, innovations, free);
    // The covariance is linear in the variances, so the step is taken in them: x is the relative change.
    let bounds: Vec<(f64, f64)> = (free.iter())
        .map(|&term| {
            let floor = (SMALLEST_SHARE * term.typical_level()).powi(2) / levels.variance(term);
            (floor.clamp(1.0 / LARGEST_FACTOR, 1.0) - 1.0, LARGEST_FACTOR - 1.0)
        })
        .collect();
    let change = bounded_maximum(&score, &information, &bounds);
    free.iter().enumerate().for_each(|(index, &term)| levels[term] *= (1.0 + change[index]).sqrt());
    let gain = score.transpose() * &change - 0.5 * (change.transpose() * (&information * &change));
    Step { levels, gain }
}
