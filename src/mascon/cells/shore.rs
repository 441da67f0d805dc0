//! The cells that have both land and water, and how much of their mass lies on the land.

use super::arrays::Fields;
use super::layout::MasconLayout;

/// The land's mass is given as a height over the whole cell. What is left of the cell's height is the sea's.
#[derive(Clone)]
pub struct Shore {
    pub cells: Vec<usize>,
    pub land: Fields,
}

impl Shore {
    /// Takes in fields that were added to the mascons, each cell of which is wholly of its built-in region's side.
    pub fn add(&mut self, fields: &Fields, layout: &MasconLayout) {
        for (land, field) in self.land.epochs_mut().zip(fields.epochs()) {
            let on_land = land
                .iter_mut()
                .zip(&self.cells)
                .filter(|&(_, &cell)| !layout.builtin.kind_of_cell(cell).is_water());
            on_land.for_each(|(land, &cell)| *land += field[cell]);
        }
    }
}
