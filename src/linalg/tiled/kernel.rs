//! Products and triangular solves on single blocks.
//!
//! A block is a run of panels, and a panel is its columns one after another, each of which fills a cache line: eight
//! rows in double precision, or sixteen in single. A tile of sums, six columns of one panel (three with AVX-512),
//! stays in the registers for the whole depth of a product. Every operation is a fused multiply-add, so all
//! processors give the same bits.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use crate::linalg::kernel::Real;
use crate::linalg::lanes::Pack;
use crate::linalg::simd::prefetch;

const COLUMNS: usize = 6;
pub const WIDE_PANELS: usize = 3;

/// A number of which tiles are made.
pub trait Entry: Real + Into<f64> {
    /// The rows of a panel.
    const ROWS: usize = size_of::<Pack>() / size_of::<Self>();

    fn rounded(value: f64) -> Self;
    fn fused<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>, c: Self::Vector<S>)
    -> Self::Vector<S>;
}

macro_rules! entry {
    ($type:ty, $vector:ident, $fused:ident) => {
        impl Entry for $type {
            #[inline(always)]
            fn rounded(value: f64) -> Self {
                value as $type
            }

            #[inline(always)]
            fn fused<S: Simd>(simd: S, a: S::$vector, b: S::$vector, c: S::$vector) -> S::$vector {
                simd.$fused(a, b, c)
            }
        }
    };
}

entry!(f32, f32s, mul_add_f32s);
entry!(f64, f64s, mul_add_f64s);

/// The part of a target that a product must update.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Whole,
    LowerTriangle,
}

#[derive(Clone, Copy)]
pub enum Operation<'a> {
    /// `target += scale · left · rightᵀ` over `depth` columns.
    AddProduct { scale: f64, left: &'a [Pack], right: &'a [Pack], depth: usize, part: Part },
    /// `target = target · factor⁻ᵀ`, for a lower triangle.
    Solve { factor: &'a [Pack] },
}

/// Its packs stand for cache lines, which hold numbers of either precision.
pub struct BlockTask<'a> {
    pub operation: Operation<'a>,
    pub target: &'a mut [Pack],
    /// The part of the target that is in use.
    pub rows: usize,
    pub columns: usize,
    /// The columns that each panel has room for.
    pub stride: usize,
}

/// A task on blocks of `T`. The second field only carries that type.
pub struct Typed<'a, T>(pub BlockTask<'a>, pub T);

impl<T: Entry> WithSimd for Typed<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if const { size_of::<T::Vector<S>>() == size_of::<Pack>() } {
            self.0.by_tiles::<T, S, 1, WIDE_PANELS>(simd);
        } else {
            self.0.by_width::<T, S, 1>(simd);
        }
    }
}

impl BlockTask<'_> {
    #[inline(always)]
    pub fn by_width<T: Entry, S: Simd, const PANELS: usize>(self, simd: S) {
        if const { size_of::<T::Vector<S>>() == 64 } {
            self.by_tiles::<T, S, 1, PANELS>(simd);
        } else if const { size_of::<T::Vector<S>>() == 32 } {
            self.by_tiles::<T, S, 2, PANELS>(simd);
        } else if const { size_of::<T::Vector<S>>() == 16 } {
            self.by_tiles::<T, S, 4, PANELS>(simd);
        } else if const { size_of::<T::Vector<S>>() == 8 } {
            self.by_tiles::<T, S, 8, PANELS>(simd);
        } else {
            self.by_tiles::<T, S, 16, PANELS>(simd);
        }
    }

    /// A cache line is `VECTORS` vectors.
    #[inline(always)]
    fn by_tiles<T: Entry, S: Simd, const VECTORS: usize, const PANELS: usize>(self, simd: S) {
        let Self { operation, target, rows, columns, stride } = self;
        // The outer loop keeps six rows of the right operand in the first-level cache.
        for first in (0..columns).step_by(COLUMNS) {
            for tile in 0..rows / (PANELS * T::ROWS) {
                let top = tile * PANELS * stride;
                match operation {
                    Operation::AddProduct { part: Part::LowerTriangle, .. }
                        if (tile + 1) * PANELS * T::ROWS <= first => {}
                    Operation::AddProduct { scale, left, right, depth, .. } => {
                        // Tiles lie too far apart for the processor to foresee, and are seldom in cache.
                        for panel in 0..PANELS {
                            target[top + panel * stride + first..][..COLUMNS]
                                .iter()
                                .for_each(|pack| prefetch(pack));
                        }
                        let sums: [[Line<T, S, VECTORS>; PANELS]; COLUMNS] =
                            tile_product(simd, &left[top..], right, first, stride, depth);
                        for panel in 0..PANELS {
                            let target = &mut target[top + panel * stride + first..][..COLUMNS];
                            for column in 0..COLUMNS {
                                let old = Line::load(&target[column]);
                                let new = sums[column][panel].mul_add(simd, T::rounded(scale), old);
                                new.store(&mut target[column]);
                            }
                        }
                    }
                    Operation::Solve { factor } => {
                        let sums: [[Line<T, S, VECTORS>; PANELS]; COLUMNS] =
                            tile_product(simd, &target[top..], factor, first, stride, first);
                        for column in 0..COLUMNS {
                            let (row, lane) =
                                ((first + column) / T::ROWS * stride, (first + column) % T::ROWS);
                            let corner = &factor[row + first..][..COLUMNS];
                            let inverse = T::rounded(entry::<T>(&corner[column], lane).into().recip());
                            for panel in 0..PANELS {
                                let target = &mut target[top + panel * stride + first..][..COLUMNS];
                                let old = Line::load(&target[column]);
                                let mut rest = sums[column][panel].mul_add(simd, T::rounded(-1.0), old);
                                for solved in 0..column {
                                    let weight = T::rounded(-entry::<T>(&corner[solved], lane).into());
                                    rest = Line::load(&target[solved]).mul_add(simd, weight, rest);
                                }
                                rest.mul_add(simd, inverse, Line::zero()).store(&mut target[column]);
                            }
                        }
                    }
                }
            }
        }
    }
}

/// One column of a panel, in registers.
#[derive(Clone, Copy)]
struct Line<T: Entry, S: Simd, const VECTORS: usize>([T::Vector<S>; VECTORS]);

impl<T: Entry, S: Simd, const VECTORS: usize> Line<T, S, VECTORS> {
    #[inline(always)]
    fn zero() -> Self {
        Self([T::Vector::<S>::zeroed(); VECTORS])
    }

    #[inline(always)]
    fn load(pack: &Pack) -> Self {
        let mut line = Self::zero();
        line.0.copy_from_slice(cast_slice(std::slice::from_ref(pack)));
        line
    }

    #[inline(always)]
    fn store(self, pack: &mut Pack) {
        cast_slice_mut(std::slice::from_mut(pack)).copy_from_slice(&self.0);
    }

    /// `self · weight + sum`.
    #[inline(always)]
    fn mul_add(self, simd: S, weight: T, mut sum: Self) -> Self {
        let weight = T::splat(simd, weight);
        for vector in 0..VECTORS {
            sum.0[vector] = T::fused(simd, self.0[vector], weight, sum.0[vector]);
        }
        sum
    }
}

#[inline(always)]
fn entry<T: Entry>(pack: &Pack, lane: usize) -> T {
    cast_slice(std::slice::from_ref(pack))[lane]
}

/// The first panels of `left` times six rows of `right`, from `first` on, by column and panel.
#[inline(always)]
fn tile_product<T: Entry, S: Simd, const VECTORS: usize, const PANELS: usize>(
    simd: S,
    left: &[Pack],
    right: &[Pack],
    first: usize,
    stride: usize,
    depth: usize,
) -> [[Line<T, S, VECTORS>; PANELS]; COLUMNS] {
    let (mut panels, mut rows) = ([&left[..depth]; PANELS], [&right[..depth]; COLUMNS]);
    for panel in 0..PANELS {
        panels[panel] = &left[panel * stride..][..depth];
    }
    for column in 0..COLUMNS {
        rows[column] = &right[(first + column) / T::ROWS * stride..][..depth];
    }
    let mut sums = [[Line::zero(); PANELS]; COLUMNS];
    for step in 0..depth {
        for column in 0..COLUMNS {
            let weight = entry(&rows[column][step], (first + column) % T::ROWS);
            for panel in 0..PANELS {
                sums[column][panel] =
                    Line::load(&panels[panel][step]).mul_add(simd, weight, sums[column][panel]);
            }
        }
    }
    sums
}
