//! Works out ranks, threads and memory from a job's plan and the nodes at hand.

use super::node::Node;
use crate::error::{Error, Result};
use crate::run::{Plan, Share, format_bytes};

/// Ranks scale better than threads, so we take the most whose mean share is this much of the largest.
const LEAST_BALANCE: f64 = 0.8;
/// Room for what a plan leaves out, and for the tenth of the limit that a run does not plan to fill.
const MEMORY_MARGIN: f64 = 1.25;
/// The program, MPI and HDF5.
const RANK_OVERHEAD_BYTES: u64 = 150 << 20;
/// With a few cores reserved for the system, few numbers of ranks divide the rest. One core in this many may idle.
const ONE_IDLE_CORE_IN: usize = 20;

/// What the user has fixed.
#[derive(Clone, Copy)]
pub struct Wishes {
    pub nodes: usize,
    pub ranks_per_node: Option<usize>,
    pub threads: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Allocation {
    pub nodes: usize,
    pub ranks_per_node: usize,
    pub threads: usize,
    /// Of each node; `None` where Slurm would refuse any request for memory.
    pub mebibytes: Option<u64>,
}

impl Allocation {
    /// `plan` takes the number of ranks and of threads.
    pub fn choose(plan: impl Fn(usize, usize) -> Plan, wishes: Wishes, node: Node) -> Result<Self> {
        let Wishes { nodes, ranks_per_node, threads } = wishes;
        let limit = node.memory_bytes().unwrap_or(u64::MAX);
        let candidate = |ranks_per_node: usize| {
            let threads = threads.unwrap_or(node.cores / ranks_per_node).max(1);
            (ranks_per_node, threads, plan(nodes * ranks_per_node, threads))
        };
        let is_good = |(ranks, _, plan): &(usize, usize, Plan)| {
            balance(plan) >= LEAST_BALANCE && node_bytes(plan, *ranks, |share| share.memory_bytes) <= limit
        };
        let (ranks_per_node, threads, plan) = ranks_per_node.map(&candidate).unwrap_or_else(|| {
            let counts = (2..=node.cores / threads.unwrap_or(1)).rev();
            let filling = counts
                .filter(|&ranks| threads.is_some() || node.cores % ranks <= node.cores / ONE_IDLE_CORE_IN);
            filling.map(&candidate).find(is_good).unwrap_or_else(|| candidate(1))
        });

        let least = node_bytes(&plan, ranks_per_node, Share::least_bytes);
        if least > limit {
            let (least, limit) = (format_bytes(least), format_bytes(limit));
            let advice = plan.advice_on_memory();
            return Err(Error::input(format!(
                "each node needs about {least} of memory, but has {limit}; {advice}"
            )));
        }
        let idle = plan.shares.iter().filter(|share| share.items == 0).count();
        if idle > 0 {
            tracing::warn!(
                "{idle} of {} ranks would have no {}; ask for fewer",
                plan.shares.len(),
                plan.unit
            );
        }
        let wanted = node_bytes(&plan, ranks_per_node, |share| share.memory_bytes).min(limit);
        Ok(Self {
            nodes,
            ranks_per_node,
            threads,
            mebibytes: node.hands_out_memory().then(|| wanted.div_ceil(1 << 20)),
        })
    }
}

fn balance(plan: &Plan) -> f64 {
    let items = || plan.shares.iter().map(|share| share.items);
    match (items().min(), items().max()) {
        (Some(1..), Some(most)) => items().sum::<usize>() as f64 / (most * plan.shares.len()) as f64,
        _ => 0.0,
    }
}

/// What to ask for the fullest node.
fn node_bytes(plan: &Plan, ranks_per_node: usize, bytes: impl Fn(&Share) -> u64) -> u64 {
    let of_node =
        |shares: &[Share]| shares.iter().map(&bytes).fold(plan.shared_memory_bytes, u64::saturating_add);
    let fullest = plan.shares.chunks(ranks_per_node).map(of_node).max().unwrap_or(0);
    ((fullest as f64 * MEMORY_MARGIN) as u64).saturating_add(RANK_OVERHEAD_BYTES * ranks_per_node as u64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cluster::partition;

    /// Ranks, threads and mebibytes for items of 1 GiB, half of which can be spilled.
    fn choose(
        items: usize,
        nodes: usize,
        threads: Option<usize>,
        mebibytes: u64,
    ) -> Result<(usize, usize, Option<u64>)> {
        let share = |own: &std::ops::Range<usize>| {
            let gibibytes = own.len() as u64;
            Share { items: own.len(), memory_bytes: gibibytes << 30, spillable_bytes: gibibytes << 29 }
        };
        let plan = |ranks, _| Plan {
            shares: partition::even(items, ranks).iter().map(share).collect(),
            ..Plan::default()
        };
        let node = Node { cores: 32, mebibytes: Some(mebibytes) };
        let chosen = Allocation::choose(plan, Wishes { nodes, ranks_per_node: None, threads }, node)?;
        Ok((chosen.ranks_per_node, chosen.threads, chosen.mebibytes))
    }

    #[test]
    fn ranks_are_as_many_as_the_work_and_the_memory_allow() -> Result<()> {
        assert_eq!(choose(64, 2, None, 99_000)?, (32, 1, Some(32 * (1280 + 150))));
        assert_eq!(choose(8, 2, None, 99_000)?, (4, 8, Some(4 * (1280 + 150))));
        assert_eq!(choose(64, 2, Some(4), 1)?, (8, 4, None));
        assert_eq!(choose(64, 2, None, 42_000)?, (4, 8, Some(32 * 1280 + 4 * 150)));
        assert_eq!(choose(64, 2, None, 30_000)?, (1, 32, Some(30_000)));
        assert!(choose(64, 2, None, 10_000).unwrap_err().message.contains("use more nodes"));
        Ok(())
    }
}
