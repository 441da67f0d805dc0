//! The fields and sigmas that the filter and the smoother leave in scratch files.

use std::ops::Range;

use super::schedule::Task;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::run::ScratchStore;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimate {
    Smoothed,
    Filtered,
}

/// The estimates of one time block, with a record for each of its days.
pub struct BlockEstimates {
    pub days: Range<usize>,
    pub smoothed: ScratchStore<f64>,
    pub filtered: ScratchStore<f64>,
}

/// The estimates of this rank's time blocks.
pub struct Estimates {
    pub(super) task: Task,
    pub(super) blocks: Vec<BlockEstimates>,
}

impl Estimates {
    /// The days of this rank's blocks.
    pub fn own_days(&self) -> Range<usize> {
        self.blocks
            .first()
            .zip(self.blocks.last())
            .map_or(0..0, |(first, last)| first.days.start..last.days.end)
    }

    /// Collective: gives every rank the estimates of `days`, end to end.
    pub fn gather(&self, estimate: Estimate, days: Range<usize>, cluster: &Cluster) -> Result<Vec<f64>> {
        // Without data the smoother has nothing to add to the filter, and is not run.
        let is_filtered = estimate == Estimate::Filtered || !self.task.has_data;
        let mut own = Vec::new();
        cluster.agree(self.blocks.iter().try_for_each(|block| {
            let store = if is_filtered { &block.filtered } else { &block.smoothed };
            (days.start.max(block.days.start)..days.end.min(block.days.end)).try_for_each(|day| {
                store.read(day - block.days.start, |record| own.extend_from_slice(record))
            })
        }))?;
        Ok(cluster.all_gather(&own))
    }
}
