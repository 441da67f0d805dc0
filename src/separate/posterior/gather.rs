//! Brings the chains of each cell together on one rank, and gives their draws physical units.
//!
//! Chains are always kept in their own order, so no result depends on the number of ranks.

use std::ops::Range;

use super::statistics::variance;
use crate::cluster::{Cluster, partition};
use crate::linalg::statistics::mean;
use crate::separate::problem::Problem;

use crate::separate::solution::Draws;

/// While records are taken apart, their memory is given back after every this many.
const RECORDS_PER_RELEASE: usize = 16;

pub struct Posterior<'a> {
    pub problem: &'a Problem,
    pub cluster: &'a Cluster,
    /// The iterations after the burn-in.
    pub kept: usize,
}

/// What this rank's records hold about the posterior. Each array runs through the records in order.
pub struct RecordColumns {
    pub sums: Vec<f64>,
    /// An array for each number of a stored draw.
    pub traces: Vec<Vec<f64>>,
}

impl Posterior<'_> {
    pub fn own_cells(&self) -> Range<usize> {
        self.cluster.share(self.problem.cells())
    }

    /// The draws that each chain has stored.
    pub fn stored(&self) -> usize {
        self.problem.sampler.layout.stored(self.kept)
    }

    /// The records shrink while the columns fill, so that the draws are never in memory twice.
    pub fn take_apart(&self, mut records: Vec<f64>) -> RecordColumns {
        let (layout, stored) = (&self.problem.sampler.layout, self.stored());
        let count = records.len() / layout.length();
        let mut sums = vec![0.0; count * layout.sums.len()];
        let mut traces: Vec<_> = (0..layout.draw_length).map(|_| vec![0.0; count * stored]).collect();
        for index in (0..count).rev() {
            let record = &records[index * layout.length()..];
            sums[index * layout.sums.len()..][..layout.sums.len()]
                .copy_from_slice(&record[layout.sums.clone()]);
            for (field, trace) in traces.iter_mut().enumerate() {
                let draws = layout.trace(record, field, self.kept);
                trace[index * stored..].iter_mut().zip(draws).for_each(|(value, draw)| *value = draw);
            }
            if index.is_multiple_of(RECORDS_PER_RELEASE) {
                records.truncate(index * layout.length());
                records.shrink_to_fit();
            }
        }
        RecordColumns { sums, traces }
    }

    /// Collective: turns `length` values of each own record into those of each own cell, chain after chain.
    pub fn by_cell(&self, column: Vec<f64>, length: usize) -> Vec<Vec<f64>> {
        let (sampler, cells) = (&self.problem.sampler, self.problem.cells());
        let owners = partition::even(cells, self.cluster.size());
        let mut outgoing = vec![Vec::new(); owners.len()];
        for (unit, values) in self.cluster.share(sampler.units()).zip(column.chunks(length)) {
            outgoing[owners.partition_point(|owned| owned.end <= unit % cells)].extend_from_slice(values);
        }
        drop(column);
        let mut by_cell: Vec<_> =
            self.own_cells().map(|_| Vec::with_capacity(sampler.settings.chains * length)).collect();
        let (incoming, count) = (self.cluster.exchange(outgoing), by_cell.len());
        for (index, values) in incoming.iter().flat_map(|from_rank| from_rank.chunks(length)).enumerate() {
            by_cell[index % count].extend_from_slice(values);
        }
        by_cell
    }

    /// Turns draws of what a factor adds to the prior's trend into draws of the whole trend.
    pub fn water_rates(&self, factor: usize, mut added: Draws) -> Draws {
        for (cell, draws) in self.own_cells().zip(&mut added) {
            let prior = self.problem.sampler.model.trend(|t| self.problem.prior_signal(cell, t, factor));
            draws.iter_mut().for_each(|draw| *draw += prior);
        }
        added
    }

    /// Turns draws of what the rebound adds to the prior's trend, as water, into draws of the uplift.
    ///
    /// The collocation gives the regression of uplift on water, and the variance that this leaves. That
    /// variance stretches the draws about their mean: adding it as noise would make a stuck chain look mixed.
    pub fn uplift_rates(&self, mut added: Draws) -> Draws {
        let prior = &self.problem.prior;
        for (cell, draws) in self.own_cells().zip(&mut added) {
            let gridded = self.problem.rebound_link(cell);
            let (level, slope) = (mean(&*draws), gridded.uplift_per_water);
            let centre = prior[cell].uplift + gridded.uplift + slope * (level - gridded.water);
            let stretch = (slope * slope + gridded.own_variance / variance(draws).max(1e-12)).sqrt();
            draws.iter_mut().for_each(|draw| *draw = centre + stretch * (*draw - level));
        }
        added
    }

    /// The same for the rebound as water height, with the detail that the storage cannot show.
    pub fn rebound_rates(&self, added: Draws) -> Draws {
        let mut rates = self.water_rates(self.problem.sampler.model.rebound(), added);
        for (cell, draws) in self.own_cells().zip(&mut rates).filter(|_| self.problem.smoothing.is_some()) {
            let (link, level) = (self.problem.rebound_link(cell), mean(&*draws));
            let stretch = (1.0 + link.detail_variance / variance(draws).max(1e-12)).sqrt();
            draws.iter_mut().for_each(|draw| *draw = level + link.detail + stretch * (*draw - level));
        }
        rates
    }

    /// Collective: counts the cells of all ranks that pass a test.
    pub fn count(&self, own: impl IntoIterator<Item = bool>) -> usize {
        let mut count = [own.into_iter().filter(|&passes| passes).count() as f64];
        self.cluster.sum(&mut count);
        count[0] as usize
    }
}
