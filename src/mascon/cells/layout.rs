//! The grid of the mascons, and its regions.

use super::arrays::Fields;
use crate::earth::grid::Grid;
use crate::earth::regions::{BuiltinRegion, Kind, Regions};
use crate::earth::shape::EarthShape;

pub struct MasconLayout {
    pub grid: Grid,
    pub shape: EarthShape,
    /// Those of the constraint.
    pub regions: Regions,
    /// What tells land, ice and sea apart, whatever the constraint uses.
    pub builtin: Regions,
}

impl MasconLayout {
    /// Whether each cell belongs to the ocean or to a sea that is open to it.
    pub fn sea_cells(&self) -> Vec<bool> {
        let Regions { names, of_cell, .. } = &self.builtin;
        let ocean = BuiltinRegion::named("ocean").expect("the ocean is built in");
        of_cell.iter().map(|&region| ocean.includes(&names[region])).collect()
    }

    /// Adds to each field the uniform layer on the ocean that makes its total zero.
    pub fn close_mass(&self, fields: &mut Fields) {
        let is_ocean = |&cell: &usize| self.builtin.kind_of_cell(cell) == Kind::Ocean;
        let ocean: Vec<usize> = (0..self.grid.cell_count()).filter(is_ocean).collect();
        // On the sphere all cells have one area.
        let areas: Vec<f64> =
            self.grid.cells().map(|cell| self.shape.area_m2(cell) / cell.area_m2()).collect();
        let ocean_area: f64 = ocean.iter().map(|&cell| areas[cell]).sum();
        for field in fields.vectors_mut() {
            let layer =
                -field.iter().zip(&areas).map(|(height, area)| height * area).sum::<f64>() / ocean_area;
            ocean.iter().for_each(|&cell| field[cell] += layer);
        }
    }
}
