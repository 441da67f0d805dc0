//! Draws of the solution's error. Each is a truth drawn from the prior, less the estimate from its noisy data.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use super::noise::Typical;
use super::output::Synthesis;
use super::solver::{LowRankTerm, System};
use super::time::{PARTS, Part, Roots};
use crate::error::Result;
use crate::linalg::dense::{add_product, all_threads, columns, columns_mut, end_to_end};
use crate::linalg::random;
use crate::mascon::cells::Stokes;
use crate::mascon::solver::EpochShare;

/// A draw depends on its number and the seed alone, so its truth is made again when it is needed rather than kept.
pub struct Draws<'a> {
    pub synthesis: &'a Synthesis<'a>,
    pub seed: u64,
}

impl Draws<'_> {
    /// Some of the independent fields of a part, one for each column of its T.
    fn fields(&self, part: Part, sample: usize, columns: Range<usize>) -> Mat<f64> {
        let purpose = format!("{part:?} part");
        let stream =
            |at: usize| random::stream(self.seed, &purpose, sample as u64, (columns.start + at) as u64);
        self.synthesis.model.covariance(part).draw(columns.len(), stream)
    }

    /// Collective: one system for each of `samples`.
    pub fn right_sides(&self, system: &System, share: &EpochShare, samples: Range<usize>) -> Result<Stokes> {
        let (model, size) = (self.synthesis.model, self.synthesis.model.size());
        let mut signal = Stokes::zeros(share.own.len(), samples.len(), size);
        for (index, sample) in samples.clone().enumerate() {
            let mut add = |vectors: MatRef<f64>, root: &Mat<f64>| {
                let target = columns_mut(&mut signal, samples.len() * size).subrows_mut(index * size, size);
                add_product(target, 1.0, vectors, root.get(share.own.clone(), ..).transpose(), all_threads());
            };
            for (&part, Roots { data, .. }) in PARTS.iter().zip(&self.synthesis.roots) {
                let fields = self.fields(part, sample, share.cluster.share(data.ncols()));
                let own = if fields.ncols() == 0 {
                    Vec::new()
                } else {
                    end_to_end(model.scene.earth.observe(model.resolution, fields.as_ref()).as_ref())
                };
                add(columns(&share.cluster.all_gather(&own), size), data);
            }
            let mut stream = random::stream(self.seed, "earthquakes and lasting noise", sample as u64, 0);
            for LowRankTerm { space, time } in LowRankTerm::of_earthquakes(model) {
                add(
                    (&space * Mat::from_fn(space.ncols(), time.ncols(), |_, _| random::normal(&mut stream)))
                        .as_ref(),
                    &time,
                );
            }
            if let Typical::Chains { sigmas, correlations } = &system.observations.noise.typical {
                let lasting: Vec<f64> = (0..system.lasting_root.ncols())
                    .flat_map(|_| correlations.draw(sigmas, &mut stream))
                    .collect();
                add(columns(&lasting, size), &system.lasting_root);
            }
            share.cluster.agree(share.check_stop())?;
        }
        let stream = |index: usize, epoch: usize| {
            random::stream(self.seed, "data noise", (samples.start + index) as u64, epoch as u64)
        };
        system.observations.observe(signal, stream)
    }

    /// Takes one draw's truth from `heights`, which has a column for each of our epochs.
    pub fn subtract_truth(&self, sample: usize, mut heights: MatMut<f64>) {
        let own = self.synthesis.own.clone();
        for (&part, Roots { result, unseen, .. }) in PARTS.iter().zip(&self.synthesis.roots) {
            for (first, root) in [(0, result), (result.ncols(), unseen)] {
                let truth = self.fields(part, sample, first..first + root.ncols());
                add_product(
                    heights.as_mut(),
                    -1.0,
                    truth.as_ref(),
                    root.get(own.clone(), ..).transpose(),
                    all_threads(),
                );
            }
        }
    }
}
