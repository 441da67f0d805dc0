//! The errors of the rebound models and the fingerprints, and what the regional sea adds to the global mean.

use std::sync::LazyLock;

use faer::Mat;
use nalgebra::Vector3;

use super::network::Network;
use crate::earth::grid::{Grid, arc_between_km, unit_vector};
use crate::earth::regions::BuiltinRegion;
use crate::earth::surface::Surface;

/// The errors of a rebound model or a fingerprint are correlated as exp(−d / this), about an ice sheet's width.
const CORRELATION_KM: f64 = 1500.0;
/// The cells over which a field is averaged for its mean over the ocean.
const OCEAN_CELL_DEG: f64 = 6.0;

/// The sizes of the errors that are not estimated from the gauges. They are zero in the paper's model.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ModelErrors {
    /// As a share of the rebound models' rms near the gauge.
    pub rebound: f64,
    /// As a share of each fingerprint's departure from 1, for a rate of 1 mm/yr.
    pub fingerprint: f64,
    /// The melt that the sources leave out or misplace, as a multiple of each ice region's measured loss.
    pub other_melt: f64,
}

impl ModelErrors {
    /// Whether they hold rates that do not change.
    pub fn has_steady_part(&self) -> bool {
        self.rebound > 0.0 || self.fingerprint > 0.0
    }

    /// The covariance of those rates between gauges, in mm²/yr².
    pub fn steady_covariance(&self, network: &Network) -> Mat<f64> {
        let (gauges, count) = (&network.gauges, network.gauges.len());
        if !self.has_steady_part() {
            return Mat::zeros(count, count);
        }
        let correlation = network.exponential_correlation(CORRELATION_KM);
        let squares: Vec<f64> = (gauges.iter())
            .map(|gauge| {
                gauge.gia_rates.iter().map(|rate| rate * rate).sum::<f64>() / network.gia_count as f64
            })
            .collect();
        // A model errs where its rate changes sign too, so its size is its rms within about 500 km.
        let rebound = |gauge: usize| {
            let weights = || correlation.col_as_slice(gauge).iter().map(|value| value.powi(3));
            let sum: f64 = weights().zip(&squares).map(|(weight, square)| weight * square).sum();
            (sum / weights().sum::<f64>()).sqrt()
        };
        let sizes =
            Mat::from_fn(count, 1 + network.source_count, |gauge, error| match error.checked_sub(1) {
                None => self.rebound * rebound(gauge),
                Some(source) => self.fingerprint * (1.0 - gauges[gauge].fingerprints[source]).abs(),
            });
        let products = &sizes * sizes.transpose();
        Mat::from_fn(count, count, |i, j| products[(i, j)] * correlation[(i, j)])
    }
}

/// The centres of the ocean's cells, each with its share of the ocean.
static OCEAN: LazyLock<Vec<(Vector3<f64>, f64)>> = LazyLock::new(|| {
    let grid = Grid::equal_area(OCEAN_CELL_DEG);
    let shares = BuiltinRegion::named("ocean").map_or_else(Vec::new, |ocean| ocean.fractions(&grid));
    let total: f64 = shares.iter().sum();
    let wet = grid.cells().map(|cell| cell.centre()).zip(shares).filter(|(_, share)| *share > 0.0);
    wet.map(|((lat, lon), share)| (unit_vector(lat, lon), share / total)).collect()
});

/// The mean over the ocean of a field of unit variance that is correlated as exp(−d / length).
pub struct OceanMean {
    pub variance: f64,
    /// Its covariance with the field at each gauge.
    pub with_gauges: Vec<f64>,
}

impl OceanMean {
    pub fn new(network: &Network, length_km: f64) -> Self {
        let with = |place: Vector3<f64>| -> f64 {
            OCEAN.iter().map(|&(cell, share)| share * (-arc_between_km(place, cell) / length_km).exp()).sum()
        };
        Self {
            variance: OCEAN.iter().map(|&(cell, share)| share * with(cell)).sum(),
            with_gauges: network.gauges.iter().map(|gauge| with(unit_vector(gauge.lat, gauge.lon))).collect(),
        }
    }
}
