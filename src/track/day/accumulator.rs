//! The sum of a day's normal equations, block by block. Its rank-k update is nearly all of a run's arithmetic.

use faer::MatRef;

use crate::earth::time::Span;
use crate::gravity::normals::{Degrees, Normals};
use crate::linalg::dense::{add_product, add_product_lower, all_threads, columns, columns_mut};
use crate::linalg::memory;
use crate::linalg::packed::{PackedSymmetric, triangle};

/// With this many observations in a block, the update runs at the full rate of the matrix product.
pub const BLOCK_OBSERVATIONS: usize = 1024;

pub struct NormalsAccumulator {
    degrees: Degrees,
    /// Only the upper triangle is kept, whose columns are the rows of the packed form.
    matrix: Vec<f64>,
    /// From one column to the next, which keeps each on the start of a cache line if the first is.
    stride: usize,
    right_side: Vec<f64>,
    weight: f64,
}

impl NormalsAccumulator {
    pub fn new(degrees: Degrees) -> Self {
        let count = degrees.count();
        let stride = count.next_multiple_of(8);
        Self {
            degrees,
            matrix: memory::zeros(stride * count),
            stride,
            right_side: vec![0.0; count],
            weight: 1.0,
        }
    }

    /// The most that it holds, which is while it finishes.
    pub fn bytes(degrees: Degrees) -> u64 {
        (size_of::<f64>() * (degrees.count().pow(2) + triangle(degrees.count()))) as u64
    }

    /// `N += A Aᵀ` and `b += A y`. Each column of `partials` belongs to one observation. Both
    /// arguments are whitened already, so that their noise has unit variance.
    pub fn add(&mut self, partials: MatRef<f64>, observed: &[f64]) {
        self.update(1.0, partials, observed);
    }

    /// `N −= C Cᵀ` and `b −= C z`, which eliminates parameters of an arc. If Q is an orthonormal basis
    /// of their whitened partials, with a row for each observation, then `C = A Q` and `z = Qᵀ y`.
    pub fn eliminate(&mut self, coupling: MatRef<f64>, projected: &[f64]) {
        self.update(-1.0, coupling, projected);
    }

    fn update(&mut self, sign: f64, block: MatRef<f64>, values: &[f64]) {
        assert_eq!(block.shape(), (self.degrees.count(), values.len()));
        if values.is_empty() {
            return;
        }
        let square = columns_mut(&mut self.matrix, self.stride).subrows_mut(0, block.nrows());
        add_product_lower(square.transpose_mut(), sign, block, block.transpose(), all_threads());
        let right_side = columns_mut(&mut self.right_side, block.nrows());
        add_product(right_side, sign, block, columns(values, values.len()), all_threads());
    }

    /// Multiplies the finished equations by `weight`, for a noise level that is known only at the end.
    pub fn weigh(&mut self, weight: f64) {
        self.weight *= weight;
    }

    /// `apriori` is the field that was removed from the observations.
    pub fn finish(self, span: Span, apriori: Vec<f64>) -> Normals {
        let Self { degrees, matrix: upper, stride, mut right_side, weight } = self;
        let mut matrix = PackedSymmetric::zeros(degrees.count());
        for row in 0..degrees.count() {
            let sums = &upper[row * stride..];
            matrix.row_mut(row).iter_mut().zip(sums).for_each(|(value, sum)| *value = weight * sum);
        }
        right_side.iter_mut().for_each(|value| *value *= weight);
        Normals { span, degrees, matrix, right_side, apriori }
    }
}
