//! A matrix product that reads its operands where they are, without copying them first.
//!
//! A general product copies both operands into panels on every call, which costs as much as the sums when
//! the blocks are small or the matrix is a packed triangle. Here one operand is kept as cache lines, and
//! the other is read where it lies, one number at a time. `packed` and `single_factor` say what that gains
//! over faer.

use std::hint::black_box;
use std::ops::{Deref, DerefMut};

use bytemuck::{Pod, Zeroable};
use pulp::{Simd, WithSimd};

use super::memory;
use super::simd::{instruction_set, prefetch};

/// With AVX-512 one pass keeps this many lines of sums in registers. With AVX2 it keeps half as many.
pub const TALLEST: usize = 12;

pub trait Real: Pod + Default {
    /// As many of these numbers as fill a cache line of 64 bytes.
    type Line: Pod;
    type Vector<S: Simd>: Pod;

    fn splat<S: Simd>(simd: S, value: Self) -> Self::Vector<S>;
    fn mul_add<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;
}

macro_rules! real {
    ($type:ty, $lanes:literal, $vector:ident, $splat:ident, $mul_add:ident) => {
        impl Real for $type {
            type Line = [$type; $lanes];
            type Vector<S: Simd> = S::$vector;

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$vector {
                simd.$splat(value)
            }

            #[inline(always)]
            fn mul_add<S: Simd>(simd: S, a: S::$vector, b: S::$vector, c: S::$vector) -> S::$vector {
                simd.$mul_add(a, b, c)
            }
        }
    };
}

real!(f32, 16, f32s, splat_f32s, mul_add_e_f32s);
real!(f64, 8, f64s, splat_f64s, mul_add_e_f64s);

/// An array whose elements each fill one cache line, and are aligned to it.
pub struct CacheLines<T> {
    values: Vec<T>,
    first: usize,
}

impl<T: Real> CacheLines<T> {
    const LANES: usize = 64 / size_of::<T>();

    pub fn zeros(count: usize) -> Self {
        let mut values: Vec<T> = memory::zeros((count + 1) * Self::LANES);
        let first = values.as_ptr().align_offset(64) % Self::LANES;
        values.truncate(first + count * Self::LANES);
        Self { values, first }
    }
}

impl<T: Real> Deref for CacheLines<T> {
    type Target = [T::Line];

    fn deref(&self) -> &[T::Line] {
        bytemuck::cast_slice(&self.values[self.first..])
    }
}

impl<T: Real> DerefMut for CacheLines<T> {
    fn deref_mut(&mut self) -> &mut [T::Line] {
        bytemuck::cast_slice_mut(&mut self.values[self.first..])
    }
}

/// Offsets that start at 0. The first gap is `step`, and each later gap is `growth` longer than the one
/// before, as between the rows of a packed triangle.
#[derive(Clone, Copy)]
pub struct Stride {
    pub step: usize,
    pub growth: usize,
}

impl Stride {
    pub const fn even(step: usize) -> Self {
        Self { step, growth: 0 }
    }

    #[inline(always)]
    fn at(self, index: usize) -> usize {
        index * self.step + index * index.saturating_sub(1) / 2 * self.growth
    }
}

/// A matrix whose entry (i, k) is `values[rows.at(i) + columns.at(k)]`.
#[derive(Clone, Copy)]
pub struct StridedMatrix<'a, T> {
    pub values: &'a [T],
    pub rows: Stride,
    pub columns: Stride,
}

impl<'a, T> StridedMatrix<'a, T> {
    pub fn column_major(values: &'a [T], height: usize) -> Self {
        Self { values, rows: Stride::even(1), columns: Stride::even(height) }
    }

    pub fn transpose(self) -> Self {
        Self { values: self.values, rows: self.columns, columns: self.rows }
    }
}

/// `target[i] += Σ_k block(i, k) · source[k]`, lane by lane.
pub fn add_product<T: Real>(target: &mut [T::Line], block: StridedMatrix<T>, source: &[T::Line]) {
    add_product_fetching(target, block, source, &[]);
}

/// The same, while `ahead` is brought into the second-level cache at an even pace. Asked for all at once,
/// it would fill the queue of cache misses and stall the sums.
pub fn add_product_fetching<T: Real>(
    target: &mut [T::Line],
    block: StridedMatrix<T>,
    source: &[T::Line],
    ahead: &[T],
) {
    if let (Some(row), Some(column)) = (target.len().checked_sub(1), source.len().checked_sub(1)) {
        assert!(block.rows.at(row) + block.columns.at(column) < block.values.len());
        instruction_set().dispatch(Product { target, block, source, ahead });
    }
}

/// The lines that one pass sums on this processor.
pub fn rows_per_pass() -> usize {
    #[cfg(target_arch = "x86_64")]
    if matches!(instruction_set(), pulp::Arch::V4(_)) {
        return TALLEST;
    }
    TALLEST / 2
}

/// Made by [`add_product_fetching`] alone, which has checked that the block holds every entry.
struct Product<'a, T: Real> {
    target: &'a mut [T::Line],
    block: StridedMatrix<'a, T>,
    source: &'a [T::Line],
    ahead: &'a [T],
}

impl<T: Real> WithSimd for Product<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match 64 / size_of::<T::Vector<S>>() {
            1 => self.by_passes::<S, 1, TALLEST>(simd),
            2 => self.by_passes::<S, 2, { TALLEST / 2 }>(simd),
            4 => self.by_passes::<S, 4, { TALLEST / 2 }>(simd),
            8 => self.by_passes::<S, 8, 2>(simd),
            _ => self.by_passes::<S, 16, 2>(simd),
        }
    }
}

impl<T: Real> Product<'_, T> {
    /// A line is `VECTORS` vectors, and a pass sums `ROWS` lines.
    #[inline(always)]
    fn by_passes<S: Simd, const VECTORS: usize, const ROWS: usize>(self, simd: S) {
        let Self { target, block, source, ahead } = self;
        let pace = size_of_val(ahead).div_ceil(target.len().div_ceil(ROWS) * source.len());
        let mut fetched: *const u8 =
            if ahead.is_empty() { source.as_ptr().cast() } else { ahead.as_ptr().cast() };
        let last = target.len() - 1;
        let (whole, rest) = target.as_chunks_mut::<ROWS>();
        // A short pass repeats its last row, and drops those sums.
        let mut short = [T::Line::zeroed(); ROWS];
        if !rest.is_empty() {
            short[..rest.len()].copy_from_slice(rest);
        }
        for (pass, lines) in whole.iter_mut().chain((!rest.is_empty()).then_some(&mut short)).enumerate() {
            let mut starts = [block.values.as_ptr(); ROWS];
            for row in 0..ROWS {
                starts[row] = starts[row].wrapping_add(block.rows.at((pass * ROWS + row).min(last)));
            }
            // Hiding how the rows' starts come about keeps the compiler from spending registers on it.
            let starts = black_box(starts);
            let mut sums = [[T::Vector::<S>::zeroed(); VECTORS]; ROWS];
            bytemuck::cast_slice_mut(sums.as_flattened_mut()).copy_from_slice(lines);
            let (mut column, mut step) = (0, block.columns.step);
            for line in source {
                let mut lanes = [T::Vector::<S>::zeroed(); VECTORS];
                bytemuck::cast_slice_mut(&mut lanes)[0] = *line;
                for row in 0..ROWS {
                    // SAFETY: places rise with the row and the column, and the last of all lies inside.
                    let entry = T::splat(simd, unsafe { *starts[row].add(column) });
                    for vector in 0..VECTORS {
                        sums[row][vector] = T::mul_add(simd, entry, lanes[vector], sums[row][vector]);
                    }
                }
                prefetch(fetched);
                fetched = fetched.wrapping_add(pace);
                column += step;
                step += block.columns.growth;
            }
            lines.copy_from_slice(bytemuck::cast_slice(sums.as_flattened()));
        }
        if !rest.is_empty() {
            rest.copy_from_slice(&short[..rest.len()]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::simd::on_each_instruction_set;

    #[test]
    fn every_width_of_vector_sums_a_block_of_a_packed_triangle_exactly() {
        let values: Vec<f64> = (0..900).map(|at| f64::from(at % 17) - 8.0).collect();
        let block =
            StridedMatrix { values: &values, rows: Stride { step: 9, growth: 1 }, columns: Stride::even(1) };
        let source: Vec<[f64; 8]> =
            (0..13).map(|k| std::array::from_fn(|lane| f64::from(k) - lane as f64)).collect();
        for (block, is_transposed) in [(block, false), (block.transpose(), true)] {
            let entry = |i: usize, k: usize| {
                let (i, k) = if is_transposed { (k, i) } else { (i, k) };
                values[(9..9 + i).sum::<usize>() + k]
            };
            let line = |i| {
                std::array::from_fn(|lane| 1.0 + (0..13).map(|k| entry(i, k) * source[k][lane]).sum::<f64>())
            };
            let expected: Vec<[f64; 8]> = (0..19).map(line).collect();
            on_each_instruction_set(|| {
                let mut found = vec![[1.0; 8]; 19];
                add_product_fetching(&mut found, block, &source, &values);
                assert_eq!(found, expected);
            });
        }
    }
}
