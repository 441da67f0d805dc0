//! The finished rows of the result, kept beside the checkpoint so that they outlive a stop.

use std::ops::Range;
use std::path::Path;

use crate::assimilate::ensemble::cell::Cell;
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::w3::OUTPUTS;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::run::{ScratchBudget, ScratchFile, ScratchStore};

/// A site's rows are so short that writing them one by one would be slow, so this much stays in memory.
const HELD_BYTES: usize = 1 << 20;

/// One record for each period, by variable and cell. Rank 0 alone holds them.
pub struct Rows {
    /// The days or months of the result.
    pub periods: Vec<Days>,
    /// The variables are the mean and the spread of each output, and then these extras.
    pub extras: Vec<usize>,
    pub cells: usize,
    pub store: ScratchStore<f64>,
}

impl Rows {
    pub fn new(periods: Vec<Days>, extras: Vec<usize>, cells: usize, folder: &Path) -> Self {
        let length = cells * (2 * OUTPUTS + extras.len());
        let budget = ScratchBudget {
            records_in_memory: HELD_BYTES / (length * size_of::<f64>()),
            file: ScratchFile::Kept(folder.join("periods")),
        };
        Self { periods, extras, cells, store: ScratchStore::new(length, budget) }
    }

    pub fn variables(&self) -> usize {
        2 * OUTPUTS + self.extras.len()
    }

    /// The periods whose last day is among `days`.
    pub fn ending_in(&self, days: &Days) -> Range<usize> {
        let ended_by = |day: i64| self.periods.partition_point(|period| period.end <= day);
        ended_by(days.start)..ended_by(days.end)
    }

    /// Stores one period, given the value of each variable in each cell.
    pub fn put(&self, period: usize, value: impl Fn(usize, usize) -> f64) -> Result<()> {
        self.store.write(period, |record| {
            for (variable, map) in record.chunks_mut(self.cells).enumerate() {
                map.iter_mut().enumerate().for_each(|(cell, slot)| *slot = value(variable, cell));
            }
            Ok(())
        })
    }

    /// Collective: takes the periods that end in `days` from this rank's cells.
    pub fn gather(&self, cells: &mut [Cell], days: &Days, cluster: &Cluster) -> Result<()> {
        let (width, mut own, mut all, mut outcome) = (self.variables(), Vec::new(), Vec::new(), Ok(()));
        for (place, period) in self.ending_in(days).enumerate() {
            own.clear();
            all.clear();
            cells.iter().for_each(|cell| own.extend_from_slice(&cell.records[place * width..][..width]));
            cluster.stream_to_root(&own, width, |_, values| {
                all.extend_from_slice(values);
                Ok(())
            })?;
            if cluster.is_root() && outcome.is_ok() {
                outcome = self.put(period, |variable, cell| all[cell * width + variable]);
            }
        }
        cells.iter_mut().for_each(|cell| cell.records.clear());
        cluster.agree(outcome)
    }
}
