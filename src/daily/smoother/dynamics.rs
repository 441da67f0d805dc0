//! The process model in the form in which the smoother uses it.

use faer::Mat;
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};

use super::elimination::{Information, Link};
use crate::daily::process::model::{Model, Process, definite_factor};
use crate::error::Result;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{add_product_lower, add_scaled, all_threads, cholesky_inverse, product};
use crate::linalg::packed::{PackedSymmetric, triangle, unpack};
use crate::linalg::tiled::{Precision, Tiled};

/// Rounding errors grow with the condition of the noise matrix. Beyond this, digits that matter are lost.
const WORST_CONDITION: f64 = 1e8;
/// A covariance whose daily change is below this share of its variances has stopped changing.
const STEADY_CHANGE: f64 = 1e-13;

/// A process model with definite covariances, and the terms that it adds to the normal equations.
pub struct Dynamics<'a> {
    pub process: &'a Process,
    model: Model,
    /// `BᵀQ⁻¹B` for the earlier day, `Q⁻¹` for the later, and the coupling `Q⁻¹B`.
    pub link: Link,
    /// What is known about the first day before it is observed.
    pub prior: Information,
}

impl<'a> Dynamics<'a> {
    /// Only the coupling of the link is rounded to `precision`.
    pub fn new(process: &'a Process, degrees: Degrees, precision: Precision) -> Result<Self> {
        let par = all_threads();
        let factor_of = |name, matrix| definite_factor(name, matrix, degrees);
        let factor = factor_of("noise", &process.noise)?;
        let prior = Information::centred(
            cholesky_inverse(factor_of("initial", &process.initial)?.as_ref(), par).as_ref(),
        );
        let weights = cholesky_inverse(factor.as_ref(), par);
        let condition =
            (0..degrees.count()).map(|i| weights[(i, i)] * process.noise[(i, i)]).fold(0.0, f64::max);
        if condition > WORST_CONDITION {
            tracing::warn!(
                "the process noise is nearly singular (condition at least {condition:.0e}): expect no more than {} \
                 good digits",
                (14.0 - condition.log10()).max(0.0).floor()
            );
        }
        let (model, later) = (process.model(), Information::centred(weights.as_ref()));
        let link = if model == Model::RandomWalk {
            Link::new(later.clone(), later, Tiled::from_dense(weights.as_ref(), precision))
        } else {
            let (mut coupling, mut earlier) = (process.transition.clone(), weights);
            solve_lower_triangular_in_place(factor.as_ref(), coupling.as_mut(), par);
            earlier.fill(0.0);
            add_product_lower(earlier.as_mut(), 1.0, coupling.transpose(), coupling.as_ref(), par);
            solve_upper_triangular_in_place(factor.transpose(), coupling.as_mut(), par);
            Link::new(
                Information::centred(earlier.as_ref()),
                later,
                Tiled::from_dense(coupling.as_ref(), precision),
            )
        };
        Ok(Self { process, model, link, prior })
    }

    /// Replaces the packed covariance P by `B P Bᵀ + Q`. Returns false if that is P again, to rounding.
    pub fn predict(&self, covariance: &mut [f64]) -> bool {
        let Process { transition, noise, .. } = self.process;
        let (size, par) = (noise.nrows(), all_threads());
        if self.model == Model::RandomWalk {
            for row in 0..size {
                add_scaled(
                    &mut covariance[triangle(row)..triangle(row + 1)],
                    1.0,
                    &noise.col_as_slice(row)[..=row],
                );
            }
            return true;
        }
        let (mut spread, mut next) = (Mat::zeros(size, size), noise.clone());
        product(spread.as_mut(), transition.as_ref(), unpack(covariance, size).as_ref(), par);
        add_product_lower(next.as_mut(), 1.0, spread.as_ref(), transition.transpose(), par);
        let next = PackedSymmetric::from_lower(next.as_ref());
        let sigmas: Vec<f64> = (0..size).map(|index| next.get(index, index).sqrt()).collect();
        let has_changed = (0..size).any(|row| {
            let pairs = next.row(row).iter().zip(&covariance[triangle(row)..]).zip(&sigmas);
            pairs
                .into_iter()
                .any(|((new, old), sigma)| (new - old).abs() > STEADY_CHANGE * sigma * sigmas[row])
        });
        covariance.copy_from_slice(next.values());
        has_changed
    }
}
