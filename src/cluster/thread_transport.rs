//! Threads that stand in for ranks, so that unit tests can cover the logic between ranks without MPI.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use super::Cluster;
use super::transport::{MESSAGE_BYTES, Reduction, Transport};

struct Channels {
    rank: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Vec<Mutex<Receiver<Vec<u8>>>>,
}

impl Channels {
    fn send(&self, to: usize, bytes: &[u8]) {
        assert!(bytes.len() <= MESSAGE_BYTES, "a message of {} bytes was not split", bytes.len());
        self.to[to].send(bytes.to_vec()).expect("the receiving rank has ended");
    }

    fn receive(&self, from: usize, bytes: &mut [u8]) {
        let message = self.from[from].lock().unwrap().recv_timeout(Duration::from_secs(120));
        bytes.copy_from_slice(&message.expect("the sending rank has ended or is deadlocked"));
    }
}

impl Transport for Channels {
    fn broadcast(&self, bytes: &mut [u8], from: usize) {
        if self.rank == from {
            (0..self.to.len()).filter(|&to| to != from).for_each(|to| self.send(to, bytes));
        } else {
            self.receive(from, bytes);
        }
    }

    fn reduce(&self, values: &mut [f64], reduction: Reduction) {
        let size = self.to.len();
        let mut all = vec![0.0f64; values.len() * size];
        let lengths = vec![size_of_val(values); size];
        self.all_gather(bytemuck::cast_slice(values), bytemuck::cast_slice_mut(&mut all), &lengths);
        let count = values.len();
        for (index, value) in values.iter_mut().enumerate() {
            let terms = all[index..].iter().step_by(count).copied();
            *value = match reduction {
                Reduction::Sum => terms.sum(),
                Reduction::Max => terms.fold(f64::NEG_INFINITY, f64::max),
            };
        }
    }

    fn all_gather(&self, own: &[u8], all: &mut [u8], lengths: &[usize]) {
        (0..lengths.len()).for_each(|to| self.send(to, own));
        let mut offset = 0;
        for (from, length) in lengths.iter().enumerate() {
            self.receive(from, &mut all[offset..offset + length]);
            offset += length;
        }
    }

    fn send_receive(&self, outgoing: Option<(usize, &[u8])>, incoming: Option<(usize, &mut [u8])>) {
        if let Some((to, bytes)) = outgoing {
            self.send(to, bytes);
        }
        if let Some((from, bytes)) = incoming {
            self.receive(from, bytes);
        }
    }

    fn meet_at_end(&self, _: Option<Duration>) -> bool {
        self.reduce(&mut [0.0], Reduction::Sum);
        true
    }
}

impl Cluster {
    /// Runs `body` on `size` ranks, two to a node, and returns what each returned.
    pub fn with_ranks<T: Send>(size: usize, body: impl Fn(&Cluster) -> T + Sync) -> Vec<T> {
        let mut ranks: Vec<_> = (0..size).map(|rank| Channels { rank, to: vec![], from: vec![] }).collect();
        for from in 0..size {
            for to in 0..size {
                let (sender, receiver) = channel();
                ranks[from].to.push(sender);
                ranks[to].from.push(Mutex::new(receiver));
            }
        }
        let body = &body;
        std::thread::scope(|scope| {
            let spawn = |channels: Channels| {
                let (rank, leaders) = (channels.rank, (0..size).map(|rank| rank / 2 * 2).collect());
                scope.spawn(move || body(&Cluster::over(Box::new(channels), rank, leaders)))
            };
            let threads: Vec<_> = ranks.into_iter().map(spawn).collect();
            threads.into_iter().map(|thread| thread.join().expect("a rank panicked")).collect()
        })
    }
}
