//! Vectors side by side, eight to a cache line, for products with blocks of a matrix.
//!
//! `packed` needs this layout, because faer cannot read a block of a packed triangle. On plain blocks of
//! 120 x 120 it does not win with AVX-512, where faer's product runs about 1.2 times as fast on one core.

use std::ops::Range;

use super::kernel::{self, CacheLines, StridedMatrix};

const LANES: usize = 8;

pub struct InterleavedVectors {
    length: usize,
    /// The first eight vectors, entry by entry, then the next eight.
    lines: CacheLines<f64>,
}

impl InterleavedVectors {
    /// Takes vectors of `length` laid end to end. Entry i of each is read from its place `order(i)`.
    pub fn gather(vectors: &[f64], length: usize, order: impl Fn(usize) -> usize) -> Self {
        let mut lines = CacheLines::<f64>::zeros((vectors.len() / length).div_ceil(LANES) * length);
        for (lines, vectors) in lines.chunks_exact_mut(length).zip(vectors.chunks(LANES * length)) {
            // Spare lanes repeat the last vector.
            let last = vectors.len() / length - 1;
            let vectors: [&[f64]; LANES] =
                std::array::from_fn(|lane| &vectors[lane.min(last) * length..][..length]);
            for (index, line) in lines.iter_mut().enumerate() {
                let place = order(index);
                *line = std::array::from_fn(|lane| vectors[lane][place]);
            }
        }
        Self { length, lines }
    }

    /// The same number of vectors, filled with zeros and of another length.
    pub fn zeros(&self, length: usize) -> Self {
        Self { length, lines: CacheLines::zeros(self.lines.len() / self.length * length) }
    }

    /// Reads each vector as a table with rows of `width`, and stores that table column by column.
    pub fn transposed(&self, width: usize) -> Self {
        let mut sorted = self.zeros(self.length);
        for (sorted, table) in
            sorted.lines.chunks_exact_mut(self.length).zip(self.lines.chunks_exact(self.length))
        {
            for (column, sorted) in sorted.chunks_exact_mut(self.length / width).enumerate() {
                sorted.iter_mut().zip(table.chunks_exact(width)).for_each(|(line, row)| *line = row[column]);
            }
        }
        sorted
    }

    /// The reverse of [`Self::gather`]. `put` gets each place and the value for it.
    pub fn scatter(&self, vectors: &mut [f64], order: impl Fn(usize) -> usize, put: impl Fn(&mut f64, f64)) {
        for (lines, vectors) in
            self.lines.chunks_exact(self.length).zip(vectors.chunks_mut(LANES * self.length))
        {
            // A few lines at a time stay in cache while each vector takes its lane.
            for (first, lines) in (0..).step_by(64).zip(lines.chunks(64)) {
                for (lane, vector) in (0..LANES).zip(vectors.chunks_exact_mut(self.length)) {
                    (first..).zip(lines).for_each(|(index, line)| put(&mut vector[order(index)], line[lane]));
                }
            }
        }
    }

    /// `self[rows] += block · source[columns]`, for each vector and its counterpart in `source`.
    pub fn add_product(
        &mut self,
        rows: Range<usize>,
        block: StridedMatrix<f64>,
        columns: Range<usize>,
        source: &Self,
    ) {
        for (target, source) in
            self.lines.chunks_exact_mut(self.length).zip(source.lines.chunks_exact(source.length))
        {
            kernel::add_product(&mut target[rows.clone()], block, &source[columns.clone()]);
        }
    }

    /// The same for a block of a symmetric matrix and, unless it lies on the diagonal, for its mirror image.
    /// Meanwhile `ahead` is brought into the cache, which spares few vectors most of their wait for the next block.
    pub fn add_mirrored_product(
        &mut self,
        rows: Range<usize>,
        block: StridedMatrix<f64>,
        columns: Range<usize>,
        source: &Self,
        ahead: &[f64],
    ) {
        let products = self.lines.len() / self.length * if rows == columns { 1 } else { 2 };
        let mut ahead = ahead.chunks(ahead.len().div_ceil(products.max(1)).max(1));
        let mut add = |rows: &Range<usize>, block: StridedMatrix<f64>, columns: &Range<usize>| {
            for (target, source) in
                self.lines.chunks_exact_mut(self.length).zip(source.lines.chunks_exact(source.length))
            {
                let (target, source) = (&mut target[rows.clone()], &source[columns.clone()]);
                kernel::add_product_fetching(target, block, source, ahead.next().unwrap_or_default());
            }
        };
        add(&rows, block, &columns);
        if rows != columns {
            add(&columns, block.transpose(), &rows);
        }
    }
}
