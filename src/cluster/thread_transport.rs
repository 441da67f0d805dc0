//! Threads that stand in for ranks, so that unit tests can cover the logic between ranks without MPI.
//!
//! They are as strict as MPI may be: a send waits for its receive, and a collective waits for every rank.
//! Ranks that enter different collectives, or that all wait for one another, panic at once.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bytemuck::{cast_slice, pod_read_unaligned};

use super::Cluster;
use super::transport::{MESSAGE_BYTES, Notice, Reduction, Transport};

/// What one rank waits for, and what has arrived for it.
#[derive(Clone, Default)]
struct Requests {
    /// The name of the collective, and this rank's contribution to it.
    collective: Option<(String, Vec<u8>)>,
    send: Option<(usize, Vec<u8>)>,
    receive: Option<usize>,
    arrived: Vec<u8>,
    has_ended: bool,
}

impl Requests {
    fn is_waiting(&self) -> bool {
        self.collective.is_some() || self.send.is_some() || self.receive.is_some()
    }

    fn describe(&self, rank: usize) -> String {
        let doing = match (&self.collective, &self.send, self.receive) {
            (Some((name, _)), ..) => format!("is in {name}"),
            (_, Some((to, _)), _) => format!("sends to rank {to}"),
            (.., Some(from)) => format!("receives from rank {from}"),
            _ if self.has_ended => "has ended".to_owned(),
            _ => "computes".to_owned(),
        };
        format!("rank {rank} {doing}")
    }
}

struct World {
    ranks: Vec<Requests>,
    /// For each rank, with their senders.
    notices: Vec<VecDeque<(usize, Notice)>>,
    fault: Option<String>,
}

impl World {
    /// Completes every request that has found its partners, and notes a fault if the others never can.
    fn progress(&mut self) {
        let ranks = &mut self.ranks;
        for from in 0..ranks.len() {
            let is_awaited =
                ranks[from].send.as_ref().is_some_and(|(to, _)| ranks[*to].receive == Some(from));
            if let Some((to, bytes)) = ranks[from].send.take_if(|_| is_awaited) {
                (ranks[to].receive, ranks[to].arrived) = (None, bytes);
            }
        }
        let entered: Vec<_> = ranks.iter().filter_map(|rank| rank.collective.as_ref()).collect();
        let fault = if entered.iter().any(|(name, _)| *name != entered[0].0) {
            "mismatched collectives"
        } else if entered.len() == ranks.len() {
            let all = entered.iter().map(|(_, bytes)| &bytes[..]).collect::<Vec<_>>().concat();
            return ranks.fill(Requests { arrived: all, ..Requests::default() });
        } else if ranks.iter().all(|rank| rank.is_waiting() || rank.has_ended) {
            "deadlock"
        } else {
            return;
        };
        let states: Vec<_> = ranks.iter().enumerate().map(|(rank, state)| state.describe(rank)).collect();
        self.fault.get_or_insert(format!("{fault}: {}", states.join(", ")));
    }
}

struct ThreadTransport {
    rank: usize,
    world: Arc<(Mutex<World>, Condvar)>,
}

impl ThreadTransport {
    fn lock(&self) -> MutexGuard<'_, World> {
        self.world.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn post(&self, requests: Requests) -> MutexGuard<'_, World> {
        let mut world = self.lock();
        world.ranks[self.rank] = requests;
        world.progress();
        self.world.1.notify_all();
        world
    }

    /// Waits until the requests are complete, and returns what arrived.
    fn complete(&self, requests: Requests) -> Vec<u8> {
        let is_waiting = |world: &World| world.ranks[self.rank].is_waiting();
        let world = self.world.1.wait_while(self.post(requests), |w| is_waiting(w) && w.fault.is_none());
        let mut world = world.unwrap_or_else(PoisonError::into_inner);
        assert!(!is_waiting(&world), "{}", world.fault.as_deref().unwrap_or_default());
        std::mem::take(&mut world.ranks[self.rank].arrived)
    }

    /// Returns every rank's `own`, end to end, once all have come with the same `name`.
    fn meet(&self, name: String, own: &[u8]) -> Vec<u8> {
        self.complete(Requests { collective: Some((name, message(own))), ..Requests::default() })
    }
}

fn message(bytes: &[u8]) -> Vec<u8> {
    assert!(bytes.len() <= MESSAGE_BYTES, "a message of {} bytes was not split", bytes.len());
    bytes.to_vec()
}

impl Drop for ThreadTransport {
    fn drop(&mut self) {
        drop(self.post(Requests { has_ended: true, ..Requests::default() }));
    }
}

impl Transport for ThreadTransport {
    fn enter(&self, collective: &'static str) {
        self.meet(collective.to_owned(), &[]);
    }

    fn broadcast(&self, bytes: &mut [u8], from: usize) {
        let name = format!("a broadcast of {} bytes from rank {from}", bytes.len());
        let arrived = self.meet(name, if self.rank == from { bytes } else { &[] });
        bytes.copy_from_slice(&arrived);
    }

    fn reduce(&self, values: &mut [f64], reduction: Reduction) {
        let count = values.len();
        let all = self.meet(format!("a {reduction:?} of {count} values"), cast_slice(values));
        for (index, value) in values.iter_mut().enumerate() {
            let terms =
                all.chunks(size_of::<f64>()).skip(index).step_by(count).map(pod_read_unaligned::<f64>);
            *value = match reduction {
                Reduction::Sum => terms.sum(),
                Reduction::Max => terms.fold(f64::NEG_INFINITY, f64::max),
            };
        }
    }

    fn all_gather(&self, own: &[u8], all: &mut [u8], lengths: &[usize]) {
        all.copy_from_slice(&self.meet(format!("a gathering of {lengths:?} bytes"), own));
    }

    fn send_receive(&self, outgoing: Option<(usize, &[u8])>, incoming: Option<(usize, &mut [u8])>) {
        let send = outgoing.map(|(to, bytes)| (to, message(bytes)));
        let receive = incoming.as_ref().map(|(from, _)| *from);
        let arrived = self.complete(Requests { send, receive, ..Requests::default() });
        if let Some((_, bytes)) = incoming {
            bytes.copy_from_slice(&arrived);
        }
    }

    fn carries_notices(&self) -> bool {
        true
    }

    fn notify(&self, to: usize, notice: Notice) {
        self.lock().notices[to].push_back((self.rank, notice));
    }

    fn take_notice(&self) -> Option<(usize, Notice)> {
        let mut world = self.lock();
        assert!(
            !world.ranks.iter().any(|rank| rank.has_ended),
            "a rank has ended while others look for notices"
        );
        world.notices[self.rank].pop_front()
    }

    fn meet_at_end(&self, _: Option<Duration>) -> bool {
        self.enter("the end of the run");
        true
    }
}

impl Cluster {
    /// Runs `body` on `size` ranks, two to a node, and returns what each returned.
    pub fn with_ranks<T: Send>(size: usize, body: impl Fn(&Cluster) -> T + Sync) -> Vec<T> {
        let world = World {
            ranks: vec![Requests::default(); size],
            notices: vec![VecDeque::new(); size],
            fault: None,
        };
        let (world, body) = (Arc::new((Mutex::new(world), Condvar::new())), &body);
        std::thread::scope(|scope| {
            let spawn = |rank: usize| {
                let transport = Box::new(ThreadTransport { rank, world: Arc::clone(&world) });
                let leaders = (0..size).map(|rank| rank / 2 * 2).collect();
                scope.spawn(move || body(&Cluster::over(transport, rank, leaders)))
            };
            let threads: Vec<_> = (0..size).map(spawn).collect();
            let outcomes = threads.into_iter().map(|thread| thread.join());
            outcomes.map(|outcome| outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))).collect()
        })
    }
}

mod tests {
    use super::*;

    /// The message of the panic with which two ranks end.
    fn fault_of(first: impl Fn(&Cluster) + Sync, second: impl Fn(&Cluster) + Sync) -> String {
        let run =
            || Cluster::with_ranks(2, |ranks| if ranks.is_root() { first(ranks) } else { second(ranks) });
        *std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)).unwrap_err().downcast().unwrap()
    }

    #[test]
    fn any_two_different_collectives_are_named() {
        type Call = fn(&Cluster);
        let calls: [(&str, Call); 13] = [
            ("barrier", |ranks| ranks.barrier()),
            ("any", |ranks| _ = ranks.any(false)),
            ("agree", |ranks| _ = ranks.agree(Ok(()))),
            ("sum", |ranks| ranks.sum(&mut [0.0])),
            ("max", |ranks| ranks.max(&mut [0.0])),
            ("broadcast", |ranks| ranks.broadcast(&mut [0.0], 0)),
            ("broadcast_record", |ranks| ranks.broadcast_record(Some(()))),
            ("on_root", |ranks| _ = ranks.on_root(|| Ok(()))),
            ("all_gather", |ranks| _ = ranks.all_gather(&[])),
            ("all_gather_records", |ranks| _ = ranks.all_gather_records(&())),
            ("all_gather_shared", |ranks| _ = ranks.all_gather_shared(vec![])),
            ("exchange", |ranks| _ = ranks.exchange(vec![vec![]; 2])),
            ("stream_to_root", |ranks| _ = ranks.stream_to_root(&[], 1, |_, _| Ok(()))),
        ];
        for (index, (name, call)) in calls.iter().enumerate() {
            for (other_name, other) in &calls[..index] {
                let expected =
                    format!("mismatched collectives: rank 0 is in {name}, rank 1 is in {other_name}");
                assert_eq!(fault_of(call, other), expected);
            }
        }
    }

    #[test]
    fn ranks_must_agree_on_lengths_and_on_the_sender() {
        let fault = fault_of(|ranks| ranks.sum(&mut [0.0; 2]), |ranks| ranks.sum(&mut [0.0; 3]));
        assert!(fault.ends_with("a Sum of 2 values, rank 1 is in a Sum of 3 values"), "{fault}");
        let from_itself = |ranks: &Cluster| ranks.broadcast(&mut [0.0], ranks.rank());
        assert!(fault_of(from_itself, from_itself).starts_with("mismatched collectives"));
    }

    #[test]
    fn deadlocks_are_named() {
        let send_first = |ranks: &Cluster| {
            ranks.send(1 - ranks.rank(), &[1.0]);
            ranks.receive(1 - ranks.rank());
        };
        assert_eq!(
            fault_of(send_first, send_first),
            "deadlock: rank 0 sends to rank 1, rank 1 sends to rank 0"
        );
        assert_eq!(
            fault_of(send_first, Cluster::barrier),
            "deadlock: rank 0 sends to rank 1, rank 1 is in barrier"
        );
        assert_eq!(fault_of(Cluster::barrier, |_| ()), "deadlock: rank 0 is in barrier, rank 1 has ended");
    }
}
