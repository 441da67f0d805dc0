//! Sums over all members of a cell, wherever they are, in one fixed order.
//!
//! Each block of members is summed by itself, and the blocks are merged along a binary tree. A rank merges as much of
//! that tree as it holds, so it sends a few numbers for each sum, and the bits do not depend on the number of ranks.
//!
//! The work on a cell is an `async` function that awaits its sums. That lets many cells share one message.

use std::future::poll_fn;
use std::ops::{Deref, Range};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::Poll;

use super::members::{Members, total};
use crate::cluster::{Cluster, partition};
use crate::linalg::lanes::{Kernel, Lanes, Pack, dispatch};

/// How the values of two groups of members become those of both.
#[derive(Clone, Copy)]
pub enum Merge {
    Sum,
    Least,
    /// Pairs of a mean and a sum of squares about it (Chan, Golub and LeVeque).
    Moments,
}

impl Merge {
    fn apply(self, left: &mut [f64], right: &[f64], counts: [usize; 2]) {
        match self {
            Self::Sum => left.iter_mut().zip(right).for_each(|(left, right)| *left += right),
            Self::Least => left.iter_mut().zip(right).for_each(|(left, right)| *left = left.min(*right)),
            Self::Moments => {
                let share = counts[1] as f64 / (counts[0] + counts[1]) as f64;
                let weight = share * counts[0] as f64;
                for (left, right) in left.as_chunks_mut::<2>().0.iter_mut().zip(right.as_chunks::<2>().0) {
                    let step = right[0] - left[0];
                    *left = [left[0] + share * step, left[1] + right[1] + weight * step * step];
                }
            }
        }
    }
}

/// The values of some nodes of the tree, which lie side by side. Each node is a range of blocks.
pub struct Partial {
    merge: Merge,
    pub nodes: Vec<(Range<usize>, Vec<f64>)>,
}

impl Partial {
    /// It starts with a node for each of this rank's blocks, which is to get about `length` values.
    pub fn new(members: &Members, merge: Merge, length: usize) -> Self {
        Self {
            merge,
            nodes: members.blocks().map(|block| (block..block + 1, Vec::with_capacity(length))).collect(),
        }
    }

    /// Appends the moments of each of `rows`, which lie end to end.
    pub fn add_moments(&mut self, members: &Members, rows: &[Pack]) {
        dispatch(BlockMoments { partial: self, members, rows });
    }

    /// Merges the nodes into those of `wanted`, which cover the same blocks.
    fn merged(self, members: &Members, wanted: Vec<Range<usize>>) -> Self {
        type Nodes = std::iter::Peekable<std::vec::IntoIter<(Range<usize>, Vec<f64>)>>;
        fn value(node: Range<usize>, given: &mut Nodes, merge: Merge, members: &Members) -> Vec<f64> {
            if let Some((_, values)) = given.next_if(|(blocks, _)| *blocks == node) {
                return values;
            }
            let [mut left, right] = halves(&node).map(|half| value(half, given, merge, members));
            merge.apply(&mut left, &right, halves(&node).map(|half| members.count_in(half)));
            left
        }
        let (merge, mut given) = (self.merge, self.nodes.into_iter().peekable());
        let nodes =
            wanted.into_iter().map(|node| (node.clone(), value(node, &mut given, merge, members))).collect();
        Self { merge, nodes }
    }

    /// The values of all members, from nodes that cover them.
    fn into_whole(self, members: &Members) -> Vec<f64> {
        let root = nodes_within(0..members.all_blocks(), &(0..members.all_blocks()));
        self.merged(members, root).nodes.swap_remove(0).1
    }
}

fn halves(node: &Range<usize>) -> [Range<usize>; 2] {
    let middle = (node.start + node.end).div_ceil(2);
    [node.start..middle, middle..node.end]
}

/// The largest nodes under `node` that lie within `blocks`.
fn nodes_within(node: Range<usize>, blocks: &Range<usize>) -> Vec<Range<usize>> {
    if blocks.start <= node.start && node.end <= blocks.end {
        vec![node]
    } else if blocks.start.max(node.start) < blocks.end.min(node.end) {
        halves(&node).map(|half| nodes_within(half, blocks)).concat()
    } else {
        Vec::new()
    }
}

struct BlockMoments<'a> {
    partial: &'a mut Partial,
    members: &'a Members,
    rows: &'a [Pack],
}

impl Kernel for BlockMoments<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        for (node, values) in &mut self.partial.nodes {
            let (packs, per_member) =
                (self.members.packs_of(node.start), (self.members.count_in(node.clone()) as f64).recip());
            let counted = L::load(&self.members.counted_in_last_of(node.start));
            for row in self.rows.chunks_exact(self.members.packs()) {
                // Sums about the first member lose no digits to a large mean.
                let origin = row[packs.start].0[0];
                let last = (L::load(&row[packs.end - 1]) - origin) * counted;
                let (mut sum, mut squares) = (last, last * last);
                for pack in &row[packs.start..packs.end - 1] {
                    let value = L::load(pack) - origin;
                    (sum, squares) = (sum + value, value.mul_add(value, squares));
                }
                let sum = total(sum);
                values.extend([origin + sum * per_member, total(squares) - sum * sum * per_member]);
            }
        }
    }
}

/// Where the work on one cell leaves its part of a sum, and finds the whole.
#[derive(Default)]
pub struct Mailbox(Mutex<(Option<Partial>, Vec<f64>)>);

impl Mailbox {
    fn open<T>(&self, action: impl FnOnce(&mut (Option<Partial>, Vec<f64>)) -> T) -> T {
        action(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// This rank's members of one cell, and its way to the others. Every rank must await the same sums.
pub struct AllMembers {
    pub own: Members,
    /// `None` if this rank has them all.
    pub mailbox: Option<Arc<Mailbox>>,
}

impl Deref for AllMembers {
    type Target = Members;

    fn deref(&self) -> &Members {
        &self.own
    }
}

impl AllMembers {
    pub async fn whole(&self, partial: Partial) -> Vec<f64> {
        let Some(mailbox) = &self.mailbox else { return partial.into_whole(self) };
        let own = partial.merged(self, nodes_within(0..self.all_blocks(), &self.blocks()));
        mailbox.open(|(request, _)| *request = Some(own));
        poll_fn(|_| {
            mailbox.open(
                |(request, answer)| {
                    if request.is_some() { Poll::Pending } else { Poll::Ready(std::mem::take(answer)) }
                },
            )
        })
        .await
    }

    /// The means and the standard deviations, which are 0 for one member.
    pub async fn moments_of(&self, partial: Partial) -> Vec<[f64; 2]> {
        let (whole, degrees_of_freedom) = (self.whole(partial).await, (self.count as f64 - 1.0).max(1.0));
        whole
            .as_chunks::<2>()
            .0
            .iter()
            .map(|&[mean, squares]| [mean, (squares / degrees_of_freedom).max(0.0).sqrt()])
            .collect()
    }

    /// The mean and the standard deviation of each of `rows`, which lie end to end.
    pub async fn moments(&self, rows: &[Pack]) -> Vec<[f64; 2]> {
        let mut partial = Partial::new(self, Merge::Moments, 2 * rows.len() / self.packs());
        partial.add_moments(self, rows);
        self.moments_of(partial).await
    }

    /// The least member of each of `rows`, apart from those that are NaN.
    pub async fn minima(&self, rows: &[Pack]) -> Vec<f64> {
        let mut partial = Partial::new(self, Merge::Least, rows.len() / self.packs());
        for (node, values) in &mut partial.nodes {
            let least =
                |row| self.of(row)[self.lanes_of(node.start)].iter().copied().fold(f64::INFINITY, f64::min);
            values.extend(rows.chunks(self.packs()).map(least));
        }
        self.whole(partial).await
    }
}

/// Collective: answers every request in `mailboxes`, and says whether there was any. Each rank finishes the sums of
/// some cells, so the traffic of a rank does not grow with their number.
pub fn answer(cluster: &Cluster, members: &Members, mailboxes: &[Arc<Mailbox>]) -> bool {
    let waiting = |mailbox: &Arc<Mailbox>| {
        mailbox.open(|(request, _)| request.take()).map(|request| (mailbox.clone(), request))
    };
    let (mailboxes, mut requests): (Vec<_>, Vec<_>) = mailboxes.iter().filter_map(waiting).unzip();
    if requests.is_empty() {
        return false;
    }
    let lengths = Vec::from_iter(requests.iter().map(|request| request.nodes[0].1.len()));
    let (shares, rank) = (partition::even(requests.len(), cluster.size()), cluster.rank());
    let message = |(to, share): (usize, &Range<usize>)| {
        let nodes = requests[share.clone()].iter().flat_map(|request| &request.nodes);
        Vec::from_iter(nodes.filter(|_| to != rank && !members.is_spare).map(|node| &node.1[..])).concat()
    };
    let received = cluster.exchange(shares.iter().enumerate().map(message).collect());
    let mut unread = Vec::from_iter(received.iter().map(|message| &message[..]));
    let held = partition::even(members.all_blocks(), cluster.size());
    let held = Vec::from_iter(held.iter().map(|blocks| nodes_within(0..members.all_blocks(), blocks)));
    let mut finished = Vec::new();
    for (place, mut request) in shares[rank].clone().zip(requests.drain(shares[rank].clone())) {
        let mut own = std::mem::take(&mut request.nodes);
        for (from, nodes) in held.iter().enumerate().filter(|(_, nodes)| !nodes.is_empty()) {
            if from == rank {
                request.nodes.append(&mut own);
                continue;
            }
            let mut next =
                || unread[from].split_off(..lengths[place]).expect("ranks await the same sums").to_vec();
            request.nodes.extend(nodes.iter().map(|node| (node.clone(), next())));
        }
        finished.extend(request.into_whole(members));
    }
    let all = cluster.all_gather(&finished);
    let mut rest = &all[..];
    for (mailbox, length) in mailboxes.iter().zip(lengths) {
        let whole = rest.split_off(..length).expect("ranks await the same sums").to_vec();
        mailbox.open(|(_, answer)| *answer = whole);
    }
    true
}

/// Runs work whose members are all on this rank, so that it never has to wait.
pub fn at_once<T>(work: impl Future<Output = T>) -> T {
    match std::pin::pin!(work).poll(&mut std::task::Context::from_waker(std::task::Waker::noop())) {
        Poll::Ready(value) => value,
        Poll::Pending => unreachable!("sums without a mailbox are finished at once"),
    }
}
