//! All that one chain knows about one cell, as a run of numbers that can be saved or sent as it is.

use std::ops::Range;

use super::hamiltonian::Tuning;
use super::model::Model;
use super::paths::sums_per_epoch;
use super::series::path_packs;

/// The numbers of one stored draw.
pub mod draw {
    /// The trend of the rebound less the prior's, in mm of water a year.
    pub const REBOUND_RATE: usize = 0;
    /// The same for the groundwater.
    pub const GROUNDWATER_RATE: usize = 1;
    /// The mean square of GRACE's residuals, in sigmas.
    pub const MISFIT: usize = 2;
    /// The share of the proposed path that the constraint let through.
    pub const ACCEPTED: usize = 3;
    pub const TRAJECTORY_ACCEPTANCE: usize = 4;
    pub const STEP_SIZE: usize = 5;
    /// The diagonal of Q starts here.
    pub const INNOVATION: usize = 6;
}

#[derive(Clone, Debug)]
pub struct Layout {
    /// The Cholesky factor of Q, by rows.
    pub root: Range<usize>,
    pub tuning: Range<usize>,
    pub path: Range<usize>,
    /// The part of each epoch's GRACE error that other cells share, in sigmas.
    pub shared_errors: Range<usize>,
    pub sums: Range<usize>,
    pub draws: Range<usize>,
    pub draw_length: usize,
    /// For each epoch, the rank of the best draw so far. It is empty but for `greedy`.
    pub best_ranks: Range<usize>,
}

impl Layout {
    pub fn new(model: &Model, max_draws: usize) -> Self {
        let mut end = 0;
        let mut next = |length: usize| {
            end += length;
            end - length..end
        };
        let draw_length = draw::INNOVATION + model.factors;
        Self {
            root: next(model.factors * model.factors),
            tuning: next(Tuning::LENGTH),
            path: next(path_packs(model)),
            shared_errors: next(model.epochs()),
            sums: next(model.epochs() * sums_per_epoch(model.factors)),
            draws: next(max_draws * draw_length),
            draw_length,
            best_ranks: next(0),
        }
    }

    pub fn with_best_ranks(self, count: usize) -> Self {
        Self { best_ranks: self.draws.end..self.draws.end + count, ..self }
    }

    pub fn length(&self) -> usize {
        self.best_ranks.end
    }

    fn max_draws(&self) -> usize {
        self.draws.len() / self.draw_length
    }

    /// Every how many iterations a draw is stored, once there have been `kept` of them after the burn-in.
    ///
    /// It doubles whenever the store is full. So memory is fixed, and a run that is extended ends with the
    /// same draws as one that was long from the start.
    pub fn thinning(&self, kept: usize) -> usize {
        kept.div_ceil(self.max_draws()).next_power_of_two()
    }

    pub fn stored(&self, kept: usize) -> usize {
        kept.div_ceil(self.thinning(kept))
    }

    /// Where iteration `index` after the burn-in goes, if it is stored.
    pub fn slot<'a>(&self, record: &'a mut [f64], index: usize) -> Option<&'a mut [f64]> {
        let (thinning, length) = (self.thinning(index + 1), self.draw_length);
        let draws = &mut record[self.draws.clone()];
        if thinning > self.thinning(index) {
            for kept in 1..self.max_draws().div_ceil(2) {
                draws.copy_within(2 * kept * length..(2 * kept + 1) * length, kept * length);
            }
        }
        index.is_multiple_of(thinning).then(|| &mut draws[index / thinning * length..][..length])
    }

    /// One number of each stored draw.
    pub fn trace<'a>(&self, record: &'a [f64], field: usize, kept: usize) -> impl Iterator<Item = f64> + 'a {
        record[self.draws.clone()]
            .iter()
            .skip(field)
            .step_by(self.draw_length)
            .take(self.stored(kept))
            .copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::separate::sampler::model::small_model;

    #[test]
    fn stored_draws_are_evenly_spaced_after_any_number_of_iterations() {
        for max_draws in [8, 9] {
            let layout = Layout::new(&small_model(3), max_draws);
            let mut record = vec![0.0; layout.length()];
            for index in 0..300 {
                if let Some(slot) = layout.slot(&mut record, index) {
                    slot[1] = index as f64;
                }
                let stored: Vec<usize> = layout.trace(&record, 1, index + 1).map(|x| x as usize).collect();
                assert_eq!(stored, (0..=index).step_by(layout.thinning(index + 1)).collect::<Vec<_>>());
                assert!(stored.len() <= max_draws && 2 * stored.len() >= max_draws.min(index));
            }
        }
    }
}
