//! (λ G⁻¹ + N_k)⁻¹ for this rank's epochs, by single-precision Cholesky factors.
//!
//! Each matrix is scaled to a unit diagonal, since its entries reach 1e24. Epochs may share a factor;
//! each still uses its own scaling, which makes up for most of what they differ by.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::gram::GramInverse;
use crate::error::{Error, Result};
use crate::linalg::dense::NotPositive;
use crate::linalg::packed::triangle;
use crate::linalg::single_factor::{self, Workspace, factor_length};
use crate::mascon::data::DataTerm;
use crate::mascon::data::Rows;
use crate::run::{ScratchBudget, ScratchStore};

/// Added in turn to the unit diagonal, until rounding no longer spoils the factorisation. A matrix that
/// needs more is not positive semi-definite.
const SHIFTS: [f32; 3] = [0.0, 1e-5, 1e-3];

pub struct Factors {
    store: ScratchStore<f32>,
    /// The factor of each own epoch.
    factor_of: Vec<usize>,
    /// 1 / √diagonal of each own epoch's matrix.
    scales: Vec<Vec<f64>>,
    pub lambda: f64,
}

fn count(factor_of: &[usize]) -> usize {
    factor_of.iter().max().map_or(0, |last| last + 1)
}

fn scales(gram: &GramInverse, lambda: f64, information: &[f64]) -> Vec<f64> {
    let scale =
        |(index, information): (usize, &f64)| (lambda * gram.diagonal(index) + information).sqrt().recip();
    information.iter().enumerate().map(scale).collect()
}

impl Factors {
    /// Claims the memory of the factors, so that its time is not taken for arithmetic. `compute` fills it.
    pub fn new(data: DataTerm, budget: &ScratchBudget) -> Result<Self> {
        let factor_of = data.information.factor_of_epochs();
        let store = ScratchStore::new(factor_length(data.loads.size()), budget.clone());
        let claim = |index: usize| data.share.check_stop().map(|()| store.claim_memory(index));
        data.meter.measure("factor_memory", 0.0, 0.0, || {
            (0..count(&factor_of)).into_par_iter().try_for_each(claim)
        })?;
        Ok(Self { store, factor_of, scales: Vec::new(), lambda: f64::NAN })
    }

    /// Factors every matrix, calling `advance` after each.
    pub fn compute(
        &mut self,
        data: DataTerm,
        gram: &GramInverse,
        lambda: f64,
        advance: &(dyn Fn() + Sync),
    ) -> Result<()> {
        let (information, size) = (data.information, data.loads.size());
        self.lambda = lambda;
        self.scales = (0..self.factor_of.len())
            .map(|epoch| scales(gram, lambda, &information.diagonal(epoch)))
            .collect();
        let count = self.count();
        let next = AtomicUsize::new(0);
        let worker = |_| {
            let mut workspace = Workspace::new(size);
            for index in
                std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed)).take_while(|&i| i < count)
            {
                data.share.check_stop()?;
                let epoch =
                    self.factor_of.iter().position(|&factor| factor == index).expect("a factor has an epoch");
                self.store.write(index, |factor| {
                    information
                        .with_factor_rows(epoch, |rows| {
                            factorise(&mut workspace, gram, lambda, rows, factor)
                        })?
                        .map_err(|NotPositive { pivot }| {
                            let (epoch, parameter) =
                                (information.describe(epoch), data.loads.degrees.harmonic(pivot));
                            Error::input(format!(
                                "{epoch}: the normal matrix is not positive semi-definite at {parameter}"
                            ))
                        })
                })?;
                advance();
            }
            Ok(())
        };
        let flops = count as f64 * (size as f64).powi(3) / 3.0;
        let workers = rayon::current_num_threads().min(count);
        data.meter.measure("factorisation", flops, 0.0, || (0..workers).into_par_iter().try_for_each(worker))
    }

    pub fn count(&self) -> usize {
        count(&self.factor_of)
    }

    /// Solves in place, for `systems` vectors an epoch from our own epoch `first`.
    pub fn solve(&self, data: DataTerm, first: usize, systems: usize, vectors: &mut [f64]) -> Result<()> {
        let size = data.loads.size();
        let flops = 2.0 * (size * vectors.len()) as f64;
        let mut epochs: Vec<(usize, &mut [f64])> =
            (first..).zip(vectors.chunks_exact_mut(systems * size)).collect();
        epochs.sort_by_key(|(epoch, _)| self.factor_of[*epoch]);
        let groups: Vec<_> = epochs.chunk_by_mut(|a, b| self.factor_of[a.0] == self.factor_of[b.0]).collect();
        // A factor is read once forwards and once backwards.
        let bytes = (groups.len() * 2 * 4 * factor_length(size)) as f64;
        let rescale = |epoch: usize, vectors: &mut [f64]| {
            vectors
                .iter_mut()
                .zip(self.scales[epoch].iter().cycle())
                .for_each(|(value, scale)| *value *= scale);
        };
        data.meter.measure("factor_sweep", flops, bytes, || {
            groups.into_par_iter().with_max_len(1).try_for_each(|group| {
                let mut together = Vec::with_capacity(group.len() * systems * size);
                for (epoch, vectors) in group.iter_mut() {
                    rescale(*epoch, vectors);
                    together.extend_from_slice(vectors);
                }
                self.store.read(self.factor_of[group[0].0], |factor| {
                    single_factor::solve(factor, size, &mut together)
                })?;
                for ((epoch, vectors), solved) in group.iter_mut().zip(together.chunks_exact(systems * size))
                {
                    vectors.copy_from_slice(solved);
                    rescale(*epoch, vectors);
                }
                Ok(())
            })
        })
    }
}

fn factorise(
    workspace: &mut Workspace,
    gram: &GramInverse,
    lambda: f64,
    rows: Rows,
    factor: &mut [f32],
) -> Result<(), NotPositive> {
    let scales = scales(gram, lambda, &rows.diagonal());
    let mut outcome = Ok(());
    let mut buffer = Vec::new();
    for shift in SHIFTS {
        let fill_row = |row: usize, values: &mut [f32]| {
            let prior = &gram.values[triangle(row)..triangle(row + 1)];
            single_factor::scaled_sum_reversed(
                values,
                lambda,
                prior,
                rows.row(row, &mut buffer),
                &scales[..=row],
            );
            values[0] += shift;
        };
        outcome = workspace.factor(fill_row, factor);
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}
