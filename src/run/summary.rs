//! What a run tells its caller: the object that `--json` prints.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::clock::Account;
use crate::cluster::Cluster;

/// How a job that wrote its result ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Done,
    /// Without convergence the exit code is 3.
    Solved {
        iterations: usize,
        converged: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Status {
    Done,
    /// The result is written and marked.
    NotConverged,
    /// By a signal, on all ranks together.
    Stopped,
    /// A dry run, with its description for people.
    Checked(String),
}

impl Status {
    pub fn exit_code(&self) -> i32 {
        match self {
            Self::Done | Self::Checked(_) => 0,
            Self::NotConverged => 3,
            Self::Stopped => 75,
        }
    }

    fn word(&self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::NotConverged => "not_converged",
            Self::Stopped => "stopped",
            Self::Checked(_) => "dry_run",
        }
    }
}

#[derive(Debug)]
pub struct Summary {
    pub status: Status,
    pub fields: Map<String, Value>,
}

impl Summary {
    pub(super) fn new(job: &str, output: &Path, cluster: &Cluster) -> Self {
        let mut summary = Self { status: Status::Done, fields: Map::new() };
        summary.set("job", job);
        summary.set_status(Status::Done);
        summary.set("output", output.display().to_string());
        summary.set("ranks", cluster.size());
        summary.set("threads", cluster.threads());
        summary.set("nodes", cluster.leaders().len());
        summary
    }

    pub fn to_json(&self) -> String {
        json!(self.fields).to_string()
    }

    pub(super) fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.fields.insert(key.into(), value.into());
    }

    pub(super) fn set_status(&mut self, status: Status) {
        self.set("status", status.word());
        self.status = status;
    }

    pub(super) fn set_outcome(&mut self, outcome: Outcome) {
        if let Outcome::Solved { iterations, converged } = outcome {
            self.set("iterations", iterations);
            self.set("converged", converged);
            self.set_status(if converged { Status::Done } else { Status::NotConverged });
        }
    }

    /// `accounts` are in rank order. Phases begin on all ranks together, so rank 0's times stand for all.
    pub(super) fn set_usage(&mut self, accounts: &[Account]) {
        self.set("seconds", accounts[0].seconds());
        let mut slowest = BTreeMap::<&str, f64>::new();
        for (name, &time) in accounts.iter().flat_map(|account| &account.timers) {
            slowest.entry(name).and_modify(|slowest| *slowest = slowest.max(time)).or_insert(time);
        }
        self.set("seconds_within", json!(slowest));
        self.set("peak_memory_bytes", accounts.iter().map(|account| account.peak_memory_bytes).sum::<u64>());
        self.set("by_rank", accounts.iter().map(describe_rank).collect::<Vec<_>>());
    }
}

fn describe_rank(account: &Account) -> Value {
    let mut rank = json!(account.total());
    rank["peak_memory_bytes"] = account.peak_memory_bytes.into();
    rank["phases"] = account.phases.iter().map(|(name, usage)| (name.clone(), json!(usage))).collect();
    rank
}
