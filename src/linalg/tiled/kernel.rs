//! Products and triangular solves on single blocks.
//!
//! A block is a run of panels of eight rows, and a panel is its columns one after another. A tile of sums,
//! six columns of one panel (three with AVX-512), stays in the registers for the whole depth of a product.

use crate::linalg::lanes::{Kernel, Lanes, Pack, WIDTH};
use crate::linalg::simd::prefetch;

const COLUMNS: usize = 6;
const WIDE_PANELS: usize = 3;
/// Any multiple of this many rows and columns is whole tiles.
pub const TILE: usize = WIDE_PANELS * WIDTH;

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

pub struct BlockTask<'a> {
    pub operation: Operation<'a>,
    pub target: &'a mut [Pack],
    /// The part of the target that is in use.
    pub rows: usize,
    pub columns: usize,
    /// The columns that each panel has room for.
    pub stride: usize,
}

impl Kernel for BlockTask<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        if L::IS_ONE_REGISTER { self.by_tiles::<L, WIDE_PANELS>() } else { self.by_tiles::<L, 1>() }
    }
}

impl BlockTask<'_> {
    #[inline(always)]
    pub fn by_tiles<L: Lanes, const PANELS: usize>(self) {
        let Self { operation, target, rows, columns, stride } = self;
        // The outer loop keeps six rows of the right operand in the first-level cache.
        for first in (0..columns).step_by(COLUMNS) {
            for tile in 0..rows / (PANELS * WIDTH) {
                let top = tile * PANELS * stride;
                match operation {
                    Operation::AddProduct { part: Part::LowerTriangle, .. }
                        if (tile + 1) * PANELS * WIDTH <= first => {}
                    Operation::AddProduct { scale, left, right, depth, .. } => {
                        // Tiles lie too far apart for the processor to foresee, and are seldom in cache.
                        for panel in 0..PANELS {
                            target[top + panel * stride + first..][..COLUMNS]
                                .iter()
                                .for_each(|pack| prefetch(pack));
                        }
                        let sums = tile_product::<L, PANELS>(&left[top..], right, first, stride, depth);
                        for panel in 0..PANELS {
                            let target = &mut target[top + panel * stride + first..][..COLUMNS];
                            for column in 0..COLUMNS {
                                let old = L::load(&target[column]);
                                target[column] = sums[column][panel].mul_add(L::splat(scale), old).pack();
                            }
                        }
                    }
                    Operation::Solve { factor } => {
                        let sums = tile_product::<L, PANELS>(&target[top..], factor, first, stride, first);
                        for column in 0..COLUMNS {
                            let (row, lane) = ((first + column) / WIDTH * stride, (first + column) % WIDTH);
                            let corner = &factor[row + first..][..COLUMNS];
                            let inverse = corner[column].0[lane].recip();
                            for panel in 0..PANELS {
                                let target = &mut target[top + panel * stride + first..][..COLUMNS];
                                let mut rest = L::load(&target[column]) - sums[column][panel];
                                for solved in 0..column {
                                    let weight = L::splat(-corner[solved].0[lane]);
                                    rest = L::load(&target[solved]).mul_add(weight, rest);
                                }
                                target[column] = (rest * inverse).pack();
                            }
                        }
                    }
                }
            }
        }
    }
}

/// The first panels of `left` times six rows of `right`, from `first` on, by column and panel.
#[inline(always)]
fn tile_product<L: Lanes, const PANELS: usize>(
    left: &[Pack],
    right: &[Pack],
    first: usize,
    stride: usize,
    depth: usize,
) -> [[L; PANELS]; COLUMNS] {
    let (mut panels, mut rows) = ([&left[..depth]; PANELS], [&right[..depth]; COLUMNS]);
    for panel in 0..PANELS {
        panels[panel] = &left[panel * stride..][..depth];
    }
    for column in 0..COLUMNS {
        rows[column] = &right[(first + column) / WIDTH * stride..][..depth];
    }
    let mut sums = [[L::splat(0.0); PANELS]; COLUMNS];
    for step in 0..depth {
        for column in 0..COLUMNS {
            let weight = L::splat(rows[column][step].0[(first + column) % WIDTH]);
            for panel in 0..PANELS {
                sums[column][panel] = L::load(&panels[panel][step]).mul_add(weight, sums[column][panel]);
            }
        }
    }
    sums
}
