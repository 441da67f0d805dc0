//! Takes a rank's chains through their iterations, eight at a time on each thread.

use std::ops::Range;

use rayon::prelude::*;

use super::chains::{CYCLE, Sampler};
use super::shared_errors;
use super::sweep::{self, Sweeper};
use crate::cluster::Cluster;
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
        let first_unit = cluster.share(self.units()).start;
        let Some(patterns) = &self.error_patterns else {
            return self.advance_cells(first_unit, records, iterations);
        };
        let mut start = iterations.start;
        while start < iterations.end {
            if start > 0 && start.is_multiple_of(CYCLE) {
                shared_errors::draw(self, patterns, cluster, records, start);
            }
            let end = (start + 1).next_multiple_of(CYCLE).min(iterations.end);
            self.advance_cells(first_unit, records, start..end);
            start = end;
        }
    }

    fn advance_cells(&self, first_unit: usize, records: &mut [f64], iterations: Range<usize>) {
        records.par_chunks_mut(WIDTH * self.layout.length()).enumerate().for_each_init(
            || Sweeper::new(self),
            |sweeper, (index, records)| {
                sweeper.advance(first_unit + index * WIDTH, records, iterations.clone())
            },
        );
    }
}
