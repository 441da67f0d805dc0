//! B⁻¹, where λB stands for the constraint's diagonal block in the preconditioner.
//!
//! The block itself is z_k diag(s) − e S + 1 1ᵀ. B takes the largest z for every epoch, and keeps S
//! inside tiles alone. What that leaves out matters only for smooth fields, which the data determine; in
//! return B⁻¹ costs a hundredth of a product with the dense region blocks, and needs no set-up to speak of.

use std::f64::consts::E;
use std::ops::Range;

use faer::{Mat, Par};
use rayon::prelude::*;

use crate::cluster::{Cluster, SharedValues, partition};
use crate::error::{Error, Result};
use crate::linalg::dense::{add_scaled, cholesky, cholesky_inverse, dot, end_to_end};
use crate::linalg::kernel::StridedMatrix;
use crate::mascon::prior::sabaka::constraint::{Constraint, Tile, Tiles};
use crate::mascon::solver::batches;

/// z / e is at least this, since an epoch without neighbours has a singular block.
const LEAST_TIME_WEIGHT: f64 = 1.02;

pub struct TileInverse<'a> {
    tiles: &'a Tiles,
    /// The tiles that this rank has inverted, and their blocks end to end.
    own: Range<usize>,
    blocks: Vec<f64>,
    /// Of all tiles.
    inverses: SharedValues,
    /// The inverse without the 1 1ᵀ term, applied to 1 and scaled for the Sherman-Morrison formula.
    response: Vec<f64>,
}

impl<'a> TileInverse<'a> {
    /// Collective.
    pub fn new(constraint: &'a Constraint, cluster: &Cluster) -> Result<Self> {
        let tiles = constraint.tiles();
        let costs: Vec<f64> = tiles.tiles.iter().map(|tile| tile.places.len().pow(2) as f64).collect();
        let own = partition::by_cost(&costs, cluster.size()).swap_remove(cluster.rank());
        let in_time = constraint.temporal.row_sums.iter().fold(LEAST_TIME_WEIGHT * E, |a, &b| a.max(b));
        let blocks: Vec<Mat<f64>> = (tiles.tiles[own.clone()].par_iter())
            .map(|tile| {
                let first = tile.places.start;
                Mat::from_fn(tile.places.len(), tile.places.len(), |row, column| {
                    let diagonal =
                        if row == column { constraint.row_sums[tiles.cells[first + row]] } else { 0.0 };
                    in_time * diagonal - E * constraint.entry(first + row, first + column)
                })
            })
            .collect();
        let invert = |block: &Mat<f64>| {
            let mut factor = block.clone();
            cholesky(factor.as_mut(), Par::Seq)
                .map_err(|_| Error::other("the constraint's weights are not finite"))?;
            Ok(end_to_end(cholesky_inverse(factor.as_ref(), Par::Seq).as_ref()))
        };
        let inverses = cluster.agree(blocks.par_iter().map(invert).collect::<Result<Vec<_>>>())?;
        let inverses = cluster.all_gather_shared(inverses.concat());
        let mut response = vec![1.0; tiles.cells.len()];
        multiply(tiles, &tiles.tiles, &inverses, &mut response);
        let scale = (1.0 + response.iter().sum::<f64>()).sqrt().recip();
        response.iter_mut().for_each(|value| *value *= scale);
        let blocks = blocks.iter().flat_map(|block| end_to_end(block.as_ref())).collect();
        Ok(Self { tiles, own, blocks, inverses, response })
    }

    pub fn flops_per_field(&self) -> f64 {
        2.0 * self.inverses.len() as f64
    }

    /// Replaces fields by B⁻¹ times them.
    pub fn solve(&self, fields: &mut [f64]) {
        let cells = self.response.len();
        batches(fields, cells).for_each(|batch| {
            // A few fields at a time stay in cache between the steps.
            for batch in batch.chunks_mut(16 * cells) {
                let totals: Vec<f64> =
                    batch.chunks_exact(cells).map(|field| dot(field, &self.response)).collect();
                multiply(self.tiles, &self.tiles.tiles, &self.inverses, batch);
                for (field, total) in batch.chunks_exact_mut(cells).zip(totals) {
                    add_scaled(field, -total, &self.response);
                }
            }
        });
    }

    /// Collective: B times a few fields, which are the same on every rank.
    pub fn product(&self, cluster: &Cluster, fields: &[f64]) -> Vec<f64> {
        let mut products = fields.to_vec();
        multiply(self.tiles, &self.tiles.tiles[self.own.clone()], &self.blocks, &mut products);
        cluster.sum(&mut products);
        let cells = self.response.len();
        for (product, field) in products.chunks_exact_mut(cells).zip(fields.chunks_exact(cells)) {
            let total: f64 = field.iter().sum();
            product.iter_mut().for_each(|value| *value += total);
        }
        products
    }
}

/// `blocks` are symmetric, and lie end to end for the `chosen` tiles.
fn multiply(tiles: &Tiles, chosen: &[Tile], mut blocks: &[f64], fields: &mut [f64]) {
    tiles.multiply(fields, |products, source| {
        for Tile { places, .. } in chosen {
            let block = StridedMatrix::column_major(blocks, places.len()).transpose();
            blocks = &blocks[places.len().pow(2)..];
            let next = &blocks[..blocks.len().min(places.len().pow(2))];
            products.add_mirrored_product(places.clone(), block, places.clone(), source, next);
        }
    });
}
