//! Single-precision Cholesky factors of λ G⁻¹ + N_k, scaled to a unit diagonal. Each is made and kept by one rank, to
//! which its epochs send their vectors.

use rayon::prelude::*;

use super::factor_jobs::assign;
use super::shared_inverse::SharedInverse;
use crate::error::{Error, Result};
use crate::linalg::dense::NotPositive;
use crate::linalg::memory;
use crate::linalg::single_factor::{self, Workspace, factor_length};
use crate::linalg::split::SplitMatrix;
use crate::mascon::data::{DataTerm, Information, Rows};
use crate::mascon::solver::Routes;
use crate::run::{Monitor, ScratchBudget, ScratchStore};

/// Added in turn to the unit diagonal, until rounding no longer spoils the factorisation. A matrix that
/// needs more is not positive semi-definite.
const SHIFTS: [f32; 3] = [0.0, 1e-5, 1e-3];
/// Vectors in one solve. More would leave the cache.
const MOST_TOGETHER: usize = 256;

/// λ G⁻¹, the constraint's part of every block.
#[derive(Clone, Copy)]
pub struct PriorBlock<'a> {
    pub gram_inverse: &'a SharedInverse,
    pub lambda: f64,
}

impl PriorBlock<'_> {
    /// 1 / √diagonal of its sum with a normal matrix that has this diagonal.
    pub fn scales(self, information: &[f64]) -> Vec<f64> {
        let scale = |(row, information): (usize, &f64)| {
            (self.lambda * self.gram_inverse.row(row)[row] + information).sqrt().recip()
        };
        information.iter().enumerate().map(scale).collect()
    }
}

pub struct Factors {
    store: ScratchStore<f32>,
    /// Each job is a factor, with the epochs that use it.
    routes: Routes,
}

impl Factors {
    /// Collective: factors a matrix for each of the `groups` of epochs, which are counted from the first of all.
    /// A group of full normal matrices has one epoch.
    pub fn new(
        data: DataTerm,
        prior: PriorBlock,
        groups: &[Vec<usize>],
        budget: &ScratchBudget,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (share, cluster, size) = (data.share, data.share.cluster, data.loads.size());
        let jobs = assign(groups, cluster.size(), |epoch| share.owner(epoch));
        let store = ScratchStore::new(factor_length(size), budget.clone());
        let factors = Self { store, routes: Routes { owners: share.parts.clone(), jobs } };
        let (count, most) =
            (factors.routes.jobs[cluster.rank()].len(), factors.routes.jobs.iter().map(Vec::len).max());
        let names = Vec::from_iter((0..share.own.len()).map(|epoch| data.information.describe(epoch)));
        let names = cluster.all_gather_records(&names).concat();
        // All ranks go through the same rounds, in each of which every thread makes one factor.
        let threads =
            cluster.all_gather_records(&rayon::current_num_threads()).into_iter().min().unwrap_or(1);
        let mut workers = Vec::from_iter((0..threads.min(count)).map(|_| (Workspace::new(size), Vec::new())));
        let progress = monitor.progress("factoring", Some(count));
        // There is always a round, so that the summary lists its kernels even if no epoch needs a factor.
        for first in (0..most.unwrap_or(0).max(1)).step_by(threads) {
            cluster.agree(share.check_stop())?;
            let round = first.min(count)..count.min(first + threads);
            // The memory is claimed apart, so that its time is not taken for arithmetic.
            data.meter.measure("factor_memory", 0.0, 0.0, || {
                round.clone().into_par_iter().for_each(|job| factors.store.claim_memory(job))
            });
            for index in 0..threads {
                factors.fetch_matrices(
                    data,
                    first + index,
                    workers.get_mut(index).map(|(_, fetched)| fetched),
                )?;
            }
            let work = |(job, (workspace, fetched)): (usize, &mut (Workspace, Vec<f32>))| {
                let epoch = factors.routes.jobs[cluster.rank()][job][0];
                factors.store.write(job, |factor| {
                    let outcome =
                        with_rows(data, epoch, fetched, |rows| factorise(workspace, prior, rows, factor))?;
                    progress.advance(1);
                    outcome.map_err(|NotPositive { pivot }| {
                        let (name, parameter) = (&names[epoch], data.loads.degrees.harmonic(pivot));
                        Error::input(format!(
                            "{name}: the normal matrix is not positive semi-definite at {parameter}"
                        ))
                    })
                })
            };
            let flops = round.len() as f64 * (size as f64).powi(3) / 3.0;
            cluster.agree(data.meter.measure("factorisation", flops, 0.0, || {
                round.into_par_iter().zip(&mut workers).try_for_each(work)
            }))?;
        }
        Ok(factors)
    }

    /// Collective: sends each rank the full normal matrix for its `job`, if it is another's.
    fn fetch_matrices(&self, data: DataTerm, job: usize, mut fetched: Option<&mut Vec<f32>>) -> Result<()> {
        let (share, rank) = (data.share, data.share.cluster.rank());
        let Information::Dense(dense) = data.information else { return Ok(()) };
        // Since all ranks take the messages in one order, none can wait for ever.
        for (worker, jobs) in self.routes.jobs.iter().enumerate() {
            let Some(epoch) = jobs.get(job).map(|epochs| epochs[0]) else { continue };
            let owner = share.owner(epoch);
            if owner == rank && worker != rank {
                dense
                    .matrices
                    .read(epoch - share.own.start, |words| share.cluster.send_values(worker, words))?;
            } else if let Some(fetched) = fetched.as_mut().filter(|_| owner != rank && worker == rank) {
                if fetched.is_empty() {
                    **fetched = memory::claimed_zeros(SplitMatrix::length(dense.size));
                }
                share.cluster.receive_into(owner, fetched);
            }
        }
        Ok(())
    }

    /// Collective: solves in place for `systems` vectors in each of this rank's epochs that has a factor.
    pub fn solve(&self, data: DataTerm, systems: usize, vectors: &mut [f64]) -> Result<()> {
        let size = data.loads.size();
        self.routes.process(data.share.cluster, systems * size, vectors, |jobs| {
            let flops = 2.0 * (size * jobs.iter().map(Vec::len).sum::<usize>()) as f64;
            // A factor is read once forwards and once backwards.
            let bytes = (jobs.len() * 2 * 4 * factor_length(size)) as f64;
            data.meter.measure("factor_sweep", flops, bytes, || {
                jobs.par_iter_mut().enumerate().with_max_len(1).try_for_each(|(job, vectors)| {
                    self.store.read(job, |factor| {
                        vectors
                            .chunks_mut(MOST_TOGETHER * size)
                            .for_each(|some| single_factor::solve(factor, size, some))
                    })
                })
            })
        })
    }
}

/// Shows `visit` the matrix from which the factor of an epoch is made. That of another rank has been `fetched`.
fn with_rows<R>(data: DataTerm, epoch: usize, fetched: &[f32], visit: impl FnOnce(Rows) -> R) -> Result<R> {
    match data.information {
        Information::Banded(banded) => Ok(visit(Rows::Banded(banded, banded.factor_epochs[epoch]))),
        Information::Dense(dense) if data.share.own.contains(&epoch) => {
            dense.read(epoch - data.share.own.start, |matrix| visit(Rows::Split(matrix)))
        }
        Information::Dense(dense) => Ok(visit(Rows::Split(SplitMatrix::new(fetched, dense.size)))),
    }
}

fn factorise(
    workspace: &mut Workspace,
    prior: PriorBlock,
    rows: Rows,
    factor: &mut [f32],
) -> Result<(), NotPositive> {
    let scales = prior.scales(&rows.diagonal());
    let mut outcome = Ok(());
    let mut buffer = Vec::new();
    for shift in SHIFTS {
        let fill_row = |row: usize, values: &mut [f32]| {
            let (of_prior, of_data) = (prior.gram_inverse.row(row), rows.row(row, &mut buffer));
            single_factor::scaled_sum_reversed(values, prior.lambda, of_prior, of_data, &scales[..=row]);
            values[0] += shift;
        };
        outcome = workspace.factor(fill_row, factor);
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}
