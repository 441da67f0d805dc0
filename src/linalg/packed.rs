//! Symmetric matrices stored as their lower triangle, row after row.

use std::ops::Range;

use bytemuck::Zeroable;
use faer::{Mat, MatRef};
use pulp::{Simd, WithSimd};

use super::interleaved::InterleavedVectors;
use super::kernel::{Stride, StridedMatrix};
use super::memory;
use super::simd::{instruction_set, prefetch};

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

/// The values of a packed triangle, however they are stored.
pub trait Entries: Copy {
    fn part(self, places: Range<usize>) -> Self;
    fn get(self, place: usize) -> f64;
    /// Asks for a value to be brought into the cache. Its place may lie beyond the end.
    fn prefetch(self, place: usize);

    /// The values, if they are stored as plain doubles.
    fn as_doubles(&self) -> Option<&[f64]> {
        None
    }

    /// Fills `values` from the place `first` on.
    #[inline(always)]
    fn copy_to(self, first: usize, values: &mut [f64]) {
        let part = self.part(first..first + values.len());
        for place in 0..values.len() {
            values[place] = part.get(place);
        }
    }
}

impl Entries for &[f64] {
    #[inline(always)]
    fn part(self, places: Range<usize>) -> Self {
        &self[places]
    }

    #[inline(always)]
    fn get(self, place: usize) -> f64 {
        self[place]
    }

    #[inline(always)]
    fn prefetch(self, place: usize) {
        prefetch(self.as_ptr().wrapping_add(place));
    }

    fn as_doubles(&self) -> Option<&[f64]> {
        Some(self)
    }
}

/// `target += matrix · source` for vectors of `size` laid end to end. Reads `matrix` from memory once.
///
/// faer has no packed product. For 3,717 unknowns and 1 or 16 vectors, on one core with AVX-512, this runs
/// about twice as fast as faer's product with the full square.
pub fn add_packed_product(matrix: &[f64], size: usize, source: &[f64], target: &mut [f64]) {
    assert_eq!(matrix.len(), triangle(size));
    add_product_of_rows(matrix, size, 0..size, source, target);
}

/// The terms of that product which some rows of the triangle and their mirror image give.
pub fn add_product_of_rows(
    matrix: impl Entries,
    size: usize,
    rows: Range<usize>,
    source: &[f64],
    target: &mut [f64],
) {
    assert_eq!(source.len(), target.len());
    if source.len() > FEW_VECTORS * size {
        add_product_by_blocks(matrix, size, rows, source, target);
    } else if size > 0 {
        instruction_set().dispatch(FusedProduct { matrix, size, rows, source, target });
    }
}

/// Up to this many vectors, the product waits on memory and matrix-matrix kernels gain nothing.
const FEW_VECTORS: usize = 3;
/// Rows that share each load and store of the vectors.
const FUSED_ROWS: usize = 4;

struct FusedProduct<'a, E> {
    matrix: E,
    size: usize,
    rows: Range<usize>,
    source: &'a [f64],
    target: &'a mut [f64],
}

impl<E: Entries> WithSimd for FusedProduct<'_, E> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { matrix, size, rows, source, target } = self;
        for top in rows.clone().step_by(FUSED_ROWS) {
            let bottom = rows.end.min(top + FUSED_ROWS);
            for (x, y) in source.chunks_exact(size).zip(target.chunks_exact_mut(size)) {
                let done = if bottom - top == FUSED_ROWS { fused_rows(simd, matrix, top, x, y) } else { 0 };
                for row in top..bottom {
                    let values = matrix.part(triangle(row)..triangle(row + 1));
                    let mut sum = values.get(row) * x[row];
                    for column in done..row {
                        sum += values.get(column) * x[column];
                        y[column] += values.get(column) * x[row];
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
fn fused_rows<S: Simd, E: Entries>(simd: S, matrix: E, top: usize, x: &[f64], y: &mut [f64]) -> usize {
    let (x_lanes, rest) = S::as_simd_f64s(&x[..top]);
    let done = top - rest.len();
    let count = x_lanes.len();
    let y_lanes = &mut S::as_mut_simd_f64s(&mut y[..top]).0[..count];
    let mut rows = [matrix; FUSED_ROWS];
    let mut sums = [simd.splat_f64s(0.0); FUSED_ROWS];
    let mut weights = sums;
    for row in 0..FUSED_ROWS {
        rows[row] = matrix.part(triangle(top + row)..triangle(top + row) + top).part(0..done);
        weights[row] = simd.splat_f64s(x[top + row]);
    }
    let next = triangle(top + FUSED_ROWS);
    for lane in 0..count {
        // The next rows are fetched as one run of memory, which the processor would see as four short ones.
        for part in 0..FUSED_ROWS {
            matrix.prefetch(next + (lane * FUSED_ROWS + part) * size_of::<S::f64s>() / 8);
        }
        let mut mirrored = y_lanes[lane];
        for row in 0..FUSED_ROWS {
            let mut values = [S::f64s::zeroed()];
            rows[row].copy_to(lane * size_of::<S::f64s>() / 8, bytemuck::cast_slice_mut(&mut values));
            sums[row] = simd.mul_add_e_f64s(values[0], x_lanes[lane], sums[row]);
            mirrored = simd.mul_add_e_f64s(values[0], weights[row], mirrored);
        }
        y_lanes[lane] = mirrored;
    }
    for row in 0..FUSED_ROWS {
        y[top + row] += simd.reduce_sum_f64s(sums[row]);
    }
    done
}

/// Multiplies by one cache-sized block at a time, and by its mirror image.
fn add_product_by_blocks(
    matrix: impl Entries,
    size: usize,
    all_rows: Range<usize>,
    source: &[f64],
    target: &mut [f64],
) {
    const HEIGHT: usize = 96;
    const WIDTH: usize = 192;
    let source = InterleavedVectors::gather(source, size, |index| index);
    let mut sums = source.zeros(size);
    let mut copy = vec![0.0; HEIGHT * WIDTH];
    for top in all_rows.clone().step_by(HEIGHT) {
        let rows = top..all_rows.end.min(top + HEIGHT);
        for left in (0..top).step_by(WIDTH) {
            let columns = left..top.min(left + WIDTH);
            let block = if let Some(values) = matrix.as_doubles() {
                let values = &values[triangle(top) + left..];
                StridedMatrix { values, rows: Stride { step: top + 1, growth: 1 }, columns: Stride::even(1) }
            } else {
                instruction_set().dispatch(
                    #[inline(always)]
                    || {
                        for (row, values) in rows.clone().zip(copy.chunks_exact_mut(columns.len())) {
                            matrix.copy_to(triangle(row) + left, values);
                        }
                    },
                );
                StridedMatrix::column_major(&copy, columns.len()).transpose()
            };
            // The next rows come from memory meanwhile, at the pace at which these are used.
            let fetched = |column: usize| triangle(rows.end) + column * HEIGHT;
            let ahead =
                matrix.as_doubles().and_then(|values| values.get(fetched(left)..fetched(columns.end)));
            sums.add_mirrored_product(rows.clone(), block, columns, &source, ahead.unwrap_or_default());
        }
        for row in 0..rows.len() {
            for column in 0..=row {
                let value = matrix.get(triangle(top + row) + top + column);
                (copy[row * HEIGHT + column], copy[column * HEIGHT + row]) = (value, value);
            }
        }
        sums.add_product(rows.clone(), StridedMatrix::column_major(&copy, HEIGHT), rows, &source);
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
                let mut in_parts = source.clone();
                for rows in [0..size / 3, size / 3..size] {
                    add_product_of_rows(packed.values(), size, rows, &source, &mut in_parts);
                }
                assert!(relative_error(&in_parts, &expected) < 1e-14, "{size} x {vectors} in parts");
            });
        }
    }
}
