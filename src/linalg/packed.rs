//! Symmetric matrices stored as their lower triangle, row after row.

use faer::{Mat, MatRef};
use pulp::{Simd, WithSimd};

use super::interleaved::InterleavedVectors;
use super::kernel::{Stride, StridedMatrix};
use super::memory;
use super::simd::instruction_set;

/// The number of values in the first `rows` rows, which is where row `rows` starts.
pub const fn triangle(rows: usize) -> usize {
    rows * (rows + 1) / 2
}

#[derive(Clone, Debug, PartialEq)]
pub struct PackedSymmetric {
    size: usize,
    values: Vec<f64>,
}

impl PackedSymmetric {
    pub fn zeros(size: usize) -> Self {
        Self { size, values: memory::zeros(triangle(size)) }
    }

    pub fn from_values(size: usize, values: Vec<f64>) -> Self {
        assert_eq!(values.len(), triangle(size));
        Self { size, values }
    }

    /// Packs the lower triangle of `matrix`.
    pub fn from_lower(matrix: MatRef<f64>) -> Self {
        let mut packed = Self::zeros(matrix.nrows());
        for_each_in_blocks(packed.size, |row, column| {
            packed.values[triangle(row) + column] = matrix[(row, column)];
        });
        packed
    }

    /// The square matrix, with both triangles filled.
    #[cfg(test)]
    pub fn to_dense(&self) -> Mat<f64> {
        unpack(&self.values, self.size)
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    pub fn into_values(self) -> Vec<f64> {
        self.values
    }

    /// Row `row` up to and including the diagonal.
    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[triangle(row)..triangle(row + 1)]
    }

    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.values[triangle(row)..triangle(row + 1)]
    }

    /// The entry at a position in either triangle.
    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.values[triangle(row.max(column)) + row.min(column)]
    }

    pub fn set(&mut self, row: usize, column: usize, value: f64) {
        self.values[triangle(row.max(column)) + row.min(column)] = value;
    }

    /// `target += self · source`, for one vector or several laid end to end.
    pub fn add_product(&self, source: &[f64], target: &mut [f64]) {
        add_packed_product(&self.values, self.size, source, target);
    }
}

/// The square form of a packed triangle, with both triangles filled.
pub fn unpack(values: &[f64], size: usize) -> Mat<f64> {
    let mut matrix = Mat::zeros(size, size);
    for_each_in_blocks(size, |row, column| {
        let value = values[triangle(row) + column];
        matrix[(row, column)] = value;
        matrix[(column, row)] = value;
    });
    matrix
}

/// Visits the lower triangle in blocks that stay in cache while they are transposed.
fn for_each_in_blocks(size: usize, mut visit: impl FnMut(usize, usize)) {
    const BLOCK: usize = 32;
    for top in (0..size).step_by(BLOCK) {
        for left in (0..=top).step_by(BLOCK) {
            for row in top..size.min(top + BLOCK) {
                for column in left..(row + 1).min(left + BLOCK) {
                    visit(row, column);
                }
            }
        }
    }
}

/// `target += matrix · source` for vectors of `size` laid end to end. Reads `matrix` from memory once.
///
/// faer has no packed product. For 3,717 unknowns and 1 or 16 vectors, on one core with AVX-512, this runs
/// about twice as fast as faer's product with the full square.
pub fn add_packed_product(matrix: &[f64], size: usize, source: &[f64], target: &mut [f64]) {
    assert_eq!(matrix.len(), triangle(size));
    assert_eq!(source.len(), target.len());
    if source.len() > FEW_VECTORS * size {
        add_product_by_blocks(matrix, size, source, target);
    } else if size > 0 {
        instruction_set().dispatch(FusedProduct { matrix, size, source, target });
    }
}

/// Up to this many vectors, the product waits on memory and matrix-matrix kernels gain nothing.
const FEW_VECTORS: usize = 3;
/// Rows that share each load and store of the vectors.
const FUSED_ROWS: usize = 4;

struct FusedProduct<'a> {
    matrix: &'a [f64],
    size: usize,
    source: &'a [f64],
    target: &'a mut [f64],
}

impl WithSimd for FusedProduct<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { matrix, size, source, target } = self;
        for top in (0..size).step_by(FUSED_ROWS) {
            let bottom = size.min(top + FUSED_ROWS);
            for (x, y) in source.chunks_exact(size).zip(target.chunks_exact_mut(size)) {
                let done = if bottom - top == FUSED_ROWS { fused_rows(simd, matrix, top, x, y) } else { 0 };
                for row in top..bottom {
                    let values = &matrix[triangle(row)..triangle(row + 1)];
                    let mut sum = values[row] * x[row];
                    for column in done..row {
                        sum += values[column] * x[column];
                        y[column] += values[column] * x[row];
                    }
                    y[row] += sum;
                }
            }
        }
    }
}

/// Applies the rows from `top`, and their mirror image, over as many whole vectors of columns as
/// lie left of the diagonal. Returns the number of those columns.
#[inline(always)]
fn fused_rows<S: Simd>(simd: S, matrix: &[f64], top: usize, x: &[f64], y: &mut [f64]) -> usize {
    let (x_lanes, rest) = S::as_simd_f64s(&x[..top]);
    let done = top - rest.len();
    let count = x_lanes.len();
    let y_lanes = &mut S::as_mut_simd_f64s(&mut y[..top]).0[..count];
    let mut rows = [x_lanes; FUSED_ROWS];
    let mut sums = [simd.splat_f64s(0.0); FUSED_ROWS];
    let mut weights = sums;
    for row in 0..FUSED_ROWS {
        rows[row] = &S::as_simd_f64s(&matrix[triangle(top + row)..][..top]).0[..count];
        weights[row] = simd.splat_f64s(x[top + row]);
    }
    for lane in 0..count {
        let mut mirrored = y_lanes[lane];
        for row in 0..FUSED_ROWS {
            let values = rows[row][lane];
            sums[row] = simd.mul_add_e_f64s(values, x_lanes[lane], sums[row]);
            mirrored = simd.mul_add_e_f64s(values, weights[row], mirrored);
        }
        y_lanes[lane] = mirrored;
    }
    for row in 0..FUSED_ROWS {
        y[top + row] += simd.reduce_sum_f64s(sums[row]);
    }
    done
}

/// Multiplies by one cache-sized block at a time, and by its mirror image.
fn add_product_by_blocks(matrix: &[f64], size: usize, source: &[f64], target: &mut [f64]) {
    const HEIGHT: usize = 96;
    const WIDTH: usize = 192;
    let source = InterleavedVectors::gather(source, size, |index| index);
    let mut sums = source.zeros(size);
    let mut corner = [0.0; HEIGHT * HEIGHT];
    for top in (0..size).step_by(HEIGHT) {
        let rows = top..size.min(top + HEIGHT);
        for left in (0..top).step_by(WIDTH) {
            let values = &matrix[triangle(top) + left..];
            let block =
                StridedMatrix { values, rows: Stride { step: top + 1, growth: 1 }, columns: Stride::even(1) };
            sums.add_mirrored_product(rows.clone(), block, left..top.min(left + WIDTH), &source);
        }
        for row in 0..rows.len() {
            for (column, &value) in matrix[triangle(top + row) + top..][..=row].iter().enumerate() {
                (corner[row * HEIGHT + column], corner[column * HEIGHT + row]) = (value, value);
            }
        }
        sums.add_product(rows.clone(), StridedMatrix::column_major(&corner, HEIGHT), rows, &source);
    }
    sums.scatter(target, |index| index, |target, sum| *target += sum);
}

#[cfg(test)]
mod tests {
    use faer::Par;

    use super::*;
    use crate::linalg::dense::testing::{positive_definite, relative_error};
    use crate::linalg::dense::{add_product, columns, columns_mut};
    use crate::linalg::random;
    use crate::linalg::simd::on_each_instruction_set;

    #[test]
    fn products_equal_the_dense_ones() {
        for (size, vectors) in [(1, 1), (5, 1), (67, 1), (70, 3), (1, 5), (501, 11)] {
            let dense = positive_definite(size, 3);
            let packed = PackedSymmetric::from_lower(dense.as_ref());
            assert!((packed.to_dense() - &dense).norm_max() < 1e-14);
            let source = random::normals(&mut random::stream(1, "source", 0, 0), size * vectors);
            let mut expected = source.clone();
            add_product(
                columns_mut(&mut expected, size),
                1.0,
                dense.as_ref(),
                columns(&source, size),
                Par::Seq,
            );
            on_each_instruction_set(|| {
                let mut found = source.clone();
                packed.add_product(&source, &mut found);
                assert!(relative_error(&found, &expected) < 1e-14, "{size} x {vectors}");
            });
        }
    }
}
