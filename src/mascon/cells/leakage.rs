//! What the inversion makes of a steady load of 1 cm on one region, observed without noise.
//!
//! The load's water is taken evenly from the ocean, or from the land for a load at sea, since GRACE sees
//! no change of the Earth's total mass. That layer is taken out of the answer again.

use crate::earth::regions::Regions;
use crate::linalg::dense::dot;

pub struct TestLoad {
    pub name: String,
    /// The share of each cell that lies in the region.
    pub cover: Vec<f64>,
    /// The layer that closes the mass.
    pub balance: Vec<f64>,
}

impl TestLoad {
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

    /// The load with the layer that closes its mass.
    pub fn closed(&self) -> impl Iterator<Item = f64> + '_ {
        self.cover.iter().zip(&self.balance).map(|(load, layer)| load + layer)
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
