//! Random fields whose covariance is the constraint matrix, drawn term by term from
//! P = diag(z) ⊗ (diag(s) − S) + (diag(z) − Z) ⊗ S + I ⊗ 1 1ᵀ.

use std::ops::Range;

use faer::MatRef;
use rayon::prelude::*;

use super::panel_factor::{for_each_panel, panel_bytes};
use super::{Constraint, Tiles};
use crate::error::{Error, Result};
use crate::linalg::dense::{add_product, all_threads, columns, columns_mut};
use crate::linalg::random;
use crate::mascon::cells::Fields;
use crate::mascon::solver::EpochShare;

/// The two Laplacians are singular. This share of their diagonal lets them be factored.
const RIDGE: f64 = 1e-10;

/// What one of `ranks` holds beside the fields while it draws: its part of the dense factor of the largest region.
pub fn root_bytes(tiles: &Tiles, ranks: usize) -> usize {
    panel_bytes(tiles.regions().map(|places| places.len()).max().unwrap_or(0), ranks)
}

impl Constraint<'_> {
    /// Collective: one field for each of `samples` in each of this rank's epochs. A draw depends on its sample number
    /// alone, and not on the ranks or on the samples drawn with it.
    pub fn draw(&self, share: &EpochShare, seed: u64, samples: Range<usize>) -> Result<Fields> {
        let (cells, systems) = (self.cell_count(), samples.len());
        let mut fields = Fields::zeros(share.own.len(), systems, cells);
        let key =
            |index: usize| ((samples.start + index % systems) as u64, share.own.start + index / systems);
        let mut white = vec![0.0; fields.len()];
        white.par_chunks_mut(cells).zip(fields.par_chunks_mut(cells)).enumerate().for_each(
            |(index, (white, field))| {
                let (sample, epoch) = key(index);
                let mut stream = random::stream(seed, "prior in space", sample, epoch as u64);
                field.fill(random::normal(&mut stream));
                let scale = self.temporal.row_sums[epoch].sqrt();
                white.iter_mut().for_each(|value| *value = scale * random::normal(&mut stream));
            },
        );
        let laplacian = |row: usize, column: usize| {
            let diagonal =
                if row == column { (1.0 + RIDGE) * self.row_sums[self.tiles().cells[row]] } else { 0.0 };
            diagonal - self.entry(row, column)
        };
        self.add_coloured(share, laplacian, &white, &mut fields)?;

        white.par_chunks_mut(cells).enumerate().for_each(|(index, white)| {
            let (sample, epoch) = key(index);
            let mut stream = random::stream(seed, "prior in time", sample, epoch as u64);
            white.fill_with(|| random::normal(&mut stream));
        });
        self.temporal.colour(share, RIDGE, &mut white);
        let kernel = |row: usize, column: usize| {
            self.entry(row, column) * if row == column { 1.0 + RIDGE } else { 1.0 }
        };
        self.add_coloured(share, kernel, &white, &mut fields)?;
        let mut in_tile_order = vec![0.0; cells];
        for field in fields.vectors_mut() {
            in_tile_order.copy_from_slice(field);
            self.tiles().cells.iter().zip(&in_tile_order).for_each(|(&cell, &value)| field[cell] = value);
        }
        Ok(fields)
    }

    /// Collective: adds C · `white` to `fields` in tile order, where C Cᵀ has these entries inside each region.
    fn add_coloured(
        &self,
        share: &EpochShare,
        entry: impl Fn(usize, usize) -> f64 + Sync,
        white: &[f64],
        fields: &mut [f64],
    ) -> Result<()> {
        let cells = self.cell_count();
        for Range { start, end } in self.tiles().regions() {
            let add = |first: usize, panel: MatRef<f64>| {
                let target = columns_mut(fields, cells).get_mut(start + first..end, ..);
                let white = columns(white, cells).subrows(start + first, panel.ncols());
                add_product(target, 1.0, panel, white, all_threads());
            };
            if !for_each_panel(
                end - start,
                share.cluster,
                |row, column| entry(start + row, start + column),
                add,
            )? {
                return Err(Error::at_key("constraint.distance_km", "is too long for errors to be sampled"));
            }
        }
        Ok(())
    }
}
