//! The paper's step 3: in each month the rebound's factor stays the best draw so far, by its equations 11 to 13.
//!
//! A draw β is ranked by p(G | β) p(β). Both densities rest on the mean μ and the variance Σ of the distribution
//! from which backward sampling would have drawn β, which is that given the data so far and the next month's factors
//! (the paper's equations 8 and 9):
//!
//! ```text
//! p(G | β) = N(G; X μ, X Σ X + U)        p(β) = N(β; μ, Σ)
//! ```
//!
//! The simulation smoother draws the same paths without ever forming μ and Σ, so they take a filter of their own.

use super::lane::Fused;
use super::model::{Cell, MAX_FACTORS, Model};
use super::series::Series;
use super::square::packed;
use crate::linalg::lanes::{Kernel, Lanes, Pack, dispatch};

/// Fills `moments` with μ and Σ of each epoch of `path`, which was drawn under the packed Q in `covariance`.
pub fn backward_moments(series: &Series, covariance: &[Pack], path: &[Pack], moments: &mut [[Pack; 2]]) {
    dispatch(BackwardMoments { series, covariance, path, moments });
}

/// Puts the best draw so far back into one lane's proposal wherever that ranks lower, and keeps the logarithms of
/// the best ranks in `best_ranks`. Returns the share of months in which the proposal was better.
pub fn keep_best(
    (model, cell, lane): (&Model, &Cell, usize),
    moments: &[[Pack; 2]],
    best: &[Pack],
    best_ranks: &mut [f64],
    proposal: &mut [Pack],
) -> f64 {
    let mut improved = 0;
    for (t, (year, best_rank)) in model.years.iter().zip(best_ranks).enumerate() {
        let at = (t + 1) * model.factors + model.rebound();
        let (loading, [mean, variance]) =
            (cell.loadings[at - model.factors], moments[t].map(|pack| pack.0[lane]));
        let of_gnss = loading * loading * variance
            + model.gnss_monthly_sigma.powi(2)
            + (cell.gnss_sigma * year).powi(2);
        let squares = (cell.gnss_rate * year - loading * mean).powi(2) / of_gnss
            + (proposal[at].0[lane] - mean).powi(2) / variance;
        let rank = -0.5 * (squares + (of_gnss * variance).ln());
        if rank > *best_rank {
            (*best_rank, improved) = (rank, improved + 1);
        } else {
            proposal[at].0[lane] = best[at].0[lane];
        }
    }
    // The start has no month of its own to be judged by.
    proposal[model.rebound()].0[lane] = proposal[model.factors + model.rebound()].0[lane];
    f64::from(improved) / model.epochs() as f64
}

struct BackwardMoments<'a> {
    series: &'a Series,
    covariance: &'a [Pack],
    path: &'a [Pack],
    moments: &'a mut [[Pack; 2]],
}

type Triangle<L> = [L; packed(MAX_FACTORS, 0)];

/// Solves `matrix · x = right` in place, by L D Lᵀ.
#[inline(always)]
fn solve<L: Lanes>(matrix: &mut Triangle<L>, right: &mut [L]) {
    let size = right.len();
    for j in 0..size {
        let inverse = L::splat(1.0) / matrix[packed(j, j)];
        for i in (j + 1..size).rev() {
            let multiplier = matrix[packed(i, j)] * inverse;
            for k in j + 1..i + 1 {
                matrix[packed(i, k)] = matrix[packed(i, k)].minus(multiplier, matrix[packed(k, j)]);
            }
            matrix[packed(i, j)] = multiplier;
            right[i] = right[i].minus(multiplier, right[j]);
        }
        right[j] = right[j] * inverse;
    }
    for i in (1..size).rev() {
        for j in 0..i {
            right[j] = right[j].minus(matrix[packed(i, j)], right[i]);
        }
    }
}

impl Kernel for BackwardMoments<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        let (shape, epochs, zero) = (self.series.shape, self.series.years.len(), L::splat(0.0));
        let (factors, rebound) = (shape.factors, shape.factors - 1);
        // The offset never changes, so given the next month's state it is known.
        let offset = L::load(&self.path[(epochs + 1) * factors]);
        let mut mean = [zero; MAX_FACTORS];
        // The covariance of the coming epoch's factors, given the data before it.
        let mut predicted: Triangle<L> = [zero; packed(MAX_FACTORS, 0)];
        for i in 0..shape.triangle() {
            predicted[i] = L::load(&self.covariance[i]);
        }
        for i in 0..factors {
            predicted[packed(i, i)] = predicted[packed(i, i)] + 1.0;
        }
        for (t, epoch) in self.series.epochs.chunks_exact(shape.series_packs()).enumerate() {
            let (mut spread, mut variance) = ([zero; MAX_FACTORS], zero);
            let mut residual = L::load(&epoch[shape.seen()]) - offset;
            for i in 0..factors {
                for j in 0..factors {
                    spread[i] = spread[i].plus(predicted[packed(i.max(j), i.min(j))], L::load(&epoch[j]));
                }
                variance = variance.plus(spread[i], L::load(&epoch[i]));
                residual = residual.minus(mean[i], L::load(&epoch[i]));
            }
            let weight = L::load(&epoch[shape.seen() + 1]);
            let precision = weight * weight / L::splat(1.0).plus(weight * weight, variance);
            // This becomes the rebound's column of the filtered P, and then (P + Q)⁻¹ times that.
            let mut pull = [zero; MAX_FACTORS];
            for i in 0..factors {
                let gain = spread[i] * precision;
                mean[i] = mean[i].plus(gain, residual);
                for j in 0..i + 1 {
                    pull[j] = predicted[packed(i, j)].minus(gain, spread[j]);
                    predicted[packed(i, j)] = pull[j] + L::load(&self.covariance[packed(i, j)]);
                }
            }
            let mut moments = (mean[rebound], pull[rebound]);
            if t + 1 < epochs {
                solve(&mut predicted.clone(), &mut pull[..factors]);
                moments.1 = zero;
                for i in 0..factors {
                    moments.0 = moments.0.plus(pull[i], L::load(&self.path[(t + 2) * factors + i]) - mean[i]);
                    moments.1 = moments.1.plus(pull[i], L::load(&self.covariance[packed(rebound, i)]));
                }
            }
            self.moments[t] = [moments.0.pack(), moments.1.pack()];
        }
    }
}
