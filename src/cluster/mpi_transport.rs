//! Messages over MPI.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::environment::Universe;
use mpi::request::StaticScope;
use mpi::topology::SimpleCommunicator;
use mpi::traits::*;
use mpi::{Count, Rank, Threading};

use super::transport::{Notice, Reduction, Transport};
use crate::error::{Error, Result};

/// The fields drop in this order, and dropping the universe finalises MPI.
struct Communicators {
    world: SimpleCommunicator,
    /// A duplicate on which a failed rank can look for the others without matching their collectives.
    ending: SimpleCommunicator,
    /// A duplicate for notices, whose tags say what they are.
    notices: SimpleCommunicator,
    _universe: Universe,
}

// SAFETY: communicators are handles that any thread may use under MPI_THREAD_SERIALIZED, and the
// mutex of `MpiTransport` lets one thread at a time do so.
unsafe impl Send for Communicators {}

pub struct MpiTransport(Mutex<Communicators>);

impl MpiTransport {
    /// Starts MPI. Returns the transport, this rank, and the lowest rank on each rank's node.
    pub fn start() -> Result<(Self, usize, Vec<usize>)> {
        let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
            .ok_or_else(|| Error::other("MPI can be started only once in a process"))?;
        if threading < Threading::Serialized {
            return Err(Error::other("this MPI library was built without support for threads"));
        }
        let world = universe.world();
        let mut leader = world.rank();
        world.split_shared(world.rank()).process_at_rank(0).broadcast_into(&mut leader);
        let mut leaders = vec![0; world.size() as usize];
        world.all_gather_into(&leader, &mut leaders[..]);
        let rank = world.rank() as usize;
        let communicators = Communicators {
            ending: world.duplicate(),
            notices: world.duplicate(),
            world,
            _universe: universe,
        };
        Ok((Self(Mutex::new(communicators)), rank, leaders.into_iter().map(|rank| rank as usize).collect()))
    }

    fn lock(&self) -> MutexGuard<'_, Communicators> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The `--mpi` of srun that usually suits the MPI library of this build.
pub fn srun_flavour() -> &'static str {
    match mpi::environment::library_version().unwrap_or_default() {
        library if library.contains("CRAY") => "cray_shasta",
        library if ["MPICH", "Intel"].iter().any(|family| library.contains(family)) => "pmi2",
        _ => "pmix",
    }
}

/// Ends every rank of the job with this exit code.
pub fn abort(code: i32) -> ! {
    if mpi::environment::is_initialized() && !mpi::environment::is_finalized() {
        SimpleCommunicator::world().abort(code);
    }
    std::process::exit(code)
}

impl Transport for MpiTransport {
    fn broadcast(&self, bytes: &mut [u8], from: usize) {
        self.lock().world.process_at_rank(from as Rank).broadcast_into(bytes);
    }

    fn reduce(&self, values: &mut [f64], reduction: Reduction) {
        let operation = match reduction {
            Reduction::Sum => SystemOperation::sum(),
            Reduction::Max => SystemOperation::max(),
        };
        let own = values.to_vec();
        self.lock().world.all_reduce_into(&own[..], values, operation);
    }

    fn all_gather(&self, own: &[u8], all: &mut [u8], lengths: &[usize]) {
        let counts: Vec<Count> = lengths.iter().map(|&length| length as Count).collect();
        let offsets: Vec<Count> =
            counts.iter().scan(0, |next, count| Some(std::mem::replace(next, *next + count))).collect();
        self.lock().world.all_gather_varcount_into(own, &mut PartitionMut::new(all, counts, offsets));
    }

    fn send_receive(&self, outgoing: Option<(usize, &[u8])>, incoming: Option<(usize, &mut [u8])>) {
        let communicators = self.lock();
        let process = |rank: usize| communicators.world.process_at_rank(rank as Rank);
        match (outgoing, incoming) {
            (Some((to, sent)), Some((from, received))) => {
                mpi::point_to_point::send_receive_into(sent, &process(to), received, &process(from));
            }
            (Some((to, sent)), None) => process(to).send(sent),
            (None, Some((from, received))) => {
                process(from).receive_into(received);
            }
            (None, None) => {}
        }
    }

    fn carries_notices(&self) -> bool {
        true
    }

    fn notify(&self, to: usize, notice: Notice) {
        const NO_BODY: &[u8] = &[];
        let communicators = self.lock();
        let process = communicators.notices.process_at_rank(to as Rank);
        let request = process.immediate_send_with_tag(StaticScope, NO_BODY, notice as mpi::Tag);
        // SAFETY: MPI completes a send whose request has been freed, and there is no buffer to keep alive.
        unsafe { mpi::ffi::MPI_Request_free(&mut request.into_raw().0) };
    }

    fn take_notice(&self) -> Option<(usize, Notice)> {
        let communicators = self.lock();
        let probe = || communicators.notices.any_process().immediate_matched_probe();
        // Open MPI looks at the network only after a probe has found nothing.
        let (message, status) = probe().or_else(probe)?;
        message.matched_receive_into(&mut [0_u8; 0][..]);
        let mut notices = [Notice::Request, Notice::Offer, Notice::Refusal].into_iter();
        Some((status.source_rank() as usize, notices.find(|&notice| notice as mpi::Tag == status.tag())?))
    }

    fn meet_at_end(&self, patience: Option<Duration>) -> bool {
        let began = Instant::now();
        let communicators = self.lock();
        let mut request = communicators.ending.immediate_barrier();
        while let Err(pending) = request.test() {
            if patience.is_some_and(|patience| began.elapsed() > patience) {
                // Dropping an unfinished request panics; the caller is about to abort.
                std::mem::forget(pending);
                return false;
            }
            request = pending;
            std::thread::sleep(Duration::from_micros(200));
        }
        true
    }
}
