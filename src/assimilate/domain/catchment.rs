//! The cells that drain to one outlet.

pub struct Catchment {
    pub name: String,
    pub area_km2: f64,
    /// Rising, each with its share of the catchment.
    pub cells: Vec<(usize, f64)>,
}

impl Catchment {
    /// Of values by cell.
    pub fn mean(&self, values: &[f64]) -> f64 {
        self.cells.iter().map(|&(cell, weight)| weight * values[cell]).sum()
    }
}
