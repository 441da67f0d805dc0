//! Takes a rank's chains through their iterations, eight at a time on each thread. A rank that is done takes over
//! chains from slower ones.

use std::ops::Range;

use super::chains::{CYCLE, Sampler};
use super::shared_errors;
use super::sweep::{self, Sweeper};
use crate::cluster::{Cluster, Items};
use crate::linalg::lanes::WIDTH;

impl Sampler {
    /// The records of `units` before the first iteration.
    pub fn start(&self, units: Range<usize>) -> Vec<f64> {
        let mut records = vec![0.0; units.len() * self.layout.length()];
        for (unit, record) in units.zip(records.chunks_exact_mut(self.layout.length())) {
            sweep::start(self, unit, record);
        }
        records
    }

    /// Collective: takes this rank's `records` through `iterations`. How a run is cut into calls, and its
    /// units into ranks, changes no bit of a record.
    pub fn advance(&self, cluster: &Cluster, records: &mut [f64], iterations: Range<usize>) {
        let Some(patterns) = &self.error_patterns else {
            return self.advance_cells(cluster, records, iterations);
        };
        let mut start = iterations.start;
        while start < iterations.end {
            if start > 0 && start.is_multiple_of(CYCLE) {
                shared_errors::draw(self, patterns, cluster, records, start);
            }
            let end = (start + 1).next_multiple_of(CYCLE).min(iterations.end);
            self.advance_cells(cluster, records, start..end);
            start = end;
        }
    }

    fn advance_cells(&self, cluster: &Cluster, records: &mut [f64], iterations: Range<usize>) {
        cluster.work_with_takeover(
            records,
            Items {
                first: cluster.share(self.units()).start,
                length: self.layout.length(),
                per_piece: WIDTH,
            },
            || Sweeper::new(self),
            |sweeper, first_unit, records| sweeper.advance(first_unit, records, iterations.clone()),
        );
    }
}
