//! Cuts the days into blocks, and says which passes each block makes over its days.
//!
//! In the first stage the first block is eliminated forwards, the last backwards, and each inner one is
//! condensed to a link between its ends. The blocks then tell each other what the days outside them know,
//! and the second stage finishes each on its own.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::elimination::Direction::{self, Backward, Forward};
use crate::cluster::partition;
use crate::linalg::random::{normals, stream};
use crate::linalg::tiled::Precision;

/// Operations a day in the first stage, in n³/3, for a block at an end and for an inner one.
const END_COST: usize = 7;
const INNER_COST: usize = 19;
/// Between rounds, ranks attend to signals and checkpoints. A round has about this many steps, divided by n³.
const ROUND_SIZE_CUBED: f64 = 2e10;
const FEWEST_ROUNDS: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    #[default]
    Smoother,
    Filter,
    Both,
}

/// The size of a run, and which estimates are wanted.
#[derive(Clone, Copy, Debug)]
pub struct Task {
    pub days: usize,
    /// The number of coefficients of a day.
    pub size: usize,
    pub method: Method,
    pub sigmas: bool,
    /// The draws of each day's error, of which there are none without sigmas.
    pub draws: usize,
    pub has_data: bool,
    /// Of the factors. Single precision serves only the smoother's fields, which are then refined.
    pub precision: Precision,
}

impl Task {
    /// The standard normal vectors from which a day's draws are made.
    pub fn deviates(self, day: usize) -> impl Iterator<Item = Vec<f64>> {
        (0..self.draws)
            .map(move |draw| normals(&mut stream(1, "daily error", draw as u64, day as u64), self.size))
    }

    /// A day's estimate is its field, and then its sigmas and its draws if they are wanted.
    pub fn estimate_length(self) -> usize {
        self.size * (1 + usize::from(self.sigmas) + self.draws)
    }
}

/// What a pass does with the store of daily matrices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Matrices {
    Unused,
    /// Stores each day's information for the opposite sweep.
    StoreInformation,
    /// Stores each day's Cholesky factor for the substitution.
    StoreFactor,
    /// Takes what the opposite sweep stored. Its sum with this sweep's information is the smoother's.
    TakeAndSmooth,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    /// Carries information from day to day. Going forwards this is the Kalman filter, whose estimates
    /// are kept if `filter` is set.
    Sweep { direction: Direction, matrices: Matrices, filter: bool },
    /// Eliminates every day but the first, which stays tied to the first day of the next block.
    Condense(Matrices),
    /// Finds what the field of a condensed block's first day adds to the right side of each other day.
    Propagate,
    /// Solves for the fields with the kept factors.
    Substitute(Direction),
    /// Runs the process model alone.
    Forecast,
}

impl Pass {
    pub fn direction(self) -> Direction {
        match self {
            Self::Sweep { direction, .. } | Self::Substitute(direction) => direction,
            Self::Condense(_) | Self::Propagate | Self::Forecast => Forward,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// A block that is alone counts as the first.
    First,
    Inner,
    Last,
}

#[derive(Clone, Debug)]
pub struct Schedule {
    pub task: Task,
    pub blocks: Vec<Range<usize>>,
}

impl Schedule {
    pub fn for_ranks(task: Task, ranks: usize) -> Self {
        // Joining is serial in the blocks, and outweighs the gain beyond about √(2 days) of them.
        let useful = (2 * task.days).isqrt().min(task.days);
        let is_serial = task.method == Method::Filter || !task.has_data;
        Self::with_blocks(task, if is_serial { 1 } else { ranks.min(useful) })
    }

    /// Inner blocks are shorter, so that all blocks end the first stage together.
    pub fn with_blocks(task: Task, count: usize) -> Self {
        if count < 3 {
            return Self { task, blocks: partition::even(task.days, count) };
        }
        let inner_count = count - 2;
        let weight = inner_count * END_COST;
        let inner_days = (task.days * weight / (weight + 2 * INNER_COST)).clamp(inner_count, task.days - 2);
        let start = (task.days - inner_days).div_ceil(2);
        let inner = partition::even(inner_days, inner_count);
        let inner = inner.into_iter().map(|days| start + days.start..start + days.end);
        let blocks =
            std::iter::once(0..start).chain(inner).chain(std::iter::once(start + inner_days..task.days));
        Self { task, blocks: blocks.collect() }
    }

    /// The blocks of each rank. A resumed run keeps its blocks, so a rank can have several.
    pub fn shares(&self, ranks: usize) -> Vec<Range<usize>> {
        let count = self.blocks.len();
        let mut shares = partition::even(count, ranks.min(count));
        shares.resize(ranks, count..count);
        shares
    }

    /// The days of a rank's blocks.
    pub fn days_of(&self, rank: usize, ranks: usize) -> Range<usize> {
        let start = |block: usize| self.blocks.get(block).map_or(self.task.days, |days| days.start);
        let own = &self.shares(ranks)[rank];
        start(own.start)..start(own.end)
    }

    pub fn place(&self, block: usize) -> Place {
        match block {
            0 => Place::First,
            _ if block + 1 == self.blocks.len() => Place::Last,
            _ => Place::Inner,
        }
    }

    /// A block's passes in the first and in the second stage.
    pub fn passes(&self, block: usize) -> [Vec<Pass>; 2] {
        use Matrices::{StoreFactor, StoreInformation, TakeAndSmooth, Unused};
        let Task { method, sigmas, has_data, .. } = self.task;
        let filter = method != Method::Smoother;
        let forward = |matrices| Pass::Sweep { direction: Forward, matrices, filter };
        let backward = |matrices| Pass::Sweep { direction: Backward, matrices, filter: false };
        let filter_alone = forward(Unused);
        let (first, mut second) = match (self.place(block), sigmas) {
            _ if !has_data => (Pass::Forecast, vec![]),
            _ if method == Method::Filter => (filter_alone, vec![]),
            (Place::First, true) => (forward(StoreInformation), vec![backward(TakeAndSmooth)]),
            (Place::Last, true) => (backward(StoreInformation), vec![forward(TakeAndSmooth)]),
            (Place::Inner, true) => {
                (Pass::Condense(Unused), vec![forward(StoreInformation), backward(TakeAndSmooth)])
            }
            (Place::First, false) => (forward(StoreFactor), vec![Pass::Substitute(Backward)]),
            (Place::Last, false) => (backward(StoreFactor), vec![Pass::Substitute(Forward)]),
            (Place::Inner, false) => {
                (Pass::Condense(StoreFactor), vec![Pass::Propagate, Pass::Substitute(Backward)])
            }
        };
        if filter && !sigmas && block > 0 {
            second.push(filter_alone);
        }
        [vec![first], second]
    }

    /// Whether the blocks store a matrix for each day.
    pub fn keeps_matrices(&self) -> bool {
        self.task.has_data && self.task.method != Method::Filter
    }

    /// A step is one day of one pass.
    pub fn steps(&self, block: usize, stage: usize) -> usize {
        self.passes(block)[stage].len() * self.blocks[block].len()
    }

    /// In each round of a stage, every block takes the same share of its steps.
    pub fn rounds(&self, stage: usize) -> usize {
        let steps = (0..self.blocks.len()).map(|block| self.steps(block, stage)).max().unwrap_or(0);
        let steps_per_round = (ROUND_SIZE_CUBED / (self.task.size as f64).powi(3)).max(1.0);
        ((steps as f64 / steps_per_round).ceil() as usize).max(FEWEST_ROUNDS).min(steps)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_cover_the_days_and_none_is_empty() {
        for days in (1..40).chain([1000, 9000]) {
            for ranks in [1, 2, 3, 4, 7, 16, 256] {
                let task = Task {
                    days,
                    size: 5,
                    method: Method::Smoother,
                    sigmas: true,
                    draws: 0,
                    has_data: true,
                    precision: Precision::Double,
                };
                let schedule = Schedule::for_ranks(task, ranks);
                assert!(schedule.blocks.len() <= ranks);
                assert!(schedule.blocks.iter().all(|block| !block.is_empty()), "{schedule:?}");
                assert!(schedule.blocks.iter().cloned().flatten().eq(0..days), "{schedule:?}");
                assert!(schedule.shares(ranks).into_iter().flatten().eq(0..schedule.blocks.len()));
            }
        }
    }
}
