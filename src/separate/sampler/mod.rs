//! The Markov chains. A unit is one chain of one cell, and units are numbered chain by chain.

mod block;
mod constraint;
mod hamiltonian;
mod jump;
mod kalman;
mod lane;
mod paths;
pub mod record;
mod series;
mod shared_errors;
mod square;
#[cfg(test)]
pub mod tests;
mod wishart;

use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::block::Block;
pub use self::paths::sums_per_epoch;
use self::record::Layout;
pub use self::shared_errors::SharedErrors;
use super::model::{Cell, Model};
use crate::cluster::Cluster;
use crate::linalg::lanes::WIDTH;

/// A draw of the shared errors, and a Hamiltonian trajectory of the burn-in, come once in this many iterations.
const CYCLE: usize = 4;

/// How GNSS enters.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Constraint {
    /// In the observation equation.
    Joint,
    /// Paths drawn from GRACE alone are accepted on the GNSS likelihood ratio.
    Metropolis,
    /// The paper's rule, which keeps the best draw so far: an optimiser, with no posterior.
    Greedy,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CovarianceUpdate {
    /// The conjugate draw, and trajectories and jumps on the marginal likelihood.
    Hamiltonian,
    /// The conjugate draw alone, as in the paper.
    Gibbs,
    /// Q stays at the scale matrix of its prior.
    Fixed,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub constraint: Constraint,
    pub covariance_update: CovarianceUpdate,
    pub trajectory_every: usize,
    pub chains: usize,
    pub burn_in: usize,
    pub seed: u64,
}

pub struct Sampler {
    pub model: Model,
    pub cells: Vec<Cell>,
    pub settings: Settings,
    pub layout: Layout,
    pub shared_errors: Option<SharedErrors>,
}

impl Sampler {
    pub fn units(&self) -> usize {
        self.settings.chains * self.cells.len()
    }

    fn own_share(&self) -> f64 {
        self.shared_errors.as_ref().map_or(1.0, |errors| errors.own_share)
    }

    /// The records of `units` before the first iteration.
    pub fn start(&self, units: Range<usize>) -> Vec<f64> {
        let mut records = vec![0.0; units.len() * self.layout.length()];
        for (unit, record) in units.zip(records.chunks_exact_mut(self.layout.length())) {
            block::start(self, unit, record);
        }
        records
    }

    /// Collective: takes this rank's `records` through `iterations`. How a run is cut into calls, and its
    /// units into ranks, changes no bit of a record.
    pub fn advance(
        &self,
        cluster: &Cluster,
        first_unit: usize,
        records: &mut [f64],
        iterations: Range<usize>,
    ) {
        let Some(shared_errors) = &self.shared_errors else {
            return self.advance_cells(first_unit, records, iterations);
        };
        let mut start = iterations.start;
        while start < iterations.end {
            if start > 0 && start.is_multiple_of(CYCLE) {
                shared_errors.update(self, cluster, first_unit, records, start);
            }
            let end = (start + 1).next_multiple_of(CYCLE).min(iterations.end);
            self.advance_cells(first_unit, records, start..end);
            start = end;
        }
    }

    fn advance_cells(&self, first_unit: usize, records: &mut [f64], iterations: Range<usize>) {
        records.par_chunks_mut(WIDTH * self.layout.length()).enumerate().for_each_init(
            || Block::new(self),
            |block, (index, records)| block.advance(first_unit + index * WIDTH, records, iterations.clone()),
        );
    }
}
