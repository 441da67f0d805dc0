//! The spatial factor of the constraint: S_ij = exp(1 − d_ij / D) inside a region, and 0 across regions.

use std::ops::Range;

use rayon::prelude::*;

use super::tiles::Tiles;
use crate::cluster::{Cluster, SharedValues, partition};
use crate::earth::grid::arc_between_km;
use crate::linalg::kernel::StridedMatrix;
use crate::linalg::memory;
use crate::mascon::solver::Portion;

/// Tiles further apart than this many D are left out: together they hold under 3e-12 of a row's sum.
const REACH: f64 = 30.0;

/// Which blocks of S are kept. It is known before any of them is computed.
pub struct Pattern {
    pub tiles: Tiles,
    distance_km: f64,
    /// Rows and columns in tile order, from the lower triangle of blocks.
    blocks: Vec<(Range<usize>, Range<usize>)>,
}

impl Pattern {
    pub fn new(tiles: Tiles, distance_km: f64) -> Self {
        let places = |tile: usize| tiles.tiles[tile].places.clone();
        let pairs = tiles.neighbours(REACH * distance_km);
        let blocks = pairs.into_iter().map(|(a, b)| (places(a), places(b))).collect();
        Self { tiles, distance_km, blocks }
    }

    pub fn stored_values(&self) -> usize {
        self.blocks.iter().map(|(rows, columns)| rows.len() * columns.len()).sum()
    }

    /// The entry between two positions of one region, in tile order.
    pub fn entry(&self, row: usize, column: usize) -> f64 {
        let directions = &self.tiles.directions;
        (1.0 - arc_between_km(directions[row], directions[column]) / self.distance_km).exp()
    }
}

pub struct Spatial<'a> {
    pub pattern: &'a Pattern,
    values: SharedValues,
}

impl<'a> Spatial<'a> {
    /// Collective: each rank computes a share of the blocks.
    pub fn new(pattern: &'a Pattern, cluster: &Cluster) -> Self {
        let sizes: Vec<f64> = pattern.blocks.iter().map(|(a, b)| (a.len() * b.len()) as f64).collect();
        let share = partition::by_cost(&sizes, cluster.size()).swap_remove(cluster.rank());
        let mut own = memory::zeros(sizes[share.clone()].iter().sum::<f64>() as usize);
        let mut rest = &mut own[..];
        let parts: Vec<_> = share
            .map(|block| (rest.split_off_mut(..sizes[block] as usize).expect("the sizes add up"), block))
            .collect();
        parts.into_par_iter().for_each(|(values, block)| {
            let (rows, columns) = pattern.blocks[block].clone();
            for (values, column) in values.chunks_exact_mut(rows.len()).zip(columns) {
                for (value, row) in values.iter_mut().zip(rows.clone()) {
                    *value = pattern.entry(row, column);
                }
            }
        });
        Self { pattern, values: cluster.all_gather_shared(own) }
    }

    pub fn flops_per_field(&self) -> f64 {
        let entries = |(a, b): &(Range<usize>, Range<usize>)| a.len() * b.len() * if a == b { 1 } else { 2 };
        2.0 * self.pattern.blocks.iter().map(entries).sum::<usize>() as f64
    }

    /// Replaces fields in grid order by their product with the blocks that start in a portion of S, on one thread.
    pub fn multiply(&self, portion: &Portion, fields: &mut [f64]) {
        let chosen = portion.places(self.values.len());
        self.pattern.tiles.multiply(fields, |sums, source| {
            let mut end = 0;
            for (rows, columns) in &self.pattern.blocks {
                let start = end;
                end += rows.len() * columns.len();
                if chosen.contains(&start) {
                    let block = StridedMatrix::column_major(&self.values[start..end], rows.len());
                    let next = &self.values[end..self.values.len().min(2 * end - start)];
                    sums.add_mirrored_product(rows.clone(), block, columns.clone(), source, next);
                }
            }
        });
    }
}
