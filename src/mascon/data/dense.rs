//! Full normal matrices, each a packed triangle.

use faer::Par;
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::linalg::dense::{cholesky, columns, columns_mut, lower_product};
use crate::linalg::memory;
use crate::linalg::packed::{add_packed_product, triangle};
use crate::linalg::random::{self, Stream};
use crate::mascon::cells::Stokes;
use crate::run::{ScratchBudget, ScratchStore};

/// Added in turn to the unit diagonal of a matrix that is singular, so that it has a Cholesky factor.
const RIDGES: [f64; 3] = [1e-12, 1e-9, 1e-7];

pub struct Dense {
    pub size: usize,
    pub matrices: ScratchStore<f64>,
    pub diagonals: Vec<Vec<f64>>,
    /// The file and span of each epoch.
    pub names: Vec<String>,
}

impl Dense {
    /// `fill(epoch, matrix)` writes the packed matrix and returns the right-hand side. Also returns those.
    pub fn build(
        size: usize,
        names: Vec<String>,
        budget: &ScratchBudget,
        fill: impl Fn(usize, &mut [f64]) -> Result<Vec<f64>> + Sync,
    ) -> Result<(Self, Stokes)> {
        let matrices = ScratchStore::new(triangle(size), budget.clone());
        let one = |epoch: usize| {
            matrices.write(epoch, |matrix| {
                let right_side = fill(epoch, matrix)?;
                Ok(((0..size).map(|row| matrix[triangle(row + 1) - 1]).collect(), right_side))
            })
        };
        // Each thread takes one run of epochs. Finer jobs could nest, and each would hold a whole file.
        let runs = crate::cluster::partition::even(names.len(), rayon::current_num_threads());
        let parts: Vec<Result<Vec<_>>> = runs.into_par_iter().map(|run| run.map(one).collect()).collect();
        let (diagonals, right_sides): (Vec<Vec<f64>>, Vec<Vec<f64>>) =
            parts.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().unzip();
        Ok((Self { size, matrices, diagonals, names }, Stokes::new(right_sides.concat(), 1, size)))
    }

    pub fn add_product(&self, epoch: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        self.matrices.read(epoch, |matrix| add_packed_product(matrix, self.size, source, target))
    }

    pub fn draw_noise(&self, epoch: usize, streams: impl Iterator<Item = Stream>) -> Result<Vec<f64>> {
        let size = self.size;
        let roots: Vec<f64> = self.diagonals[epoch].iter().map(|value| value.max(0.0).sqrt()).collect();
        let factor = self.matrices.read(epoch, |matrix| reversed_root(matrix, &roots))?.ok_or_else(|| {
            Error::input(format!("{}: the normal matrix is not positive semi-definite", self.names[epoch]))
        })?;
        let white: Vec<f64> = streams.flat_map(|mut stream| random::normals(&mut stream, size)).collect();
        let mut noise = vec![0.0; white.len()];
        lower_product(columns_mut(&mut noise, size), columns(&factor, size), columns(&white, size), Par::Seq);
        for noise in noise.chunks_exact_mut(size) {
            noise.reverse();
            noise.iter_mut().zip(&roots).for_each(|(value, root)| *value *= root);
        }
        Ok(noise)
    }
}

/// The Cholesky factor of a packed matrix scaled to a unit diagonal by `roots`, with its unknowns in
/// reverse order, which makes packed rows its columns.
pub fn reversed_root(matrix: &[f64], roots: &[f64]) -> Option<Vec<f64>> {
    let size = roots.len();
    let scales: Vec<f64> = roots.iter().map(|&root| if root > 0.0 { root.recip() } else { 0.0 }).collect();
    let mut factor = memory::zeros(size * size);
    for ridge in RIDGES {
        for (column, values) in factor.chunks_exact_mut(size).enumerate() {
            let row = size - 1 - column;
            let entries = matrix[triangle(row)..triangle(row + 1)].iter().zip(&scales[..=row]).rev();
            for (value, (entry, scale)) in values[column..].iter_mut().zip(entries) {
                *value = entry * scale * scales[row];
            }
            values[column] = 1.0 + ridge;
        }
        if cholesky(columns_mut(&mut factor, size), Par::Seq).is_ok() {
            return Some(factor);
        }
    }
    None
}
