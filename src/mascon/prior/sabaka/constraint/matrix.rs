//! The constraint P X = diag(s) X diag(z) − S X Z + 1 1ᵀ X, with s = S 1 and z = Z 1.
//!
//! Its first two terms penalise every difference between two mascons of one region, by how close they are
//! in space and time. The last holds each epoch's total mass near zero.

use rayon::prelude::*;

use super::spatial::Spatial;
use super::temporal::Temporal;
use super::tiles::Tiles;
use crate::cluster::Cluster;
use crate::mascon::solver::{EpochShare, Portion, shared_product};

pub struct Constraint<'a> {
    pub spatial: &'a Spatial<'a>,
    pub temporal: &'a Temporal,
    /// 1/σ of each cell: the constraint uses S_ij / (σ_i σ_j). Uniform weights are all 1.
    pub weights: Vec<f64>,
    /// s, of the weighted S.
    pub row_sums: Vec<f64>,
}

impl<'a> Constraint<'a> {
    /// Collective.
    pub fn new(
        spatial: &'a Spatial<'a>,
        temporal: &'a Temporal,
        weights: Vec<f64>,
        cluster: &Cluster,
    ) -> Self {
        let mut constraint = Self { spatial, temporal, row_sums: Vec::new(), weights };
        let mut row_sums = vec![1.0; constraint.cell_count()];
        constraint.multiply_spatial(cluster, &mut row_sums);
        constraint.row_sums = row_sums;
        constraint
    }

    pub fn cell_count(&self) -> usize {
        self.weights.len()
    }

    pub fn tiles(&self) -> &Tiles {
        &self.spatial.pattern.tiles
    }

    /// The weighted S between two positions of one region, in tile order.
    pub fn entry(&self, row: usize, column: usize) -> f64 {
        let cells = &self.tiles().cells;
        self.weights[cells[row]] * self.weights[cells[column]] * self.spatial.pattern.entry(row, column)
    }

    /// Collective: replaces a few fields, which are the same on every rank, by their product with the weighted S.
    pub fn multiply_spatial(&self, cluster: &Cluster, fields: &mut [f64]) {
        self.multiply_portion(&Portion::one_of(cluster.rank(), cluster.size()), fields);
        cluster.sum(fields);
    }

    fn multiply_portion(&self, portion: &Portion, fields: &mut [f64]) {
        let weigh = |fields: &mut [f64]| {
            for field in fields.chunks_exact_mut(self.cell_count()) {
                field.iter_mut().zip(&self.weights).for_each(|(value, weight)| *value *= weight);
            }
        };
        weigh(fields);
        self.spatial.multiply(portion, fields);
        weigh(fields);
    }

    /// Collective: `target = scale · P source`. Both hold `systems` fields for each of this rank's epochs.
    pub fn apply(&self, share: &EpochShare, scale: f64, systems: usize, source: &[f64], target: &mut [f64]) {
        self.temporal.multiply(share, source, target);
        self.finish(share, scale, systems, source, target);
    }

    /// Collective: turns `target` from `source · Z` into `scale · P source`.
    pub fn finish(&self, share: &EpochShare, scale: f64, systems: usize, source: &[f64], target: &mut [f64]) {
        shared_product(
            share.cluster,
            &share.counts(systems),
            self.cell_count(),
            target,
            |portion, fields| self.multiply_portion(portion, fields),
        );
        let fields = target.par_chunks_mut(self.cell_count()).zip(source.par_chunks(self.cell_count()));
        fields.enumerate().for_each(|(index, (target, source))| {
            let in_time = self.temporal.row_sums[share.own.start + index / systems];
            let total: f64 = source.iter().sum();
            for ((target, source), in_space) in target.iter_mut().zip(source).zip(&self.row_sums) {
                *target = scale * (in_time * in_space * source - *target + total);
            }
        });
    }
}
