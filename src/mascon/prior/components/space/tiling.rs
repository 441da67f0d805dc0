//! The cells that one kind of surface meets. Its part of a cell is a tile.
//!
//! Transforms take one field a row, so that the values of a tile or a coefficient lie side by side.

use std::ops::Range;

use faer::{Mat, MatRef, Par};
use rayon::prelude::*;

use super::basis::{RingBasis, waves_at};
use crate::earth::grid::Grid;
use crate::linalg::dense::{columns, columns_mut, product};

pub struct Tiling {
    /// Of each tile, rising.
    pub cells: Vec<usize>,
    /// The share of its cell that each tile covers.
    pub shares: Vec<f64>,
    /// Of each tile, as a share of the reference sphere.
    pub areas: Vec<f64>,
    /// The tiles of each ring.
    pub rings: Vec<Range<usize>>,
    /// For each ring: wave by tile.
    waves: Vec<Mat<f64>>,
}

impl Tiling {
    pub fn new(grid: &Grid, share_of_cell: &[f64], basis: &RingBasis) -> Self {
        let cells: Vec<usize> = (0..grid.cell_count()).filter(|&cell| share_of_cell[cell] > 0.0).collect();
        let shares: Vec<f64> = cells.iter().map(|&cell| share_of_cell[cell]).collect();
        let below = |cell: usize| cells.partition_point(|&other| other < cell);
        let rings: Vec<Range<usize>> =
            grid.rings.iter().map(|ring| below(ring.first)..below(ring.indices().end)).collect();
        let areas = rings
            .iter()
            .zip(&basis.cell_areas)
            .flat_map(|(tiles, area)| shares[tiles.clone()].iter().map(move |share| share * area));
        let waves = rings.par_iter().zip(&grid.rings).map(|(tiles, ring)| {
            let mut waves = Mat::zeros(basis.waves(), tiles.len());
            for (index, cell) in cells[tiles.clone()].iter().enumerate() {
                let values = waves.col_as_slice_mut(index);
                waves_at(cell - ring.first, ring.cells, basis.max_degree)
                    .enumerate()
                    .for_each(|(at, wave)| values[at] = wave);
            }
            waves
        });
        Self { areas: areas.collect(), waves: waves.collect(), cells, shares, rings }
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// The mean over each tile's cell of the fields that have these coefficients.
    pub fn synthesise(&self, basis: &RingBasis, coefficients: MatRef<f64>) -> Mat<f64> {
        let (fields, waves) = (coefficients.nrows(), basis.waves());
        let mut sums = vec![0.0; fields * waves * basis.rings()];
        for wave in 0..waves {
            let target = columns_mut(&mut sums, fields * waves).subrows_mut(wave * fields, fields);
            product(
                target,
                coefficients.get(.., basis.rows_of(wave)),
                basis.means_of(wave).as_ref(),
                Par::Seq,
            );
        }
        let mut values = Mat::zeros(fields, self.len());
        for ((tiles, table), sums) in
            self.rings.iter().zip(&self.waves).zip(sums.chunks_exact(fields * waves))
        {
            product(
                values.get_mut(.., tiles.clone()),
                columns(sums, fields),
                table.subrows(0, waves),
                Par::Seq,
            );
        }
        values
    }

    /// The transpose of [`Self::synthesise`]. For the coefficients of heights, multiply those by `areas` first.
    pub fn analyse(&self, basis: &RingBasis, values: MatRef<f64>) -> Mat<f64> {
        let (fields, waves) = (values.nrows(), basis.waves());
        let mut sums = vec![0.0; fields * waves * basis.rings()];
        for ((tiles, table), sums) in
            self.rings.iter().zip(&self.waves).zip(sums.chunks_exact_mut(fields * waves))
        {
            product(
                columns_mut(sums, fields),
                values.get(.., tiles.clone()),
                table.subrows(0, waves).transpose(),
                Par::Seq,
            );
        }
        let mut coefficients = Mat::zeros(fields, basis.size());
        for wave in 0..waves {
            let sums = columns(&sums, fields * waves).subrows(wave * fields, fields);
            product(
                coefficients.get_mut(.., basis.rows_of(wave)),
                sums,
                basis.means_of(wave).transpose(),
                Par::Seq,
            );
        }
        coefficients
    }
}
