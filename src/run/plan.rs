//! The size of a problem, its split over the ranks, and whether it fits the memory.

use std::fmt::Write;

use serde_json::{Map, Value, json};

use crate::cluster::{Cluster, resources};
use crate::error::{Error, Result};

/// The share of the memory limit that jobs may plan to fill; libraries and the system need the rest.
const USABLE_SHARE: f64 = 0.9;

#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// Such as `("mascons", 10404)`. The names are keys of the JSON summary's `sizes`.
    pub sizes: Vec<(&'static str, usize)>,
    /// What ranks own, in the plural: "epochs".
    pub unit: &'static str,
    /// One for each rank.
    pub shares: Vec<Share>,
    /// Held once on each node, beside the shares.
    pub shared_memory_bytes: u64,
    /// How to need less memory: "lower input.max_degree".
    pub advice: &'static str,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Share {
    pub items: usize,
    /// The peak if everything is held in memory.
    pub memory_bytes: u64,
    /// The part of `memory_bytes` that the job can do without, by spilling or recomputing.
    pub spillable_bytes: u64,
}

impl Share {
    pub fn least_bytes(&self) -> u64 {
        self.memory_bytes.saturating_sub(self.spillable_bytes)
    }
}

impl Plan {
    /// Collective: the bytes that each rank may use, or an error if some rank needs more.
    pub(super) fn fit_memory(&self, cluster: &Cluster, budget_per_rank: Option<u64>) -> Result<u64> {
        assert_eq!(self.shares.len(), cluster.size(), "one share for each rank");
        let own = cluster.agree(self.fit_node(&cluster.node_ranks(), budget_per_rank))?;
        let smallest = cluster.all_gather_records(&own).into_iter().min().unwrap_or(own);
        Ok(smallest.max(self.shares.iter().map(Share::least_bytes).max().unwrap_or(0)))
    }

    fn fit_node(&self, ranks: &[usize], budget_per_rank: Option<u64>) -> Result<u64> {
        let least = || ranks.iter().map(|&rank| self.shares[rank].least_bytes());
        let advice = self.advice_on_memory();
        let largest = least().max().unwrap_or(0);
        if budget_per_rank.is_some_and(|budget| largest > budget) {
            let message =
                format!("a rank needs at least {} of memory; raise this, {advice}", format_bytes(largest));
            return Err(Error::at_key("resources.memory_per_rank_gb", message));
        }
        let budget = budget_per_rank.unwrap_or(u64::MAX);
        let Some(limit) = resources::memory_limit(ranks.len()) else { return Ok(budget) };
        let needed = least().fold(self.shared_memory_bytes, u64::saturating_add);
        if needed > limit.bytes {
            return Err(Error::input(format!(
                "the problem needs about {} of memory on a node with {} rank(s), but {} is {}; {advice}",
                format_bytes(needed),
                ranks.len(),
                limit.source,
                format_bytes(limit.bytes)
            )));
        }
        let usable = ((limit.bytes as f64 * USABLE_SHARE) as u64).saturating_sub(self.shared_memory_bytes);
        Ok(budget.min(usable / ranks.len() as u64))
    }

    pub(super) fn advice_on_memory(&self) -> String {
        format!("use more nodes{}{}", if self.advice.is_empty() { "" } else { ", or " }, self.advice)
    }

    /// The plan when ranks spill what they can of all that exceeds `budget`.
    pub(super) fn spilling_beyond(mut self, budget: u64) -> Self {
        for share in &mut self.shares {
            let spilled = share.memory_bytes.saturating_sub(budget).min(share.spillable_bytes);
            share.memory_bytes -= spilled;
            share.spillable_bytes -= spilled;
        }
        self
    }

    /// "epochs: 231, mascons: 10404".
    pub fn describe_sizes(&self) -> String {
        let sizes = self.sizes.iter().map(|(name, size)| format!("{}: {size}", name.replace('_', " ")));
        sizes.collect::<Vec<_>>().join(", ")
    }

    /// A line for each run of ranks with equal shares.
    pub(super) fn describe_split(&self, memory_per_rank: u64) -> String {
        let (mut text, mut first) = (String::new(), 0);
        for equal in self.shares.chunk_by(|a, b| (a.items, a.memory_bytes) == (b.items, b.memory_bytes)) {
            let (share, last) = (equal[0], first + equal.len() - 1);
            let ranks =
                if first == last { format!("rank {first}") } else { format!("ranks {first}-{last}, each") };
            let held = share.memory_bytes.min(memory_per_rank);
            let _ = write!(
                text,
                "{ranks}: {} {}, about {} of memory",
                share.items,
                self.unit,
                format_bytes(held)
            );
            if held < share.memory_bytes {
                let _ = write!(text, ", and {} that does not fit", format_bytes(share.memory_bytes - held));
            }
            text.push('\n');
            first = last + 1;
        }
        if self.shared_memory_bytes > 0 {
            let _ = writeln!(text, "each node: {} of shared memory", format_bytes(self.shared_memory_bytes));
        }
        text
    }

    pub(super) fn to_json(&self, memory_per_rank: u64) -> [(&'static str, Value); 2] {
        let sizes: Map<String, Value> =
            self.sizes.iter().map(|&(name, size)| (name.into(), size.into())).collect();
        let held: Vec<u64> =
            self.shares.iter().map(|share| share.memory_bytes.min(memory_per_rank)).collect();
        let plan = json!({
            "unit": self.unit,
            "items_by_rank": self.shares.iter().map(|share| share.items).collect::<Vec<_>>(),
            "memory_bytes_by_rank": held,
            "shared_memory_bytes": self.shared_memory_bytes,
        });
        [("sizes", sizes.into()), ("plan", plan)]
    }
}

/// In powers of 1000, as `memory_per_rank_gb` is.
pub fn format_bytes(bytes: u64) -> String {
    match bytes as f64 {
        bytes if bytes >= 1e12 => format!("{:.1} TB", bytes / 1e12),
        bytes if bytes >= 1e9 => format!("{:.1} GB", bytes / 1e9),
        bytes if bytes >= 1e6 => format!("{:.0} MB", bytes / 1e6),
        bytes => format!("{:.0} kB", (bytes / 1e3).ceil()),
    }
}
