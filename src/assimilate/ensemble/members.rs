//! The members of an ensemble, which lie along the vector lanes, and the blocks in which ranks share them out.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::cluster::partition;
use crate::linalg::dense::add_scaled;
use crate::linalg::lanes::{Lanes, Pack, WIDTH};

/// Each block ends with a sum across the lanes, which costs as much as several packs do. Small ensembles get smaller
/// blocks all the same, so that a few ranks can share them.
const PACKS_PER_BLOCK: usize = 4;
const FEWEST_BLOCKS: usize = 4;
const MOST_BLOCKS: usize = 256;

/// An ensemble, and the part of it that this rank's rows hold. The lanes that fill up its last pack are run, but
/// never counted.
#[derive(Clone, Copy)]
pub struct Members {
    /// Of the whole ensemble.
    pub count: usize,
    /// With more ranks than blocks, the others repeat the last block, and add nothing to any sum.
    pub is_spare: bool,
    all_blocks: usize,
    /// The first and the end of this rank's.
    blocks: [usize; 2],
    packs: [usize; 2],
}

impl Members {
    pub fn new(count: usize) -> Self {
        Self::of_rank(count, 0, 1)
    }

    pub fn of_rank(count: usize, rank: usize, ranks: usize) -> Self {
        let packs = count.div_ceil(WIDTH);
        let all_blocks = packs.div_ceil(PACKS_PER_BLOCK).clamp(FEWEST_BLOCKS, MOST_BLOCKS).min(packs);
        let own = partition::even(all_blocks, ranks).swap_remove(rank);
        let blocks = if own.is_empty() { [all_blocks - 1, all_blocks] } else { [own.start, own.end] };
        let whole = Self { count, is_spare: own.is_empty(), all_blocks, blocks, packs: [0, packs] };
        Self { packs: blocks.map(|block| whole.first_pack_of(block)), ..whole }
    }

    /// The length of this rank's rows.
    pub fn packs(&self) -> usize {
        self.packs[1] - self.packs[0]
    }

    /// Their place in the whole ensemble.
    pub fn pack_range(&self) -> Range<usize> {
        self.packs[0]..self.packs[1]
    }

    pub fn first(&self) -> usize {
        self.packs[0] * WIDTH
    }

    pub fn all_blocks(&self) -> usize {
        self.all_blocks
    }

    pub fn blocks(&self) -> Range<usize> {
        self.blocks[0]..self.blocks[1]
    }

    fn first_pack_of(&self, block: usize) -> usize {
        (block * self.count.div_ceil(WIDTH)).div_ceil(self.all_blocks)
    }

    /// The members in any `blocks` of the ensemble.
    pub fn count_in(&self, blocks: Range<usize>) -> usize {
        (self.first_pack_of(blocks.end) * WIDTH).min(self.count) - self.first_pack_of(blocks.start) * WIDTH
    }

    /// The place of one of this rank's blocks in its rows.
    pub fn packs_of(&self, block: usize) -> Range<usize> {
        self.first_pack_of(block) - self.packs[0]..self.first_pack_of(block + 1) - self.packs[0]
    }

    /// The same in members that are counted.
    pub fn lanes_of(&self, block: usize) -> Range<usize> {
        let first = self.packs_of(block).start * WIDTH;
        first..first + self.count_in(block..block + 1)
    }

    /// 1 for the members of a block's last pack, and 0 for the rest.
    pub fn counted_in_last_of(&self, block: usize) -> Pack {
        let last = (self.count_in(block..block + 1) - 1) % WIDTH;
        Pack(std::array::from_fn(|lane| f64::from(lane <= last)))
    }

    pub fn of<'a>(&self, row: &'a [Pack]) -> &'a [f64] {
        &cast_slice(row)[..self.count_in(self.blocks())]
    }

    pub fn of_mut<'a>(&self, row: &'a mut [Pack]) -> &'a mut [f64] {
        &mut cast_slice_mut(row)[..self.count_in(self.blocks())]
    }
}

/// `target += scale · source` for every member.
pub fn add_rows(target: &mut [Pack], scale: f64, source: &[Pack]) {
    add_scaled(cast_slice_mut(target), scale, cast_slice(source));
}

pub fn multiply_rows(target: &mut [Pack], factors: &[Pack]) {
    let factors: &[f64] = cast_slice(factors);
    cast_slice_mut::<_, f64>(target).iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
}

pub fn divide_rows(target: &mut [Pack], divisors: &[Pack]) {
    let divisors: &[f64] = cast_slice(divisors);
    cast_slice_mut::<_, f64>(target).iter_mut().zip(divisors).for_each(|(value, divisor)| *value /= divisor);
}

/// A row with a function of each member's values in other `rows`.
pub fn combine<const COUNT: usize>(
    rows: [&[Pack]; COUNT],
    formula: impl Fn([f64; COUNT]) -> f64,
) -> Vec<Pack> {
    let pack = |pack: usize| {
        let packs = rows.map(|row| &row[pack]);
        Pack(std::array::from_fn(|lane| formula(std::array::from_fn(|row| packs[row].0[lane]))))
    };
    (0..rows[0].len()).map(pack).collect()
}

/// The sum of the lanes, in one fixed order.
#[inline(always)]
pub fn total<L: Lanes>(lanes: L) -> f64 {
    let [a, b, c, d, e, f, g, h] = lanes.pack().0;
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}
