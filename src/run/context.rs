//! What a running job can ask for.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use serde::Serialize;
use serde_json::{Map, Value};

use super::checkpoints::{Checkpoints, Urgency};
use super::clock::Clock;
use super::identity::Identity;
use super::{Progress, ResultFile, Saved, State, log};
use crate::cluster::{Cluster, signals};
use crate::error::{InFile, Result};
use crate::formats::atomic;

pub struct Run<'a> {
    pub(super) cluster: &'a Cluster,
    pub(super) output: &'a Path,
    pub(super) identity: &'a Identity,
    /// The resolved settings, as TOML.
    pub(super) config: &'a str,
    pub(super) scratch: PathBuf,
    pub(super) memory_per_rank: u64,
    pub(super) clock: &'a Clock,
    pub(super) checkpoints: Mutex<Checkpoints>,
    pub(super) resumed: Option<Saved>,
    pub(super) records: Mutex<Map<String, Value>>,
}

impl<'a> Run<'a> {
    pub fn cluster(&self) -> &'a Cluster {
        self.cluster
    }

    /// Collective: ends the current phase and starts the next; a name that comes again adds up.
    /// After a signal all ranks stop here, unless going on to the next `checkpoint` would save work.
    /// A long loop with nothing to save calls `cluster::signals::check` as well.
    pub fn phase(&self, name: &str) -> Result<()> {
        log::collect_warnings(self.cluster);
        let signalled = self.cluster.any(signals::stop_requested());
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
        Progress::new(label, total, self.cluster.is_root())
    }

    /// An existing folder for what does not fit in memory. Use `tempfile::tempfile_in`.
    pub fn scratch(&self) -> &Path {
        &self.scratch
    }

    /// Collective: a folder in the scratch that lives and dies with the checkpoints. It starts empty,
    /// unless the run is resumed.
    pub fn kept_folder(&self) -> Result<PathBuf> {
        if self.resumed.is_none() {
            self.remove_kept_folder();
        }
        self.cluster.barrier();
        let folder = self.kept_path();
        self.cluster.agree(fs::create_dir_all(&folder).writing(&folder)).map(|()| folder)
    }

    /// Every rank tries, since each node may have a scratch of its own.
    pub(super) fn remove_kept_folder(&self) {
        let _ = fs::remove_dir_all(self.kept_path());
    }

    fn kept_path(&self) -> PathBuf {
        let name = self.scratch.join(self.output.file_name().unwrap_or_default());
        if self.scratch == atomic::folder_of(self.output) {
            return atomic::with_suffix(&name, ".checkpoint.files");
        }
        // Results of one name, in different folders, may share a scratch.
        let output = std::path::absolute(self.output).unwrap_or_default();
        let mark = crc32fast::hash(output.as_os_str().as_encoded_bytes());
        atomic::with_suffix(&name, &format!(".{mark:08x}.checkpoint.files"))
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

    /// Collective: starts the result, with the attributes that all results have.
    pub fn create_result(&self, title: &str) -> Result<ResultFile<'a>> {
        ResultFile::create(self, title)
    }

    fn offer<'s>(&self, step: usize, urgency: Urgency, state: impl FnOnce() -> State<'s>) -> Result<()> {
        self.time("checkpoint", || {
            lock(&self.checkpoints).offer(self.cluster, self.identity, step, urgency, state)
        })
    }
}

/// A panic ends the run, so what a poisoned lock guards is never used for results.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
