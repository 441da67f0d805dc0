//! Cholesky factors in single precision, for preconditioners. They take half the memory of double ones.
//!
//! A factor is a run of column panels, each a rectangle from its diagonal block downwards. That block
//! is kept inverted, so solving needs products alone. Unknowns are factored in reverse order, which
//! turns the rows of a packed lower triangle into contiguous columns.
//!
//! For 3,717 unknowns, on one core with AVX-512, factoring runs 1.4 times and solving for one vector 1.5 times
//! as fast as faer does in single precision, and faer would store the full square.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Mat, MatMut, MatRef, Par};
use pulp::{Simd, WithSimd};

use super::dense::{NotPositive, add_product, cholesky, columns, columns_mut, product};
use super::kernel::{self, CacheLines, StridedMatrix, TALLEST};
use super::packed::triangle;
use super::simd::instruction_set;

const PANEL: usize = 48;
/// Columns that share each load and store of the vector.
const FUSED_COLUMNS: usize = 8;
/// Up to this many vectors, a solve waits on memory and matrix-matrix kernels gain nothing.
const FEW_VECTORS: usize = 3;

/// The number of values in the factor of a matrix of `size`.
pub fn factor_length(size: usize) -> usize {
    panels(size).map(|panel| panel.length()).sum()
}

#[derive(Clone, Copy)]
struct Panel {
    first: usize,
    height: usize,
    offset: usize,
}

impl Panel {
    fn length(self) -> usize {
        PANEL * self.height
    }

    fn of(self, factor: &[f32]) -> &[f32] {
        &factor[self.offset..][..self.length()]
    }
}

/// Sizes are rounded up to whole panels, so that every column is a whole number of vectors.
fn padded(size: usize) -> usize {
    size.next_multiple_of(PANEL)
}

fn panels(size: usize) -> impl DoubleEndedIterator<Item = Panel> {
    let size = padded(size);
    (0..size / PANEL).map(move |index| {
        let first = index * PANEL;
        let offset = PANEL * (index * size - first * index.saturating_sub(1) / 2);
        Panel { first, height: size - first, offset }
    })
}

/// The buffers in which one thread factors one matrix after another.
pub struct Workspace {
    size: usize,
    /// The finished columns again, as strips of 16 rows: strip s has a line for each of 16 (s + 1) columns.
    strips: CacheLines<f32>,
    /// The panel that is being factored, strip by strip.
    panel: CacheLines<f32>,
    column: Vec<f32>,
}

const STRIP: usize = 16;
/// Columns that are summed in one pass, so that a strip's part of them stays in the first-level cache.
const DEPTH: usize = 288;

fn strip_start(strip: usize) -> usize {
    STRIP * triangle(strip)
}

impl Workspace {
    pub fn new(size: usize) -> Self {
        let rows = padded(size);
        let (strips, panel) =
            (CacheLines::zeros(strip_start(rows / STRIP)), CacheLines::zeros(rows / STRIP * PANEL));
        Self { size, strips, panel, column: vec![0.0; rows] }
    }

    pub fn bytes(size: usize) -> usize {
        4 * (factor_length(size) + 2 * padded(size) * PANEL)
    }

    /// Factors a matrix whose diagonal is near one. `fill_row(i, values)` writes row `i` from its
    /// diagonal leftwards: `values[d]` is the entry in column `i − d`.
    pub fn factor(
        &mut self,
        mut fill_row: impl FnMut(usize, &mut [f32]),
        factor: &mut [f32],
    ) -> Result<(), NotPositive> {
        let size = self.size;
        for panel @ Panel { first, height, .. } in panels(size) {
            self.sum_updates(panel);
            let values = &mut self.column[..height];
            for column in 0..PANEL {
                values.fill(0.0);
                match size.checked_sub(first + column + 1) {
                    Some(row) => fill_row(row, &mut values[column..size - first]),
                    None => values[column] = 1.0,
                }
                for (values, lines) in
                    values.as_chunks::<STRIP>().0.iter().zip(self.panel.chunks_exact_mut(PANEL))
                {
                    lines[column] = std::array::from_fn(|lane| values[lane] - lines[column][lane]);
                }
            }
            self.finish_panel(panel, &mut factor[panel.offset..][..panel.length()])
                .map_err(|failure| NotPositive { pivot: size.saturating_sub(first + failure.pivot + 1) })?;
        }
        Ok(())
    }

    /// Factors the current panel, which already holds all the updates from the columns before it.
    fn finish_panel(
        &mut self,
        Panel { first, height, .. }: Panel,
        stored: &mut [f32],
    ) -> Result<(), NotPositive> {
        let mut block =
            Mat::from_fn(PANEL, PANEL, |row, column| self.panel[row / STRIP * PANEL + column][row % STRIP]);
        cholesky(block.as_mut(), Par::Seq)?;
        let mut inverse = [0.0; PANEL * PANEL];
        invert_lower_triangular(columns_mut(&mut inverse, PANEL), block.as_ref(), Par::Seq);
        for (stored, inverse) in stored.chunks_exact_mut(height).zip(inverse.chunks_exact(PANEL)) {
            stored[..PANEL].copy_from_slice(inverse);
        }
        for strip in PANEL / STRIP..height / STRIP {
            let lines = &mut self.strips[strip_start(first / STRIP + strip) + first..][..PANEL];
            lines.fill([0.0; STRIP]);
            for top in (0..PANEL).step_by(TALLEST) {
                let (rows, source) =
                    (StridedMatrix::column_major(&inverse[top..], PANEL), &self.panel[strip * PANEL..]);
                kernel::add_product(&mut lines[top..][..TALLEST], rows, &source[..top + TALLEST]);
            }
            for (line, column) in lines.iter().zip(stored.chunks_exact_mut(height)) {
                column.as_chunks_mut().0[strip] = *line;
            }
        }
        Ok(())
    }

    /// Sums the update of a panel from the finished columns to its left: `L[first.., ..first]` times the
    /// transpose of `L[first..first + PANEL, ..first]`.
    fn sum_updates(&mut self, Panel { first, height, .. }: Panel) {
        let updates = &mut self.panel[..height / STRIP * PANEL];
        updates.fill([0.0; STRIP]);
        // Each pass of the kernel reads its own rows as one run of memory.
        let (pass, mut beside) = (kernel::rows_per_pass(), [0.0; PANEL * DEPTH]);
        for start in (0..first).step_by(DEPTH) {
            let part = |strip: usize| {
                &self.strips[strip_start(first / STRIP + strip) + start..][..DEPTH.min(first - start)]
            };
            for row in 0..PANEL {
                let entries = beside[row / pass * pass * DEPTH + row % pass..].iter_mut().step_by(pass);
                entries.zip(part(row / STRIP)).for_each(|(entry, line)| *entry = line[row % STRIP]);
            }
            for (strip, updates) in updates.chunks_exact_mut(PANEL).enumerate() {
                let next = if (strip + 1) * STRIP < height { part(strip + 1) } else { &[] };
                let mut coming = next.as_flattened().chunks((STRIP * next.len() * pass / PANEL).max(1));
                for (updates, beside) in updates.chunks_exact_mut(pass).zip(beside.chunks_exact(pass * DEPTH))
                {
                    let (rows, ahead) =
                        (StridedMatrix::column_major(beside, pass), coming.next().unwrap_or_default());
                    kernel::add_product_fetching(updates, rows, part(strip), ahead);
                }
            }
        }
    }
}

/// Writes one row of D (`weight` · A + B) D in the order that [`Workspace::factor`] wants. `first` and
/// `second` are that row of A and B, and `scales` is the diagonal of D, all up to the row's diagonal entry.
pub fn scaled_sum_reversed(values: &mut [f32], weight: f64, first: &[f64], second: &[f64], scales: &[f64]) {
    // Smaller entries mean nothing beside a unit diagonal, and their products would be subnormal, and slow.
    const NEGLIGIBLE: f64 = 1e-15;
    let own = scales[scales.len() - 1];
    // This loop runs 2.8 times as fast with AVX-512 as with the instructions that every x86-64 has.
    instruction_set().dispatch(
        #[inline(always)]
        move || {
            for (((value, first), second), scale) in values.iter_mut().zip(first).zip(second).zip(scales) {
                let scaled = (weight * first + second) * scale * own;
                *value = if scaled.abs() < NEGLIGIBLE { 0.0 } else { scaled as f32 };
            }
            values.reverse();
        },
    );
}

/// Solves in place for vectors of `size` laid end to end.
pub fn solve(factor: &[f32], size: usize, vectors: &mut [f64]) {
    let (rows, count) = (padded(size), vectors.len() / size);
    in_single_precision(size, vectors, |work| {
        if count > FEW_VECTORS {
            solve_forwards(factor, columns_mut(work, rows));
            solve_backwards(factor, columns_mut(work, rows));
        } else {
            instruction_set().dispatch(FusedSolve { factor, rows, vectors: work });
        }
    });
}

/// Turns vectors of white noise into draws whose covariance is the inverse of the factored matrix.
pub fn colour(factor: &[f32], size: usize, vectors: &mut [f64]) {
    in_single_precision(size, vectors, |work| solve_backwards(factor, columns_mut(work, padded(size))));
}

/// Lets `task` change the vectors in the precision, the order and the padded length of the factor.
fn in_single_precision(size: usize, vectors: &mut [f64], task: impl FnOnce(&mut [f32])) {
    let (rows, count) = (padded(size), vectors.len() / size);
    let mut work = vec![0.0; rows * count];
    // Each vector is brought near one, since residuals can fall below the range of f32.
    let scales: Vec<f64> = vectors
        .chunks_exact(size)
        .map(|vector| vector.iter().fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs())))
        .collect();
    for ((work, vector), scale) in work.chunks_exact_mut(rows).zip(vectors.chunks_exact(size)).zip(&scales) {
        for (work, value) in work.iter_mut().zip(vector.iter().rev()) {
            *work = (value / scale) as f32;
        }
    }
    task(&mut work);
    for ((work, vector), scale) in work.chunks_exact(rows).zip(vectors.chunks_exact_mut(size)).zip(&scales) {
        for (work, value) in work.iter().zip(vector.iter_mut().rev()) {
            *value = f64::from(*work) * scale;
        }
    }
}

/// A panel's inverted diagonal block, and the rest of it.
fn split(factor: &[f32], panel: Panel) -> (MatRef<'_, f32>, MatRef<'_, f32>) {
    columns(panel.of(factor), panel.height).split_at_row(PANEL)
}

fn solve_forwards(factor: &[f32], mut vectors: MatMut<f32>) {
    let mut part = Mat::zeros(PANEL, vectors.ncols());
    for panel in panels(vectors.nrows()) {
        let (inverse, below) = split(factor, panel);
        let (mut own, rest) = vectors.rb_mut().get_mut(panel.first.., ..).split_at_row_mut(PANEL);
        product(part.rb_mut(), inverse, own.rb(), Par::Seq);
        own.copy_from(part.rb());
        add_product(rest, -1.0, below, part.rb(), Par::Seq);
    }
}

fn solve_backwards(factor: &[f32], mut vectors: MatMut<f32>) {
    let mut part = Mat::zeros(PANEL, vectors.ncols());
    for panel in panels(vectors.nrows()).rev() {
        let (inverse, below) = split(factor, panel);
        let (own, rest) = vectors.rb_mut().get_mut(panel.first.., ..).split_at_row_mut(PANEL);
        part.copy_from(own.rb());
        add_product(part.rb_mut(), -1.0, below.transpose(), rest.rb(), Par::Seq);
        product(own, inverse.transpose(), part.rb(), Par::Seq);
    }
}

struct FusedSolve<'a> {
    factor: &'a [f32],
    rows: usize,
    vectors: &'a mut [f32],
}

impl WithSimd for FusedSolve<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { factor, rows, vectors } = self;
        for panel in panels(rows) {
            let values = panel.of(factor);
            for vector in vectors.chunks_exact_mut(rows) {
                let (own, rest) = vector[panel.first..].split_at_mut(PANEL);
                let mut negated = [0.0; PANEL];
                subtract_columns(simd, values, panel.height, own, &mut negated);
                for (own, negated) in own.iter_mut().zip(negated) {
                    *own = -negated;
                }
                subtract_columns(simd, &values[PANEL..], panel.height, own, rest);
            }
        }
        // Going back starts with the panels just read, which are still in cache.
        for panel in panels(rows).rev() {
            let values = panel.of(factor);
            for vector in vectors.chunks_exact_mut(rows) {
                let (own, rest) = vector[panel.first..].split_at_mut(PANEL);
                let mut part = dot_columns(simd, &values[PANEL..], panel.height, rest);
                for (part, own) in part.iter_mut().zip(&*own) {
                    *part = own - *part;
                }
                own.copy_from_slice(&dot_columns(simd, values, panel.height, &part));
            }
        }
    }
}

/// `count` vectors from the top of each column of one fused group.
#[inline(always)]
fn column_group<S: Simd>(
    values: &[f32],
    stride: usize,
    first: usize,
    count: usize,
) -> [&[S::f32s]; FUSED_COLUMNS] {
    let mut group: [&[S::f32s]; FUSED_COLUMNS] = [&[]; FUSED_COLUMNS];
    for column in 0..FUSED_COLUMNS {
        group[column] = &S::as_simd_f32s(&values[(first + column) * stride..]).0[..count];
    }
    group
}

/// `target −= panel · weights`.
#[inline(always)]
fn subtract_columns<S: Simd>(simd: S, values: &[f32], stride: usize, weights: &[f32], target: &mut [f32]) {
    let target = S::as_mut_simd_f32s(target).0;
    for first in (0..PANEL).step_by(FUSED_COLUMNS) {
        let group = column_group::<S>(values, stride, first, target.len());
        let mut scales = [simd.splat_f32s(0.0); FUSED_COLUMNS];
        for column in 0..FUSED_COLUMNS {
            scales[column] = simd.splat_f32s(-weights[first + column]);
        }
        for lane in 0..target.len() {
            let mut sum = target[lane];
            for column in 0..FUSED_COLUMNS {
                sum = simd.mul_add_e_f32s(group[column][lane], scales[column], sum);
            }
            target[lane] = sum;
        }
    }
}

/// `panelᵀ · vector`.
#[inline(always)]
fn dot_columns<S: Simd>(simd: S, values: &[f32], stride: usize, vector: &[f32]) -> [f32; PANEL] {
    let vector = S::as_simd_f32s(vector).0;
    let mut dots = [0.0; PANEL];
    for first in (0..PANEL).step_by(FUSED_COLUMNS) {
        let group = column_group::<S>(values, stride, first, vector.len());
        let mut sums = [simd.splat_f32s(0.0); FUSED_COLUMNS];
        for lane in 0..vector.len() {
            for column in 0..FUSED_COLUMNS {
                sums[column] = simd.mul_add_e_f32s(group[column][lane], vector[lane], sums[column]);
            }
        }
        for column in 0..FUSED_COLUMNS {
            dots[first + column] = simd.reduce_sum_f32s(sums[column]);
        }
    }
    dots
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::testing::{positive_definite, relative_error};
    use crate::linalg::random;
    use crate::linalg::simd::on_each_instruction_set;

    fn factor_of(matrix: MatRef<f64>) -> Result<Vec<f32>, NotPositive> {
        let mut factor = vec![0.0; factor_length(matrix.nrows())];
        let fill = |row: usize, values: &mut [f32]| {
            for (distance, value) in values.iter_mut().enumerate() {
                *value = matrix[(row, row - distance)] as f32;
            }
        };
        Workspace::new(matrix.nrows()).factor(fill, &mut factor).map(|()| factor)
    }

    #[test]
    fn solves_to_single_precision_at_any_scale() {
        for (size, count) in [(1, 1), (48, 2), (333, 1), (333, 9)] {
            let matrix = positive_definite(size, 4);
            let mut exact = random::normals(&mut random::stream(1, "exact", 0, 0), size * count);
            exact.iter_mut().for_each(|value| *value *= 1e-60);
            let mut vectors = exact.clone();
            product(columns_mut(&mut vectors, size), matrix.as_ref(), columns(&exact, size), Par::Seq);
            on_each_instruction_set(|| {
                let mut vectors = vectors.clone();
                solve(&factor_of(matrix.as_ref()).unwrap(), size, &mut vectors);
                assert!(relative_error(&vectors, &exact) < 1e-5, "{size} x {count}");
            });
        }
    }

    #[test]
    fn a_scaled_row_is_reversed_and_loses_its_negligible_entries() {
        let mut first: Vec<f64> = (0..77).map(f64::from).collect();
        first[0] = 1e-20;
        let expected: Vec<f32> = (0..77u8).rev().map(|column| f32::from(column) * 0.75).collect();
        on_each_instruction_set(|| {
            let mut row = vec![f32::NAN; 77];
            scaled_sum_reversed(&mut row, 2.0, &first, &first, &[0.5; 77]);
            assert_eq!(row, expected);
        });
    }

    #[test]
    fn a_failure_names_the_unknown_in_the_callers_order() {
        let mut matrix = positive_definite(200, 5);
        matrix[(31, 31)] = -1.0;
        assert_eq!(factor_of(matrix.as_ref()).unwrap_err(), NotPositive { pivot: 31 });
    }
}
