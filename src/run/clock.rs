//! Where a rank's time and messages go.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::lock::lock;
use crate::cluster::{Cluster, Mark, Traffic, resources};

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Usage {
    pub seconds_computing: f64,
    /// Inside communication, which is mostly waiting for slower ranks.
    pub seconds_waiting: f64,
    pub bytes_sent: u64,
}

impl Usage {
    pub fn seconds(&self) -> f64 {
        self.seconds_computing + self.seconds_waiting
    }

    pub fn add(&mut self, other: Usage) {
        self.seconds_computing += other.seconds_computing;
        self.seconds_waiting += other.seconds_waiting;
        self.bytes_sent += other.bytes_sent;
    }
}

/// One rank's account of a run.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Account {
    /// In the order in which they first began.
    pub phases: Vec<(String, Usage)>,
    pub timers: BTreeMap<String, f64>,
    pub peak_memory_bytes: u64,
}

impl Account {
    pub fn total(&self) -> Usage {
        let mut total = Usage::default();
        self.phases.iter().for_each(|&(_, usage)| total.add(usage));
        total
    }

    /// By phase, and `total`.
    pub fn seconds(&self) -> serde_json::Value {
        let phases = self.phases.iter().map(|(name, usage)| (name.as_str(), usage.seconds()));
        phases.chain([("total", self.total().seconds())]).collect()
    }
}

pub struct Clock(Mutex<Running>);

struct Running {
    account: Account,
    phase: String,
    since: Instant,
    traffic: Traffic,
}

impl Clock {
    pub fn start(phase: &str, cluster: &Cluster) -> Self {
        cluster.mark(Mark::Phase(phase));
        let (since, traffic) = (Instant::now(), cluster.traffic());
        Self(Mutex::new(Running { account: Account::default(), phase: phase.into(), since, traffic }))
    }

    pub fn start_phase(&self, name: &str, cluster: &Cluster) {
        let mut running = lock(&self.0);
        running.book(cluster);
        if !running.account.phases.iter().any(|(phase, _)| phase == name) {
            tracing::info!("phase: {name}");
        }
        running.phase = name.into();
        cluster.mark(Mark::Phase(name));
    }

    pub fn add_time(&self, name: &str, time: Duration) {
        *lock(&self.0).account.timers.entry(name.into()).or_default() += time.as_secs_f64();
    }

    /// This rank's account up to now.
    pub fn account(&self, cluster: &Cluster) -> Account {
        let mut running = lock(&self.0);
        running.book(cluster);
        running.account.peak_memory_bytes = resources::peak_memory_bytes();
        running.account.clone()
    }
}

impl Running {
    /// Charges the current phase with all that has happened since the last booking.
    fn book(&mut self, cluster: &Cluster) {
        let (now, traffic) = (Instant::now(), cluster.traffic());
        let seconds_waiting = traffic.seconds_waiting - self.traffic.seconds_waiting;
        let usage = Usage {
            seconds_computing: ((now - self.since).as_secs_f64() - seconds_waiting).max(0.0),
            seconds_waiting,
            bytes_sent: traffic.bytes_sent - self.traffic.bytes_sent,
        };
        match self.account.phases.iter_mut().find(|(name, _)| *name == self.phase) {
            Some((_, earlier)) => earlier.add(usage),
            None => self.account.phases.push((self.phase.clone(), usage)),
        }
        (self.since, self.traffic) = (now, traffic);
    }
}
