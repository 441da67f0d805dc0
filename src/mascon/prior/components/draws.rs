//! Draws of the solution's error. Each is a truth drawn from the prior, less the estimate from its noisy data.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef};

use super::noise::Typical;
use super::output::{Solved, Synthesis};
use super::solver::{LowRankTerm, System};
use super::time::{PARTS, Part, Roots};
use crate::cluster::partition;
use crate::error::Result;
use crate::linalg::dense::{add_product, all_threads, columns, columns_mut, end_to_end};
use crate::linalg::memory;
use crate::linalg::random::{self, Stream};
use crate::mascon::cells::Stokes;
use crate::mascon::solver::EpochShare;

/// A draw depends on its number and the seed alone, so its truth is made again when it is needed rather than kept.
pub struct Draws<'a> {
    pub synthesis: &'a Synthesis<'a>,
    pub seed: u64,
}

impl Draws<'_> {
    /// The streams of a part's independent fields, one for each column of its T from the `first`.
    fn streams(&self, part: Part, sample: usize, first: usize) -> impl Fn(usize) -> Stream + Sync {
        let (seed, purpose) = (self.seed, format!("{part:?} part"));
        move |at: usize| random::stream(seed, &purpose, sample as u64, (first + at) as u64)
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
                let own = share.cluster.share(data.ncols());
                let own = model
                    .covariance(part)
                    .draw_coefficients(own.len(), self.streams(part, sample, own.start));
                let own = end_to_end(own.as_ref());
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

    /// Collective: adds one draw's error to `heights`, which has a column for each of our epochs of the result.
    pub fn add_error(&self, share: &EpochShare, sample: usize, solved: Solved, mut heights: MatMut<f64>) {
        let synthesis = self.synthesis;
        synthesis.add_separate_steps(solved, heights.as_mut());
        for (&part, Roots { result, unseen, .. }) in PARTS.iter().zip(&synthesis.roots) {
            let (covariance, amplitudes) =
                (synthesis.model.covariance(part), synthesis.amplitudes(part, solved));
            let own = share.cluster.share(result.ncols());
            let streams = self.streams(part, sample, own.start);
            let errors = covariance.heights_less_draws(amplitudes.get(.., own), streams);
            add_in_time_from_all(share, heights.as_mut(), 1.0, errors, result);
            let own = share.cluster.share(unseen.ncols());
            let truth = covariance.draw(own.len(), self.streams(part, sample, result.ncols() + own.start));
            add_in_time_from_all(share, heights.as_mut(), -1.0, truth, unseen);
        }
    }
}

/// Collective: adds fields, each times its function of time, to `heights`. Each rank has an even share of the `fields`.
///
/// On the way every rank has all the fields on a run of cells, and so it sends and receives only its share of them.
fn add_in_time_from_all(
    share: &EpochShare,
    mut heights: MatMut<f64>,
    scale: f64,
    fields: Mat<f64>,
    functions: &Mat<f64>,
) {
    let (cluster, count) = (share.cluster, functions.ncols());
    if cluster.size() == 1 || count == 0 {
        let functions = functions.get(share.own.clone(), ..).transpose();
        return add_product(heights, scale, fields.as_ref(), functions, all_threads());
    }
    let [cells, columns_of] = [heights.nrows(), count].map(|count| partition::even(count, cluster.size()));
    let height = cells[cluster.rank()].len();
    let mut on_own_cells = memory::zeros(height * count);
    cluster.all_to_all(
        |to| end_to_end(fields.get(cells[to].clone(), ..)),
        |from| height * columns_of[from].len(),
        |from, values| {
            on_own_cells[height * columns_of[from].start..][..values.len()].copy_from_slice(values)
        },
    );
    drop(fields);
    let at_epochs_of = |rank: usize| {
        let functions = functions.get(share.parts[rank].clone(), ..).transpose();
        let mut values = memory::zeros(height * functions.ncols());
        let target = MatMut::from_column_major_slice_mut(&mut values, height, functions.ncols());
        add_product(
            target,
            scale,
            MatRef::from_column_major_slice(&on_own_cells, height, count),
            functions,
            all_threads(),
        );
        values
    };
    cluster.all_to_all(
        at_epochs_of,
        |from| cells[from].len() * share.own.len(),
        |from, values| {
            let mut target = heights.as_mut().get_mut(cells[from].clone(), ..);
            target += MatRef::from_column_major_slice(values, cells[from].len(), share.own.len());
        },
    );
}
