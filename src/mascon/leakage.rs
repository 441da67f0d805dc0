//! What the inversion makes of a steady load of 1 cm on one region, observed without noise.
//!
//! The load's water is taken evenly from the ocean, or from the land for a load at sea, since GRACE sees
//! no change of the Earth's total mass. That layer is taken out of the answer again.

use super::solver::Problem;
use crate::earth::regions::Regions;
use crate::error::Result;
use crate::linalg::dense::{add_scaled, dot};

pub struct Load {
    pub name: String,
    /// The share of each cell that lies in the region.
    pub cover: Vec<f64>,
    /// The layer that closes the mass.
    balance: Vec<f64>,
}

impl Load {
    /// `builtin` tells land from sea.
    pub fn new(name: String, cover: Vec<f64>, builtin: &Regions) -> Self {
        let is_sea = |cell: usize| builtin.kind_of_cell(cell).is_water();
        let total: f64 = cover.iter().sum();
        let at_sea: f64 = (0..cover.len()).filter(|&cell| is_sea(cell)).map(|cell| cover[cell]).sum();
        // A coastal load may lie mostly in cells that count as sea, so only a large one counts as at sea.
        let from_sea = at_sea < 0.9 * total;
        let count = (0..cover.len()).filter(|&cell| is_sea(cell) == from_sea).count() as f64;
        let balance = (0..cover.len())
            .map(|cell| if is_sea(cell) == from_sea { -total / count } else { 0.0 })
            .collect();
        Self { name, cover, balance }
    }

    /// The share of the load that `recovered` has inside the region.
    pub fn recovered_share(&self, recovered: &[f64]) -> f64 {
        dot(&self.cover, recovered) / self.cover.iter().sum::<f64>()
    }

    /// The share of the load that `recovered` has in each of `regions`.
    pub fn shares(&self, recovered: &[f64], regions: &Regions) -> Vec<f64> {
        let total: f64 = self.cover.iter().sum();
        let mut shares = vec![0.0; regions.names.len()];
        regions.of_cell.iter().zip(recovered).for_each(|(&region, value)| shares[region] += value / total);
        shares
    }
}

/// One system for each load.
pub fn right_sides(problem: Problem, loads: &[Load]) -> Result<Vec<f64>> {
    let closed = loads.iter().flat_map(|load| load.cover.iter().zip(&load.balance).map(|(a, b)| a + b));
    let stokes = problem.stokes(&closed.collect::<Vec<_>>());
    Ok(problem.cells(&problem.weigh(0, loads.len(), &stokes.repeat(problem.share.own.len()))?))
}

/// Collective: the recovered field of each load in turn, as a mean over the epochs.
pub fn recovered(problem: Problem, loads: &[Load], solution: &[f64]) -> Vec<f64> {
    let cells = problem.loading.cell_count();
    let mut fields = problem.share.mean(solution, loads.len() * cells, &(0..problem.share.total));
    fields
        .chunks_exact_mut(cells)
        .zip(loads)
        .for_each(|(field, load)| add_scaled(field, -1.0, &load.balance));
    fields
}
