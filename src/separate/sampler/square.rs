//! The small matrices of one cell. Rows have a fixed width, so that row operations need no loop.
//!
//! They are written by hand because their size is known only at run time. With 7 factors, the algebra of one
//! leapfrog step takes 0.85 µs here, 1.7 µs with nalgebra's `DMatrix` and 2.8 µs with its `SMatrix` padded to
//! 12 (AMD Zen 5). A 7 × 7 `SMatrix` takes 0.6 µs, but would need a copy of the sampler for each of eleven
//! sizes, to gain about 1 % of an iteration.

use std::ops::{Index, IndexMut};

use super::model::MAX_FACTORS;
use crate::linalg::lanes::Pack;

type Line = [f64; MAX_FACTORS];

/// Entries outside `size` × `size` are zero.
#[derive(Clone, Debug)]
pub struct Square {
    pub size: usize,
    lines: [Line; MAX_FACTORS],
}

#[inline(always)]
fn add_line(target: &mut Line, scale: f64, source: &Line) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += scale * source;
    }
}

/// Where entry (i, j ≤ i) lies in a lower triangle stored by rows.
#[inline(always)]
pub const fn packed(i: usize, j: usize) -> usize {
    i * (i + 1) / 2 + j
}

impl Square {
    pub fn from_fn(size: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut lines = [[0.0; MAX_FACTORS]; MAX_FACTORS];
        for (i, line) in lines[..size].iter_mut().enumerate() {
            for (j, value) in line[..size].iter_mut().enumerate() {
                *value = entry(i, j);
            }
        }
        Self { size, lines }
    }

    pub fn scaled_identity(size: usize, scale: f64) -> Self {
        Self::from_fn(size, |i, j| if i == j { scale } else { 0.0 })
    }

    /// The symmetric matrix whose packed lower triangle is in one lane of `packs`.
    pub fn from_lane(size: usize, packs: &[Pack], lane: usize) -> Self {
        Self::from_fn(size, |i, j| packs[packed(i.max(j), i.min(j))].0[lane])
    }

    /// Writes the lower triangle, packed.
    pub fn to_lane(&self, packs: &mut [Pack], lane: usize) {
        for i in 0..self.size {
            for j in 0..=i {
                packs[packed(i, j)].0[lane] = self[(i, j)];
            }
        }
    }

    pub fn transposed(&self) -> Self {
        Self::from_fn(self.size, |i, j| self[(j, i)])
    }

    /// `self += scale · other`.
    pub fn add(&mut self, scale: f64, other: &Self) {
        for (line, source) in self.lines.iter_mut().zip(&other.lines[..self.size]) {
            add_line(line, scale, source);
        }
    }

    pub fn times(&self, right: &Self) -> Self {
        let mut lines = [[0.0; MAX_FACTORS]; MAX_FACTORS];
        for (line, left) in lines.iter_mut().zip(&self.lines[..self.size]) {
            let mut sum = [0.0; MAX_FACTORS];
            for (&scale, source) in left.iter().zip(&right.lines[..self.size]) {
                add_line(&mut sum, scale, source);
            }
            *line = sum;
        }
        Self { size: self.size, lines }
    }

    /// `self · selfᵀ`, symmetric to the bit.
    pub fn squared(&self) -> Self {
        self.times(&self.transposed())
    }

    /// `by · self · byᵀ` of a symmetric matrix, symmetric to the bit.
    pub fn transformed(&self, by: &Self) -> Self {
        let product = by.times(self).times(&by.transposed());
        Self::from_fn(self.size, |i, j| product[(i.max(j), i.min(j))])
    }

    /// The transpose of the Cholesky factor; it holds NaN if the matrix is not positive definite.
    pub fn upper_root(&self) -> Self {
        let mut root = Self { size: self.size, lines: [[0.0; MAX_FACTORS]; MAX_FACTORS] };
        for i in 0..self.size {
            let mut line = self.lines[i];
            for above in &root.lines[..i] {
                add_line(&mut line, -above[i], above);
            }
            let scale = 1.0 / line[i].sqrt();
            root.lines[i] = std::array::from_fn(|j| if j < i { 0.0 } else { line[j] * scale });
        }
        root
    }

    /// `self⁻¹ · right` for an upper triangular `self`.
    pub fn solve_upper(&self, mut right: Self) -> Self {
        for i in (0..self.size).rev() {
            let mut line = right.lines[i];
            for j in i + 1..self.size {
                add_line(&mut line, -self[(i, j)], &right.lines[j]);
            }
            let scale = 1.0 / self[(i, i)];
            right.lines[i] = line.map(|value| value * scale);
        }
        right
    }

    /// `self⁻¹ · right` without pivoting, which suits a `self` near the identity.
    pub fn solve(mut self, mut right: Self) -> Self {
        for i in 0..self.size {
            let (pivot_line, right_line) = (self.lines[i], right.lines[i]);
            let inverse = -1.0 / pivot_line[i];
            for below in i + 1..self.size {
                let scale = self[(below, i)] * inverse;
                add_line(&mut self.lines[below], scale, &pivot_line);
                add_line(&mut right.lines[below], scale, &right_line);
            }
        }
        self.solve_upper(right)
    }
}

impl Index<(usize, usize)> for Square {
    type Output = f64;

    #[inline(always)]
    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.lines[i][j]
    }
}

impl IndexMut<(usize, usize)> for Square {
    #[inline(always)]
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.lines[i][j]
    }
}
