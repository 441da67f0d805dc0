//! A correction for the few epochs whose noise has another shape than the typical one, as in a repeat orbit.
//!
//! The preconditioner becomes T M⁻¹ T, where T divides each coefficient of such an epoch by how much larger it is
//! than M expects. T leaves alone what is smooth in time, since that is signal and far larger than any noise.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::patterns::{Band, BandKind, Patterns};
use crate::cluster::Cluster;
use crate::linalg::dense::{add_product, all_threads, columns, columns_mut, product};
use crate::mascon::prior::components::model::Model;
use crate::mascon::prior::components::observations::{Observations, is_tabled};
use crate::mascon::prior::components::space::Row;
use crate::mascon::prior::components::time::Part;

/// An epoch is odd if T would change some coefficient by this factor.
const LEAST_CHANGE: f64 = 1.3;
/// The fast part's variance of a coefficient is mostly on land. This share of it is there at sea too.
const QUIET_SIGNAL: f64 = 0.3;
/// A band is smooth in time if the slow part has this many times the power of the fast one.
const SMOOTH_SHARE: f64 = 2.0;

pub struct OddEpochs {
    /// Pattern by odd epoch: that epoch alone, less what is smooth in time.
    directions: Mat<f64>,
    /// Coefficient by odd epoch: the factor of T, less one.
    changes: Mat<f64>,
}

impl OddEpochs {
    pub fn new(model: Model, patterns: &Patterns, grams: &[Vec<f32>], observations: &Observations) -> Self {
        let (size, noise, epochs) = (model.size(), &observations.noise, observations.noise.levels.len());
        let quiet: Vec<f64> = (0..size)
            .map(|at| QUIET_SIGNAL * f64::from(grams[Part::Fast as usize][at * (size + 1)]))
            .collect();
        let changes_of = |sigmas: &Mat<f64>, epoch: usize| -> Vec<f64> {
            let change = |(at, row): (usize, &Row)| {
                let signal = quiet[at];
                let expected = noise.levels[epoch].powi(2) * noise.typical.variance(at);
                if is_tabled(row.degree, row.order) {
                    0.0
                } else {
                    ((signal + expected) / (signal + sigmas[(at, epoch)].powi(2))).sqrt() - 1.0
                }
            };
            model.resolution.observed.rows.iter().enumerate().map(change).collect()
        };
        let all = observations
            .sigmas
            .iter()
            .flat_map(|sigmas| (0..epochs).map(move |epoch| (epoch, changes_of(sigmas, epoch))));
        let is_odd = |changes: &[f64]| {
            changes.iter().any(|change| !(LEAST_CHANGE.recip()..LEAST_CHANGE).contains(&(1.0 + change)))
        };
        let odd: Vec<(usize, Vec<f64>)> = all.filter(|(_, changes)| is_odd(changes)).collect();

        let is_smooth = |band: &&Band| {
            band.kind != BandKind::Residual
                || band.powers[Part::Slow as usize] > SMOOTH_SHARE * band.powers[Part::Fast as usize]
        };
        let first_rough =
            patterns.bands.iter().take_while(is_smooth).last().map_or(0, |band| band.patterns.end);
        let rough = |amplitudes: MatRef<f64>| {
            Mat::from_fn(epochs, amplitudes.ncols(), |pattern, at| {
                if pattern < first_rough { 0.0 } else { amplitudes[(pattern, at)] }
            })
        };
        let alone = Mat::from_fn(epochs, odd.len(), |pattern, at| {
            noise.levels[odd[at].0] * patterns.analysis[(odd[at].0, pattern)]
        });
        let mut directions = rough(alone.as_ref());
        // The earthquakes' steps are large too. Gram-Schmidt takes them out.
        let mut taken: Vec<Mat<f64>> = Vec::new();
        for history in model.earthquake_histories(model.scene.spans) {
            let amplitudes = patterns.analysis.transpose() * history;
            let (whole, step) = (amplitudes.col(0).norm_l2(), rough(amplitudes.subcols(0, 1)));
            let step = taken.iter().fold(step, |step, unit| &step - unit * (unit.transpose() * &step));
            if step.norm_l2() > 1e-6 * whole {
                let unit = &step / step.norm_l2();
                directions -= &unit * (unit.transpose() * &directions);
                taken.push(unit);
            }
        }
        Self { directions, changes: Mat::from_fn(size, odd.len(), |row, at| odd[at].1[row]) }
    }

    /// Collective: multiplies by T the amplitudes of this rank's `patterns`, each of which has `systems` vectors.
    pub fn apply(&self, cluster: &Cluster, patterns: Range<usize>, systems: usize, amplitudes: &mut [f64]) {
        let (size, directions) = (self.changes.nrows(), self.directions.get(patterns, ..));
        let width = systems * size;
        let mut of_epochs = vec![0.0; width * directions.ncols()];
        product(columns_mut(&mut of_epochs, width), columns(amplitudes, width), directions, all_threads());
        cluster.sum(&mut of_epochs);
        for (index, vector) in of_epochs.chunks_exact_mut(size).enumerate() {
            vector
                .iter_mut()
                .zip(self.changes.col_as_slice(index / systems))
                .for_each(|(value, change)| *value *= change);
        }
        add_product(
            columns_mut(amplitudes, width),
            1.0,
            columns(&of_epochs, width),
            directions.transpose(),
            all_threads(),
        );
    }
}
