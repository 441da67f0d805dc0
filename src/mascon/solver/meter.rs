//! The flops, bytes and seconds of each kernel, so that a run can be held against the machine's limits.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::cluster::Cluster;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Work {
    pub flops: f64,
    /// Read from memory, counting the large matrices alone.
    pub bytes: f64,
    pub seconds: f64,
}

impl Work {
    fn add(&mut self, other: Work) {
        self.flops += other.flops;
        self.bytes += other.bytes;
        self.seconds += other.seconds;
    }
}

#[derive(Default)]
pub struct Meter(Mutex<BTreeMap<String, Work>>);

impl Meter {
    pub fn measure<R>(&self, kernel: &str, flops: f64, bytes: f64, task: impl FnOnce() -> R) -> R {
        let started = Instant::now();
        let outcome = task();
        let work = Work { flops, bytes, seconds: started.elapsed().as_secs_f64() };
        self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(kernel.into()).or_default().add(work);
        outcome
    }

    /// Collective: each kernel's work summed over the ranks, so that flops / seconds is one rank's rate.
    pub fn totals(&self, cluster: &Cluster) -> BTreeMap<String, Work> {
        let own = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let mut totals = BTreeMap::<String, Work>::new();
        for (kernel, work) in cluster.all_gather_records(&own).into_iter().flatten() {
            totals.entry(kernel).or_default().add(work);
        }
        totals
    }
}
