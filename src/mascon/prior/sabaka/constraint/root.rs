//! Random fields whose covariance is the constraint matrix, drawn term by term from
//! P = diag(z) ⊗ (diag(s) − S) + (diag(z) − Z) ⊗ S + I ⊗ 1 1ᵀ.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;

use super::{Constraint, Tiles};
use crate::error::{Error, Result};
use crate::linalg::dense::{all_threads, cholesky, columns, columns_mut, lower_product, product};
use crate::linalg::random;
use crate::mascon::cells::Fields;
use crate::mascon::solver::EpochShare;

/// The two Laplacians are singular. This share of their diagonal lets them be factored.
const RIDGE: f64 = 1e-10;

/// What drawing holds beside the fields: the dense factor of the largest region.
pub fn root_bytes(tiles: &Tiles) -> usize {
    8 * tiles.regions().map(|places| places.len().pow(2)).max().unwrap_or(0)
}

impl Constraint<'_> {
    /// One field for each of `samples` in each of this rank's epochs. A draw depends on its sample number
    /// alone, and not on the ranks or on the samples drawn with it.
    pub fn draw(&self, share: &EpochShare, seed: u64, samples: Range<usize>) -> Result<Fields> {
        let (cells, systems) = (self.cell_count(), samples.len());
        let mut fields = Fields::zeros(share.own.len(), systems, cells);
        if fields.is_empty() {
            return Ok(fields);
        }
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

        let time_root = self.temporal_root()?;
        let mixing = time_root.get(share.own.clone(), ..share.own.end);
        for (system, sample) in samples.enumerate() {
            let draw = |epoch: usize| {
                random::normals(
                    &mut random::stream(seed, "prior in time", sample as u64, epoch as u64),
                    cells,
                )
            };
            let independent: Vec<f64> = (0..share.own.end).into_par_iter().flat_map_iter(draw).collect();
            let target = columns_mut(&mut white, systems * cells).subrows_mut(system * cells, cells);
            product(target, columns(&independent, cells), mixing.transpose(), all_threads());
        }
        let kernel = |row: usize, column: usize| {
            self.entry(row, column) * if row == column { 1.0 + RIDGE } else { 1.0 }
        };
        self.add_coloured(share, kernel, &white, &mut fields)?;
        Ok(fields)
    }

    /// The lower Cholesky factor of diag(z) − Z.
    fn temporal_root(&self) -> Result<Mat<f64>> {
        let mut root = -self.temporal.matrix();
        for (epoch, sum) in self.temporal.row_sums.iter().enumerate() {
            root[(epoch, epoch)] += (1.0 + RIDGE) * sum;
        }
        cholesky(root.as_mut(), all_threads())
            .map_err(|_| Error::other("the time constraint has no square root"))?;
        Ok(Mat::from_fn(
            root.nrows(),
            root.ncols(),
            |row, column| if row < column { 0.0 } else { root[(row, column)] },
        ))
    }

    /// Adds C · `white` to `fields`, where C Cᵀ has these entries inside each region.
    fn add_coloured(
        &self,
        share: &EpochShare,
        entry: impl Fn(usize, usize) -> f64 + Sync,
        white: &[f64],
        fields: &mut [f64],
    ) -> Result<()> {
        const BATCH: usize = 512;
        let cells = self.cell_count();
        for places in self.tiles().regions() {
            let size = places.len();
            let mut factor = crate::linalg::memory::zeros(size * size);
            factor.par_chunks_mut(size).enumerate().for_each(|(column, values)| {
                for row in column..size {
                    values[row] = entry(places.start + row, places.start + column);
                }
            });
            cholesky(columns_mut(&mut factor, size), all_threads()).map_err(|_| {
                Error::at_key("constraint.distance_km", "is too long for errors to be sampled")
            })?;
            for (white, fields) in white.chunks(BATCH * cells).zip(fields.chunks_mut(BATCH * cells)) {
                share.check_stop()?;
                let white = columns(white, cells).get(places.clone(), ..);
                let mut coloured = Mat::zeros(size, white.ncols());
                lower_product(coloured.as_mut(), columns(&factor, size), white, all_threads());
                for (index, field) in fields.chunks_exact_mut(cells).enumerate() {
                    for (&cell, value) in
                        self.tiles().cells[places.clone()].iter().zip(coloured.col_as_slice(index))
                    {
                        field[cell] += value;
                    }
                }
            }
        }
        Ok(())
    }
}
