//! How strongly the constraint holds each cell, and a typical strength for it as a whole.

use super::constraint::Constraint;
use crate::earth::constants::MEAN_RADIUS_KM;
use crate::earth::time::Span;
use crate::mascon::cells::Fields;
use crate::mascon::config::Weights;
use crate::mascon::solver::EpochShare;

/// λ · s · z per km² of cell and day of epoch, in 1/cm², for uniform weights. It does not depend on the grid
/// or the sampling, and is λ = 2e-3 for months on 2° cells, with D = 200 km and T = 10 d.
const TYPICAL_STIFFNESS: f64 = 5.9e-8;
/// Adaptive weights divide by σ², and the Earth's water varies by about this many cm.
const TYPICAL_SIGMA_CM: f64 = 3.8;
/// No cell's σ is less than this share of the mean, lest a chance calm freeze it.
const LEAST_SIGMA: f64 = 0.05;

/// A λ that suits the size of the Earth's signals, whatever the data. `uniform` has weights of 1.
pub fn typical_lambda(uniform: &Constraint, spans: &[Span], weights: Weights) -> f64 {
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let area = 4.0 * std::f64::consts::PI * MEAN_RADIUS_KM.powi(2) / uniform.cell_count() as f64;
    let days = mean(&spans.iter().map(|span| span.length()).collect::<Vec<_>>());
    let lambda =
        TYPICAL_STIFFNESS * area * days / (mean(&uniform.row_sums) * mean(&uniform.temporal.row_sums));
    super::lambda::rounded(if weights == Weights::Adaptive {
        lambda * TYPICAL_SIGMA_CM.powi(2)
    } else {
        lambda
    })
}

/// Collective: 1/σ of each cell, where σ² is the mean square of `first_pass` in time, smoothed with S.
pub fn adaptive(uniform: &Constraint, share: &EpochShare, first_pass: &Fields) -> Vec<f64> {
    let mut squares = vec![0.0; uniform.cell_count()];
    for field in first_pass.vectors() {
        squares.iter_mut().zip(field).for_each(|(sum, value)| *sum += value * value / share.total as f64);
    }
    share.cluster.sum(&mut squares);
    uniform.multiply_spatial(share.cluster, &mut squares);
    let sigmas: Vec<f64> =
        squares.iter().zip(&uniform.row_sums).map(|(sum, weight)| (sum / weight).sqrt()).collect();
    let floor = LEAST_SIGMA * sigmas.iter().sum::<f64>() / sigmas.len() as f64;
    // Below a micrometre there is no signal to adapt to, as when the only epoch is its own baseline.
    sigmas
        .iter()
        .map(|sigma| if floor > 1e-4 { sigma.max(floor) } else { TYPICAL_SIGMA_CM }.recip())
        .collect()
}
