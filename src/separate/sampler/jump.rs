//! Long Metropolis steps between the modes of Q, with the path integrated out.
//!
//! The prior holds Q near K_Q², where the likelihood is flat, while real data may want one direction a
//! million times larger; and that direction has modes of its own, as when snow and soil err together or
//! against each other. No trajectory crosses the valleys between them.

use rand::RngExt;

use super::hamiltonian::log_prior;
use super::kalman::Filter;
use super::model::{MAX_FACTORS, Model};
use super::series::Series;
use super::square::Square;
use crate::linalg::random::{Stream, normal};

/// The share of the jumps that stretch alone, and their largest step in ln D: a factor of nine million.
const STRETCHES: f64 = 0.25;
const LONG_REACH: f64 = 16.0;
/// The largest step that goes with a reflection.
const SHORT_REACH: f64 = 1.0;
/// Which element of D is stretched. Data seldom support more than three large ones.
const DEPTHS: [usize; 5] = [0, 0, 1, 1, 2];
/// The chance of each further store to be in a reflection. With one store it turns that store's sign.
const JOINS: f64 = 0.1;

/// A proposal, and what its Jacobian adds to the gain in [`log_prior`].
fn propose(covariance: &Square, stream: &mut Stream) -> (Square, f64) {
    if stream.random::<f64>() < STRETCHES {
        let depth = DEPTHS[stream.random_range(0..DEPTHS.len())].min(covariance.size - 1);
        return stretch(covariance, depth, LONG_REACH, stream);
    }
    // Either order undoes the other, so both must be as likely.
    if stream.random() {
        stretch(&reflect(covariance, stream), 0, SHORT_REACH, stream)
    } else {
        let (stretched, jacobian) = stretch(covariance, 0, SHORT_REACH, stream);
        (reflect(&stretched, stream), jacobian)
    }
}

/// H Q H for a random reflection H among the stores, which leaves the prior as it is.
fn reflect(covariance: &Square, stream: &mut Stream) -> Square {
    let (size, mut mirror) = (covariance.size, [0.0; MAX_FACTORS]);
    let first = stream.random_range(0..size - 1);
    for store in 0..size - 1 {
        if store == first || stream.random::<f64>() < JOINS {
            mirror[store] = normal(stream);
        }
    }
    let scale = 2.0 / mirror.iter().map(|entry| entry * entry).sum::<f64>();
    let reflection =
        Square::from_fn(size, |i, j| f64::from(u8::from(i == j)) - scale * mirror[i] * mirror[j]);
    covariance.transformed(&reflection)
}

/// With Q = L D Lᵀ in a random order of the factors, multiplies one element of D. That is a symmetric step
/// in ln D, and the Jacobian from there to Q is ∏ D_j^(K − j), with j from 0.
fn stretch(covariance: &Square, depth: usize, reach: f64, stream: &mut Stream) -> (Square, f64) {
    let size = covariance.size;
    let (mut left, mut pivots): (Square, Vec<usize>) = (covariance.clone(), (0..size).collect());
    let mut part = Square::scaled_identity(size, 0.0);
    for _ in 0..=depth {
        left.add(-1.0, &part);
        let pivot = pivots.swap_remove(stream.random_range(0..pivots.len()));
        part = Square::from_fn(size, |i, j| left[(i, pivot)] * left[(j, pivot)] / left[(pivot, pivot)]);
    }
    let step: f64 = stream.random_range(-reach..reach);
    let mut proposal = covariance.clone();
    proposal.add(step.exp_m1(), &part);
    (proposal, step * ((size - depth) as f64 - 0.5 * (size + 1) as f64))
}

/// Offers `tries` jumps to each lane's Cholesky factor of Q.
pub fn update(
    model: &Model,
    series: &Series,
    filter: &mut Filter,
    roots: &mut [Square],
    streams: &mut [Stream],
    tries: usize,
) {
    let mut log_densities = |covariances: &[Square]| -> Vec<f64> {
        for (lane, covariance) in covariances.iter().enumerate() {
            covariance.to_lane(&mut filter.covariance, lane);
        }
        filter.score(series, &mut []);
        let density = |(covariance, likelihood): (&Square, f64)| likelihood + log_prior(model, covariance).0;
        covariances.iter().zip(filter.log_likelihood()).map(density).collect()
    };
    let mut covariances: Vec<Square> = roots.iter().map(Square::squared).collect();
    let mut densities = log_densities(&covariances);
    for _ in 0..tries {
        let (proposals, jacobians): (Vec<Square>, Vec<f64>) = covariances
            .iter()
            .zip(streams.iter_mut())
            .map(|(covariance, stream)| propose(covariance, stream))
            .unzip();
        for (lane, density) in log_densities(&proposals).into_iter().enumerate() {
            let gain = density - densities[lane] + jacobians[lane];
            if streams[lane].random::<f64>() < gain.exp() && gain.is_finite() {
                (covariances[lane], densities[lane]) = (proposals[lane].clone(), density);
                roots[lane] = proposals[lane].upper_root().transposed();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::stream;
    use crate::linalg::statistics::mean;
    use crate::separate::posterior::variance;
    use crate::separate::sampler::Constraint;
    use crate::separate::sampler::model::small_model;
    use crate::separate::sampler::wishart::InverseWishart;

    /// Without data, draws from the prior must stay draws from the prior.
    #[test]
    fn jumps_keep_the_inverse_wishart_distribution() {
        let model = small_model(4);
        let (series, prior) =
            (Series::new(&model, Constraint::None), InverseWishart::new(4, model.degrees_of_freedom));
        let (mut filter, scale) = (Filter::new(&series), Square::scaled_identity(4, model.innovation_scale));
        let log_determinant = |root: &Square| (0..4).map(|i| 2.0 * root[(i, i)].ln()).sum::<f64>();
        let mut changes = Vec::new();
        for block in 0..400 {
            let mut streams: Vec<Stream> = (0..8).map(|lane| stream(1, "test", lane, block)).collect();
            let mut roots: Vec<Square> =
                streams.iter_mut().map(|stream| prior.draw_root(&scale, stream)).collect();
            let before: Vec<f64> = roots.iter().map(log_determinant).collect();
            update(&model, &series, &mut filter, &mut roots, &mut streams, 60);
            changes.extend(roots.iter().zip(before).map(|(root, before)| log_determinant(root) - before));
        }
        let (mean, variance) = (mean(&changes), variance(&changes));
        assert!(variance > 0.5 && mean.abs() < 4.0 * (variance / 3200.0).sqrt(), "{mean} {variance}");
    }
}
