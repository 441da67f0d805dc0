//! Lets a rank that has done its share of some work take over pieces from slower ranks.
//!
//! A rank that is done asks those 1, 2, 4, ... ranks further on for a loan, each until it refuses. A rank looks for such
//! requests between two pieces, and lends half of what it has not begun. Every rank thus knows from whom it must still
//! hear. At the end all pieces go back to their owners.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use super::Cluster;
use super::transport::Notice;

/// Consecutive items, with the number of the first.
type Piece<'a> = (usize, &'a mut [f64]);

/// How the items of `Cluster::work_with_takeover` are laid out.
#[derive(Clone, Copy)]
pub struct Items {
    /// The number of this rank's first item.
    pub first: usize,
    /// The values of one item.
    pub length: usize,
    /// The items that are worked on, and lent, together.
    pub per_piece: usize,
}

impl Cluster {
    /// Collective: has some thread of some rank call `work` once on each piece of `own`, with the number of the piece's
    /// first item and a workspace from `workspace`. The outcome must not depend on which. A rank borrows at most half as
    /// many pieces as it has, or else one.
    pub fn work_with_takeover<W>(
        &self,
        own: &mut [f64],
        items: Items,
        workspace: impl Fn() -> W + Sync,
        work: impl Fn(&mut W, usize, &mut [f64]) + Sync,
    ) {
        self.transport.enter("work_with_takeover");
        let pieces: VecDeque<Piece> = (items.first..)
            .step_by(items.per_piece)
            .zip(own.chunks_mut(items.per_piece * items.length))
            .collect();
        let most_borrowed = (pieces.len() / 2).max(1);
        let reach = if self.transport.carries_notices() { self.size() } else { 1 };
        let distances: Vec<usize> = (0..).map(|power| 1 << power).take_while(|&far| far < reach).collect();
        let lender = Mutex::new(Lender { cluster: self, pieces, lent: Vec::new(), askers: distances.len() });
        let lock = || lender.lock().unwrap_or_else(PoisonError::into_inner);
        on_all_threads(&|| lock().next_piece(), &workspace, &work);

        let mut borrowed: Vec<(usize, usize, Vec<f64>)> = Vec::new();
        for owner in distances.iter().map(|distance| (self.rank + distance) % self.size()) {
            loop {
                let mut loan = self.borrow_from(owner, most_borrowed - borrowed.len(), lock());
                if loan.is_empty() {
                    break;
                }
                let waiting = Mutex::new(loan.iter_mut().map(|(first, values)| (*first, &mut values[..])));
                let next = || {
                    lock().answer();
                    waiting.lock().unwrap_or_else(PoisonError::into_inner).next()
                };
                on_all_threads(&next, &workspace, &work);
                borrowed.extend(loan.into_iter().map(|(first, values)| (owner, first, values)));
            }
        }
        let mut lender = lock();
        self.wait_until(|| {
            lender.answer();
            lender.askers == 0
        });
        for distance in &distances {
            let (owner, borrower) =
                ((self.rank + distance) % self.size(), (self.rank + self.size() - distance) % self.size());
            let mut going = borrowed.iter().filter(|(from, ..)| *from == owner);
            let mut coming = lender.lent.iter_mut().filter(|(to, _)| *to == borrower);
            loop {
                let sent = going.next().map_or(&[][..], |(.., values)| values);
                let received = coming.next().map_or(&mut [][..], |(_, values)| values);
                if sent.is_empty() && received.is_empty() {
                    break;
                }
                self.transfer(Some(owner), sent, Some(borrower), received);
            }
        }
        // No request of the next call may reach a rank that is still in this one.
        if !distances.is_empty() {
            self.barrier();
        }
    }

    /// Up to `most` pieces, or none if `owner` has none to spare. It must not be asked again after that.
    fn borrow_from(
        &self,
        owner: usize,
        most: usize,
        mut lender: MutexGuard<Lender>,
    ) -> Vec<(usize, Vec<f64>)> {
        self.transport.notify(owner, Notice::Request);
        let mut reply = None;
        self.wait_until(|| {
            reply = lender.answer();
            reply.is_some()
        });
        if reply == Some(Notice::Refusal) {
            return Vec::new();
        }
        self.send(owner, &[most as f64]);
        self.receive(owner).into_iter().map(|first| (first as usize, self.receive(owner))).collect()
    }

    fn wait_until(&self, mut is_over: impl FnMut() -> bool) {
        self.communicate(0, |_| {
            while !is_over() {
                std::thread::yield_now();
            }
        });
    }
}

fn on_all_threads<'a, W>(
    next: &(dyn Fn() -> Option<Piece<'a>> + Sync),
    workspace: &(impl Fn() -> W + Sync),
    work: &(impl Fn(&mut W, usize, &mut [f64]) + Sync),
) {
    (0..rayon::current_num_threads()).into_par_iter().for_each(|_| {
        let mut own = None;
        while let Some((first, values)) = next() {
            work(own.get_or_insert_with(workspace), first, values);
        }
    });
}

/// A rank's own pieces, and what it owes to those that may ask for them.
struct Lender<'a> {
    cluster: &'a Cluster,
    /// Those that nobody has begun.
    pieces: VecDeque<Piece<'a>>,
    /// Each with the rank that has it.
    lent: Vec<(usize, &'a mut [f64])>,
    /// The ranks that may still ask.
    askers: usize,
}

impl<'a> Lender<'a> {
    fn next_piece(&mut self) -> Option<Piece<'a>> {
        if self.askers > 0 {
            self.answer();
        }
        self.pieces.pop_front()
    }

    /// Answers the requests that have come. It stops at the reply to a request of this rank, and returns that.
    fn answer(&mut self) -> Option<Notice> {
        while let Some((from, notice)) = self.cluster.transport.take_notice() {
            if notice != Notice::Request {
                return Some(notice);
            }
            if self.lend(from) == 0 {
                self.askers -= 1;
            }
        }
        None
    }

    /// A rank that asks has nothing left to lend, so it cannot be held up in here itself.
    fn lend(&mut self, to: usize) -> usize {
        let (cluster, spare) = (self.cluster, self.pieces.len() / 2);
        cluster.transport.notify(to, if spare == 0 { Notice::Refusal } else { Notice::Offer });
        if spare == 0 {
            return 0;
        }
        let count = spare.min(cluster.receive(to)[0] as usize);
        let loan = self.pieces.split_off(self.pieces.len() - count);
        cluster.send(to, &Vec::from_iter(loan.iter().map(|(first, _)| *first as f64)));
        for (_, values) in loan {
            cluster.send(to, values);
            self.lent.push((to, values));
        }
        count
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    const LENGTH: usize = 300;

    /// Each rank works on two threads of its own, three times. `pause` is told the rank that has begun a piece, and the
    /// piece's first item.
    fn count_up(ranks: usize, count: usize, pause: impl Fn(usize, usize) + Sync) {
        let shares = Cluster::with_ranks(ranks, |cluster| {
            let share = cluster.share(count);
            let (mut own, items) =
                (vec![0.0; share.len() * LENGTH], Items { first: share.start, length: LENGTH, per_piece: 2 });
            let work = |_: &mut (), first: usize, values: &mut [f64]| {
                pause(cluster.rank(), first);
                (first * LENGTH..).zip(values).for_each(|(place, value)| *value += place as f64);
            };
            let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
            pool.install(|| (0..3).for_each(|_| cluster.work_with_takeover(&mut own, items, || (), work)));
            own
        });
        assert!(shares.concat().into_iter().eq((0..count * LENGTH).map(|place| 3.0 * place as f64)));
    }

    #[test]
    fn every_piece_is_worked_on_once_and_comes_home() {
        for (ranks, count) in [(1, 5), (2, 41), (3, 2), (4, 83), (7, 150)] {
            count_up(ranks, count, |rank, _| {
                std::thread::sleep(std::time::Duration::from_micros(200 * (rank as u64 % 3)))
            });
        }
    }

    #[test]
    fn a_rank_that_is_done_relieves_a_slow_one() {
        let taken_over = AtomicUsize::new(0);
        count_up(2, 400, |rank, first| match rank {
            0 if first >= 200 => _ = taken_over.fetch_add(1, Ordering::Relaxed),
            // Rank 1 would need five seconds for a share, but is slow only until it gets help.
            1 if taken_over.load(Ordering::Relaxed) == 0 => {
                std::thread::sleep(std::time::Duration::from_millis(100))
            }
            _ => {}
        });
        assert!((10..=150).contains(&taken_over.into_inner()));
    }
}
