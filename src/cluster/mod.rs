//! The only importer of `mpi`: partition, collectives, failure and signals.
//!
//! A method that says "collective" must be called by every rank, in the same order.

mod collectives;
mod launch;
#[cfg(test)]
mod mpi_tests;
mod mpi_transport;
mod pairwise;
pub mod partition;
pub mod resources;
mod shared;
mod stop;
mod takeover;
#[cfg(test)]
mod thread_transport;
mod trace;
mod transport;

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use serde::{Deserialize, Serialize};

pub use mpi_transport::srun_flavour;
pub use shared::SharedValues;
pub use stop::StopRequest;
pub use takeover::Items;
pub use transport::Mark;
use transport::{Alone, Transport};

/// The processes of one run, as one of them sees them.
pub struct Cluster {
    rank: usize,
    /// For each rank, the lowest rank on its node.
    node_leaders: Vec<usize>,
    threads: usize,
    stop_request: StopRequest,
    transport: Box<dyn Transport>,
    bytes_sent: AtomicU64,
    nanoseconds_waiting: AtomicU64,
}

/// What communication has cost one rank so far.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Traffic {
    /// Bytes handed to MPI. A collective counts this rank's contribution once.
    pub bytes_sent: u64,
    pub seconds_waiting: f64,
}

impl Cluster {
    /// One rank, without MPI.
    pub fn solo() -> Self {
        Self::over(Box::new(Alone), 0, vec![0])
    }

    /// Counts the threads of the caller's rayon pool as its own.
    pub fn on_current_pool(self) -> Self {
        Self { threads: rayon::current_num_threads(), ..self }
    }

    fn over(transport: Box<dyn Transport>, rank: usize, node_leaders: Vec<usize>) -> Self {
        Self {
            rank,
            node_leaders,
            threads: 1,
            stop_request: StopRequest::default(),
            transport,
            bytes_sent: AtomicU64::new(0),
            nanoseconds_waiting: AtomicU64::new(0),
        }
    }

    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn size(&self) -> usize {
        self.node_leaders.len()
    }

    pub fn is_root(&self) -> bool {
        self.rank == 0
    }

    /// Threads of this rank.
    pub fn threads(&self) -> usize {
        self.threads
    }

    pub fn stop_request(&self) -> &StopRequest {
        &self.stop_request
    }

    /// The ranks on this rank's node, itself included, in order.
    pub fn node_ranks(&self) -> Vec<usize> {
        (0..self.size()).filter(|&rank| self.node_leaders[rank] == self.node_leaders[self.rank]).collect()
    }

    /// The lowest rank of each node, in order.
    pub fn leaders(&self) -> Vec<usize> {
        (0..self.size()).filter(|&rank| self.node_leaders[rank] == rank).collect()
    }

    /// This rank's part of `count` items of equal cost.
    pub fn share(&self, count: usize) -> Range<usize> {
        partition::even(count, self.size()).swap_remove(self.rank)
    }

    pub fn traffic(&self) -> Traffic {
        Traffic {
            bytes_sent: self.bytes_sent.load(Ordering::Relaxed),
            seconds_waiting: self.nanoseconds_waiting.load(Ordering::Relaxed) as f64 * 1e-9,
        }
    }

    /// Runs one communication and adds it to the traffic.
    fn communicate<T>(&self, bytes_sent: usize, operation: impl FnOnce(&dyn Transport) -> T) -> T {
        let began = Instant::now();
        let value = operation(self.transport.as_ref());
        if self.size() > 1 {
            self.bytes_sent.fetch_add(bytes_sent as u64, Ordering::Relaxed);
            self.nanoseconds_waiting.fetch_add(began.elapsed().as_nanos() as u64, Ordering::Relaxed);
        }
        value
    }
}
