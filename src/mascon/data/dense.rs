//! Full normal matrices, each a packed triangle in two halves of single precision.

use faer::Par;
use rayon::prelude::*;

use crate::error::{Error, Result};
use crate::linalg::dense::{cholesky, columns, columns_mut, lower_product};
use crate::linalg::memory;
use crate::linalg::packed::{PackedSymmetric, triangle};
use crate::linalg::random::{self, Stream};
use crate::linalg::split::SplitMatrix;
use crate::mascon::cells::Stokes;
use crate::run::{ScratchBudget, ScratchStore};

/// Added in turn to the unit diagonal of a matrix that is singular, so that it has a Cholesky factor.
const RIDGES: [f64; 3] = [1e-12, 1e-9, 1e-7];

pub struct Dense {
    pub size: usize,
    /// The words of each epoch's [`SplitMatrix`].
    pub matrices: ScratchStore<f32>,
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
        let matrices = ScratchStore::new(SplitMatrix::length(size), budget.clone());
        let in_turn = |run: std::ops::Range<usize>| {
            let mut matrix = memory::zeros(triangle(size));
            let one = |epoch: usize| {
                let right_side = fill(epoch, &mut matrix)?;
                matrices.write(epoch, |words| {
                    SplitMatrix::store(&matrix, size, words);
                    Ok((SplitMatrix::new(words, size).diagonal(), right_side))
                })
            };
            run.map(one).collect()
        };
        // Each thread takes one run of epochs. Finer jobs could nest, and each would hold a whole file.
        let runs = crate::cluster::partition::even(names.len(), rayon::current_num_threads());
        let parts: Vec<Result<Vec<_>>> = runs.into_par_iter().map(in_turn).collect();
        let (diagonals, right_sides): (Vec<Vec<f64>>, Vec<Vec<f64>>) =
            parts.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().unzip();
        Ok((Self { size, matrices, diagonals, names }, Stokes::new(right_sides.concat(), 1, size)))
    }

    pub fn read<R>(&self, epoch: usize, visit: impl FnOnce(SplitMatrix) -> R) -> Result<R> {
        self.matrices.read(epoch, |words| visit(SplitMatrix::new(words, self.size)))
    }

    /// A copy in double precision.
    pub fn matrix(&self, epoch: usize) -> Result<PackedSymmetric> {
        let mut copy = PackedSymmetric::zeros(self.size);
        self.read(epoch, |matrix| matrix.add_to(1.0, 0, copy.values_mut()))?;
        Ok(copy)
    }

    pub fn draw_noise(&self, epoch: usize, streams: impl Iterator<Item = Stream>) -> Result<Vec<f64>> {
        let size = self.size;
        let roots: Vec<f64> = self.diagonals[epoch].iter().map(|value| value.max(0.0).sqrt()).collect();
        let factor = reversed_root(self.matrix(epoch)?.values(), &roots).ok_or_else(|| {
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
