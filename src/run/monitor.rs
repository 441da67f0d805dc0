//! What a run offers its job: progress, stopping, checkpoints, scratch space and the summary's records.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Instant;

use serde::Serialize;
use serde_json::{Map, Value};

use super::checkpoints::{Checkpoints, Urgency};
use super::clock::Clock;
use super::destination::Destination;
use super::lock::lock;
use super::log::Log;
use super::progress::Progress;
use super::state::{Saved, State};
use crate::cluster::Cluster;
use crate::error::{InFile, Result};

/// One rank's link to its run. It shares nothing with other runs in the same process.
pub struct Monitor<'a> {
    pub(super) cluster: &'a Cluster,
    pub(super) log: Log,
    pub(super) clock: Clock,
    pub(super) scratch: PathBuf,
    pub(super) kept_folder: PathBuf,
    /// Where the checkpoint says that folder was, if it is no longer found.
    pub(super) missing_folder: Option<PathBuf>,
    pub(super) memory_per_rank: u64,
    pub(super) checkpoints: Mutex<Checkpoints>,
    pub(super) resumed: Option<Saved>,
    pub(super) destination: Option<Destination>,
    pub(super) records: Mutex<Map<String, Value>>,
}

impl<'a> Monitor<'a> {
    /// For a run without a config or a result: it never saves a checkpoint, and has all the memory it wants.
    #[cfg(test)]
    pub fn unattended(cluster: &'a Cluster, scratch: &Path) -> Self {
        Self {
            cluster,
            log: Log::to_host(),
            clock: Clock::start("prepare", cluster),
            scratch: scratch.into(),
            kept_folder: scratch.join("kept"),
            missing_folder: None,
            memory_per_rank: u64::MAX,
            checkpoints: Mutex::new(Checkpoints::none()),
            resumed: None,
            destination: None,
            records: Mutex::default(),
        }
    }

    #[cfg(test)]
    pub fn with_memory_per_rank(self, bytes: u64) -> Self {
        Self { memory_per_rank: bytes, ..self }
    }

    /// Fails once this rank has been asked to stop. For long loops that have nothing to save.
    pub fn check_stop(&self) -> Result<()> {
        self.cluster.stop_request().check()
    }

    /// Collective: ends the current phase and starts the next; a name that comes again adds up.
    /// After a signal all ranks stop here, unless going on to the next `checkpoint` would save work.
    /// A long loop with nothing to save calls `check_stop` as well.
    pub fn phase(&self, name: &str) -> Result<()> {
        self.log.collect_warnings(self.cluster);
        let signalled = self.cluster.any(self.cluster.stop_request().is_made());
        lock(&self.checkpoints).stop_if_nothing_is_lost(signalled)?;
        self.clock.start_phase(name, self.cluster);
        Ok(())
    }

    /// Adds the time of `task` to `name` in the summary's `seconds_within`. Not collective.
    pub fn time<T>(&self, name: &str, task: impl FnOnce() -> T) -> T {
        let began = Instant::now();
        let value = task();
        self.clock.add_time(name, began.elapsed());
        value
    }

    /// Adds a key to the `--json` summary. Rank 0's value counts.
    pub fn record(&self, key: &str, value: impl Serialize) {
        lock(&self.records).insert(key.into(), serde_json::to_value(value).expect("records are plain data"));
    }

    /// Shows rank 0's progress until it is dropped. `total` is `None` if the end is not known.
    pub fn progress(&self, label: &str, total: Option<usize>) -> Progress {
        Progress::new(label, total, self.cluster, &self.log)
    }

    /// For a job that keeps parts beside its result.
    pub fn destination(&self) -> &Destination {
        self.destination.as_ref().expect("a run that reads has a result to write")
    }

    /// An existing folder for what does not fit in memory.
    pub fn scratch(&self) -> &Path {
        &self.scratch
    }

    /// Collective: a folder in the scratch that lives and dies with the checkpoints. It starts empty,
    /// unless the run is resumed.
    pub fn kept_folder(&self) -> Result<PathBuf> {
        if self.resumed.is_none() {
            self.remove_kept_folder();
        } else if let Some(folder) = &self.missing_folder {
            let message = "the checkpoint relies on this folder, which is missing or belongs to a result elsewhere; \
                           to start again, pass --force without --resume";
            return Err(crate::error::Error::in_file(folder, message));
        }
        self.cluster.barrier();
        let folder = &self.kept_folder;
        self.cluster.agree(fs::create_dir_all(folder).writing(folder)).map(|()| folder.clone())
    }

    /// Every rank tries, since each node may have a scratch of its own.
    pub(super) fn remove_kept_folder(&self) {
        let _ = fs::remove_dir_all(&self.kept_folder);
    }

    /// The bytes that a rank may use in all, beside the plan's shared memory. The same on every rank,
    /// and at least what the plan cannot spill.
    pub fn memory_per_rank(&self) -> u64 {
        self.memory_per_rank
    }

    /// Collective and cheap: call it after every step. It builds and saves the state only if the
    /// interval has passed or a signal has come, and after a signal it fails on all ranks.
    pub fn checkpoint<'s>(&self, step: usize, state: impl FnOnce() -> State<'s>) -> Result<()> {
        self.offer(step, Urgency::Routine, state)
    }

    /// As `checkpoint`, before a long stretch without one: saves unless little work would be lost.
    pub fn milestone<'s>(&self, step: usize, state: impl FnOnce() -> State<'s>) -> Result<()> {
        self.offer(step, Urgency::Milestone, state)
    }

    /// As `checkpoint`, but it always saves.
    pub fn final_checkpoint<'s>(&self, step: usize, state: impl FnOnce() -> State<'s>) -> Result<()> {
        self.offer(step, Urgency::Final, state)
    }

    /// The checkpoint from which to go on. It may come from any number of ranks.
    pub fn resumed(&self) -> Option<&Saved> {
        self.resumed.as_ref()
    }

    fn offer<'s>(&self, step: usize, urgency: Urgency, state: impl FnOnce() -> State<'s>) -> Result<()> {
        self.time("checkpoint", || lock(&self.checkpoints).offer(self.cluster, step, urgency, state))
    }
}
