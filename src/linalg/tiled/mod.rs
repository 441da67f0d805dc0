//! Square matrices kept in the layout that the multiplication kernel reads.
//!
//! A general library copies its operands into such a layout for every product, and a factorisation is
//! hundreds of products. Work that chains a Cholesky factor, a triangular solve and a symmetric product
//! converts once instead. For 1,677 unknowns, on one core with AVX-512, that chain runs 1.3 times as fast as faer's.

mod kernel;
#[cfg(test)]
mod tests;

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use faer::{Mat, MatRef, Par};
use rayon::prelude::*;

use self::kernel::{BlockTask, Entry, Operation, Part, Typed, WIDE_PANELS};
use super::dense::{NotPositive, add_scaled, cholesky, dot};
use super::kernel::CacheLines;
use super::lanes::Pack;
use super::packed::triangle;
use super::simd::instruction_set;

/// In single precision the kernels run twice as fast, and keep about seven digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Single,
    Double,
}

/// Evaluates `$body` with `$type` as the type of the numbers.
macro_rules! with_entries {
    ($precision:expr, $type:ident => $body:expr) => {
        match $precision {
            Precision::Single => {
                type $type = f32;
                $body
            }
            Precision::Double => {
                type $type = f64;
                $body
            }
        }
    };
}

impl Precision {
    fn panel_rows(self) -> usize {
        with_entries!(self, T => T::ROWS)
    }

    /// The side of a block: whole tiles, and nearly half of a 512 KiB second-level cache.
    fn block_side(self) -> usize {
        if self == Self::Single { 240 } else { 168 }
    }
}

#[derive(Clone, Copy, PartialEq)]
struct Layout {
    precision: Precision,
    size: usize,
    /// The size in whole tiles. The rows and columns that this adds hold zeros.
    padded: usize,
    side: usize,
}

/// One block, with its row and column among the blocks.
type PlacedBlock<'a> = (usize, usize, &'a mut [Pack]);

impl Layout {
    fn blocks(self) -> usize {
        self.padded.div_ceil(self.side)
    }

    fn length(self) -> usize {
        self.blocks().pow(2) * self.block_length()
    }

    /// The rows or columns in use in a block, of which only the last can be short.
    fn extent(self, block: usize) -> usize {
        self.side.min(self.padded - block * self.side)
    }

    fn block_length(self) -> usize {
        self.side * self.side / self.precision.panel_rows()
    }

    /// The packs of the panel that holds `row`, in a column of blocks.
    fn panel(self, row: usize, column: usize) -> Range<usize> {
        let block = (row / self.side * self.blocks() + column) * self.block_length();
        let start = block + row % self.side / self.precision.panel_rows() * self.side;
        start..start + self.side
    }

    /// Visits the lower triangle in pieces of rows, a panel at a time, which then stays in the first-level cache.
    fn for_lower_pieces(self, mut visit: impl FnMut(usize, Range<usize>)) {
        for top in (0..self.size).step_by(self.precision.panel_rows()) {
            for left in (0..=top).step_by(self.side) {
                for row in top..self.size.min(top + self.precision.panel_rows()) {
                    visit(row, left..(row + 1).min(left + self.side));
                }
            }
        }
    }

    /// Applies `operation` to each block, on all threads.
    fn apply<'a>(self, blocks: &mut [PlacedBlock], operation: impl Fn(usize, usize) -> Operation<'a> + Sync) {
        let run = |&mut (row, column, ref mut target): &mut PlacedBlock| {
            let (rows, columns) = (self.extent(row), self.extent(column));
            let task =
                BlockTask { operation: operation(row, column), target, rows, columns, stride: self.side };
            with_entries!(self.precision, T => instruction_set().dispatch(Typed(task, T::default())));
        };
        if blocks.len() > 1 && rayon::current_num_threads() > 1 {
            blocks.par_iter_mut().for_each(run);
        } else {
            blocks.iter_mut().for_each(run);
        }
    }

    /// Replaces the lower triangle of the block on the diagonal at `step` by its Cholesky factor.
    fn factor_block<T: Entry>(self, step: usize, block: &mut [Pack]) -> Result<(), NotPositive> {
        let (first, extent) = (step * self.side, self.extent(step));
        let block: &mut [T] = cast_slice_mut(block);
        let place =
            |row: usize, column: usize| (row / T::ROWS * self.side + column) * T::ROWS + row % T::ROWS;
        let mut square = Mat::<f64>::from_fn(extent, extent, |row, column| block[place(row, column)].into());
        (self.size - first..extent).for_each(|padding| square[(padding, padding)] = 1.0);
        cholesky(square.as_mut(), Par::Seq).map_err(|failed| NotPositive { pivot: first + failed.pivot })?;
        for column in 0..extent {
            (column..extent).for_each(|row| block[place(row, column)] = T::rounded(square[(row, column)]));
        }
        Ok(())
    }
}

/// Of a symmetric or triangular matrix only the lower triangle counts; the rest is left undefined.
pub struct Tiled {
    layout: Layout,
    /// The blocks, row by row.
    storage: CacheLines<f64>,
}

impl Tiled {
    pub fn zeros(size: usize, precision: Precision) -> Self {
        let padded = size.max(1).next_multiple_of(WIDE_PANELS * precision.panel_rows());
        let layout = Layout { precision, size, padded, side: precision.block_side().min(padded) };
        Self { layout, storage: CacheLines::zeros(layout.length()) }
    }

    pub fn from_dense(matrix: MatRef<f64>, precision: Precision) -> Self {
        let mut tiled = Self::zeros(matrix.nrows(), precision);
        for (row, values) in matrix.row_iter().enumerate() {
            tiled.write_row(row, &values.iter().copied().collect::<Vec<_>>());
        }
        tiled
    }

    pub fn transposed(&self) -> Self {
        let mut square = Mat::zeros(self.size(), self.size());
        (0..self.size()).for_each(|row| self.read_row(row, square.col_as_slice_mut(row)));
        Self::from_dense(square.as_ref(), self.precision())
    }

    pub fn precision(&self) -> Precision {
        self.layout.precision
    }

    pub fn size(&self) -> usize {
        self.layout.size
    }

    pub fn copy_from(&mut self, other: &Self) {
        assert!(self.layout == other.layout);
        self.values_mut().copy_from_slice(other.values());
    }

    pub fn clear(&mut self) {
        self.values_mut().fill(Pack::ZERO);
    }

    /// Reads the first entries of a row, as many as `values` holds.
    pub fn read_row(&self, row: usize, values: &mut [f64]) {
        let side = self.layout.side;
        values
            .chunks_mut(side)
            .enumerate()
            .for_each(|(block, values)| self.read_piece(row, block * side, values));
    }

    /// Writes the first entries of a row.
    pub fn write_row(&mut self, row: usize, values: &[f64]) {
        let side = self.layout.side;
        values
            .chunks(side)
            .enumerate()
            .for_each(|(block, values)| self.write_piece(row, block * side, values));
    }

    /// Sets the lower triangle to the sum of packed triangles, which is rounded once.
    pub fn unpack_sum(&mut self, terms: &[&[f64]]) {
        let mut sum = Vec::with_capacity(self.layout.side);
        self.layout.for_lower_pieces(|row, columns| {
            let places = triangle(row) + columns.start..triangle(row) + columns.end;
            terms[0][places.clone()].clone_into(&mut sum);
            terms[1..].iter().for_each(|term| add_scaled(&mut sum, 1.0, &term[places.clone()]));
            self.write_piece(row, columns.start, &sum);
        });
    }

    /// Copies the lower triangle into a packed one.
    pub fn pack(&self, packed: &mut [f64]) {
        self.layout.for_lower_pieces(|row, columns| {
            self.read_piece(row, columns.start, &mut packed[triangle(row)..][columns]);
        });
    }

    /// `target += self · vector`, with sums in double precision.
    pub fn add_times_vector(&self, vector: &[f64], target: &mut [f64]) {
        #[inline(always)]
        fn by_panels<T: Entry, const ROWS: usize>(matrix: &Tiled, vector: &[f64], target: &mut [f64]) {
            for (column, vector) in vector.chunks(matrix.layout.side).enumerate() {
                for (panel, target) in target.chunks_mut(ROWS).enumerate() {
                    let mut sums = [0.0; ROWS];
                    let entries: &[T] =
                        cast_slice(&matrix.values()[matrix.layout.panel(panel * ROWS, column)]);
                    for (value, line) in vector.iter().zip(entries.as_chunks::<ROWS>().0) {
                        for lane in 0..ROWS {
                            sums[lane] += value * line[lane].into();
                        }
                    }
                    target.iter_mut().zip(sums).for_each(|(target, sum)| *target += sum);
                }
            }
        }
        instruction_set().dispatch(
            #[inline(always)]
            || with_entries!(self.precision(), T => by_panels::<T, { T::ROWS }>(self, vector, target)),
        );
    }

    /// Replaces the lower triangle by its Cholesky factor.
    pub fn cholesky(&mut self) -> Result<(), NotPositive> {
        let layout = self.layout;
        for step in 0..layout.blocks() {
            let (mut column, mut later) = self.split(step, |row, column| row >= column);
            let ((_, _, factor), below) = column.split_first_mut().expect("a column has a diagonal block");
            with_entries!(layout.precision, T => layout.factor_block::<T>(step, factor))?;
            let factor = &**factor;
            layout.apply(below, |_, _| Operation::Solve { factor });
            let (solved, depth) = (|row: usize| &*column[row - step].2, layout.extent(step));
            layout.apply(&mut later, |row, column| {
                let part = if row == column { Part::LowerTriangle } else { Part::Whole };
                Operation::AddProduct { scale: -1.0, left: solved(row), right: solved(column), depth, part }
            });
        }
        Ok(())
    }

    /// `self = self · factor⁻ᵀ`: solves with the lower triangle of `factor` for each row.
    pub fn solve_rows(&mut self, factor: &Self) {
        self.solve_blocks(factor, |_, _| true);
    }

    /// The diagonal of `(factor · factorᵀ)⁻¹`, as sums of squares. `self` is overwritten.
    pub fn inverse_diagonal(&mut self, factor: &Self) -> Vec<f64> {
        let mut values = vec![0.0; self.size()];
        self.clear();
        (0..self.size()).for_each(|row| self.write_piece(row, row, &[1.0]));
        self.solve_blocks(factor, |row, step| row <= step);
        let square_sum = |row: usize| {
            self.read_row(row, &mut values);
            dot(&values[row..], &values[row..])
        };
        (0..self.size()).map(square_sum).collect()
    }

    /// `self += left · rightᵀ`.
    pub fn add_product(&mut self, left: &Self, right: &Self) {
        self.add_blocks(1.0, left, right, Part::Whole);
    }

    /// `self −= rows · rowsᵀ`, in the lower triangle.
    pub fn subtract_gram(&mut self, rows: &Self) {
        self.add_blocks(-1.0, rows, rows, Part::LowerTriangle);
    }

    /// Reads entries of a row from the column `first` on, all of which lie in one block.
    fn read_piece(&self, row: usize, first: usize, values: &mut [f64]) {
        let side = self.layout.side;
        let packs = &self.values()[self.layout.panel(row, first / side)][first % side..];
        with_entries!(self.precision(), T => {
            for (value, line) in values.iter_mut().zip(cast_slice::<_, [T; T::ROWS]>(packs)) {
                *value = Into::<f64>::into(line[row % T::ROWS]);
            }
        });
    }

    fn write_piece(&mut self, row: usize, first: usize, values: &[f64]) {
        let layout = self.layout;
        let packs = &mut self.values_mut()[layout.panel(row, first / layout.side)][first % layout.side..];
        with_entries!(layout.precision, T => {
            for (&value, line) in values.iter().zip(cast_slice_mut::<_, [T; T::ROWS]>(packs)) {
                line[row % T::ROWS] = T::rounded(value);
            }
        });
    }

    /// `begun(row, step)` is false while a row of blocks holds only zeros up to that step, and can be skipped.
    fn solve_blocks(&mut self, factor: &Self, begun: impl Fn(usize, usize) -> bool) {
        let layout = self.layout;
        assert!(layout == factor.layout);
        for step in 0..layout.blocks() {
            let (mut solved, mut later) = self.split(step, |row, _| begun(row, step));
            layout.apply(&mut solved, |_, _| Operation::Solve { factor: factor.block(step, step) });
            layout.apply(&mut later, |row, column| {
                let (left, right) = (&*solved[row].2, factor.block(column, step));
                Operation::AddProduct {
                    scale: -1.0,
                    left,
                    right,
                    depth: layout.extent(step),
                    part: Part::Whole,
                }
            });
        }
    }

    fn add_blocks(&mut self, scale: f64, left: &Self, right: &Self, part: Part) {
        let layout = self.layout;
        assert!(layout == left.layout && layout == right.layout);
        let mut targets: Vec<PlacedBlock> =
            self.placed().filter(|(row, column, _)| part == Part::Whole || row >= column).collect();
        for step in 0..layout.blocks() {
            layout.apply(&mut targets, |row, column| {
                let (left, right) = (left.block(row, step), right.block(column, step));
                let part = if row == column { part } else { Part::Whole };
                Operation::AddProduct { scale, left, right, depth: layout.extent(step), part }
            });
        }
    }

    /// The `wanted` blocks of the column `step`, and those of the later columns.
    fn split(
        &mut self,
        step: usize,
        wanted: impl Fn(usize, usize) -> bool,
    ) -> (Vec<PlacedBlock<'_>>, Vec<PlacedBlock<'_>>) {
        let blocks = self.placed().filter(|&(row, column, _)| column >= step && wanted(row, column));
        blocks.partition(|&(_, column, _)| column == step)
    }

    fn placed(&mut self) -> impl Iterator<Item = PlacedBlock<'_>> {
        let (blocks, length) = (self.layout.blocks(), self.layout.block_length());
        let chunks = self.values_mut().chunks_exact_mut(length).enumerate();
        chunks.map(move |(index, block)| (index / blocks, index % blocks, block))
    }

    fn block(&self, row: usize, column: usize) -> &[Pack] {
        let length = self.layout.block_length();
        &self.values()[(row * self.layout.blocks() + column) * length..][..length]
    }

    fn values(&self) -> &[Pack] {
        cast_slice(&self.storage)
    }

    fn values_mut(&mut self) -> &mut [Pack] {
        cast_slice_mut(&mut self.storage)
    }
}

impl Clone for Tiled {
    fn clone(&self) -> Self {
        let mut copy = Self::zeros(self.size(), self.precision());
        copy.copy_from(self);
        copy
    }
}
