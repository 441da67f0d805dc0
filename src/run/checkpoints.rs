//! When checkpoints are written, and which one a run resumes from.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::identity::Identity;
use super::kept::KeptPlace;
use super::state::{Saved, State};
use crate::cluster::{Cluster, StopRequest};
use crate::error::{Error, InFile, Result};
use crate::formats::atomic;
use crate::formats::checkpoint::{Checkpoint, CheckpointWriter};

/// A milestone is saved once this share of the interval has passed.
const MILESTONE_SHARE: f64 = 0.02;
const START_AGAIN: &str = "to start again, pass --force without --resume";

#[derive(Clone, Copy)]
pub enum Urgency {
    Routine,
    Milestone,
    Final,
}

/// What becomes of the last checkpoint of a finished run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AfterFinish {
    Remove,
    /// So that `--resume` can extend the run.
    Keep,
}

/// The two checkpoints beside a result.
#[derive(Clone)]
pub struct CheckpointFiles {
    pub last: PathBuf,
    previous: PathBuf,
}

impl CheckpointFiles {
    pub fn beside(output: &Path) -> Self {
        Self {
            last: atomic::with_suffix(output, ".checkpoint.h5"),
            previous: atomic::with_suffix(output, ".checkpoint.previous.h5"),
        }
    }

    pub fn existing(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.last, &self.previous].into_iter().filter(|path| path.exists())
    }

    /// Where the run that wrote the checkpoints kept its further files, if they say so.
    pub(super) fn kept_place(&self) -> Option<KeptPlace> {
        let identity = |path: &PathBuf| {
            Checkpoint::is_intact(path).ok().filter(|&is_intact| is_intact)?;
            serde_json::from_str::<Identity>(&Checkpoint::open(path).ok()?.identity().ok()?).ok()
        };
        self.existing().find_map(identity)?.kept
    }

    pub fn remove(&self) -> Result<()> {
        self.tidy(AfterFinish::Remove)
    }

    /// Removes what a finished run no longer needs.
    pub fn tidy(&self, last: AfterFinish) -> Result<()> {
        let keeps_last = last == AfterFinish::Keep;
        let mut spare = self.existing().filter(|&path| !(keeps_last && *path == self.last));
        spare.try_for_each(|path| fs::remove_file(path).writing(path))
    }

    /// Collective: opens the newest checkpoint that is whole. Rank 0 chooses, so that ranks cannot
    /// resume from checkpoints of different ages.
    pub fn open(&self, cluster: &Cluster, identity: &Identity) -> Result<Option<Saved>> {
        let Some((is_last, step)) = cluster.on_root(|| self.choose(identity))? else { return Ok(None) };
        let path = if is_last { &self.last } else { &self.previous };
        let open = || {
            let checkpoint = Checkpoint::open(path)?;
            identity.check_same_run(&checkpoint.identity()?).map_err(|cause| Error::in_file(path, cause))?;
            if checkpoint.step() != step {
                return Err(Error::in_file(path, "the nodes see different versions of this checkpoint"));
            }
            Ok(Some(Saved(checkpoint)))
        };
        cluster.agree(open())
    }

    fn choose(&self, identity: &Identity) -> Result<Option<(bool, usize)>> {
        let mut damaged = None;
        for path in self.existing() {
            if !Checkpoint::is_intact(path)? {
                damaged = damaged.or(Some(path));
                continue;
            }
            let checkpoint = Checkpoint::open(path)?;
            identity
                .check_same_run(&checkpoint.identity()?)
                .map_err(|cause| Error::in_file(path, format!("{cause}; {START_AGAIN}")))?;
            if let Some(damaged) = damaged {
                tracing::warn!("{} is damaged; resuming from the previous checkpoint", damaged.display());
            }
            return Ok(Some((path == &self.last, checkpoint.step())));
        }
        damaged.map_or(Ok(None), |path| {
            let message = format!("the checkpoint is damaged, and no earlier one is whole; {START_AGAIN}");
            Err(Error::in_file(path, message))
        })
    }

    /// Collective. At every moment a whole checkpoint, if there was one, has one of the two names.
    fn save(&self, cluster: &Cluster, identity: &str, step: usize, state: &State) -> Result<()> {
        let create = || CheckpointWriter::create(&self.last, step, identity);
        let writer = cluster.agree(cluster.is_root().then(create).transpose())?;
        state.write(cluster, writer.as_ref())?;
        let publish = |writer: CheckpointWriter| {
            let sealed = writer.seal()?;
            // A damaged checkpoint must not displace the whole one before it.
            if Checkpoint::is_intact(&self.last).unwrap_or(false) {
                fs::rename(&self.last, &self.previous).writing(&self.previous)?;
            }
            sealed.commit()
        };
        cluster.agree(writer.map_or(Ok(()), publish))
    }
}

/// The schedule of one run's checkpoints.
pub struct Checkpoints {
    /// The files, and the text of the run's identity. A run without them saves nothing.
    files: Option<(CheckpointFiles, String)>,
    interval_seconds: f64,
    last_saved: Instant,
    /// The step that a resumed run would start from.
    pub saved_step: Option<usize>,
    has_unsaved_steps: bool,
    /// Whether all ranks have agreed to stop.
    pub stopped: bool,
}

impl Checkpoints {
    pub fn new(
        files: CheckpointFiles,
        identity: &Identity,
        interval_seconds: f64,
        saved_step: Option<usize>,
    ) -> Self {
        Self { files: Some((files, identity.to_text())), interval_seconds, saved_step, ..Self::none() }
    }

    pub fn none() -> Self {
        Self {
            files: None,
            interval_seconds: f64::INFINITY,
            last_saved: Instant::now(),
            saved_step: None,
            has_unsaved_steps: false,
            stopped: false,
        }
    }

    /// Collective.
    pub fn offer<'s>(
        &mut self,
        cluster: &Cluster,
        step: usize,
        urgency: Urgency,
        state: impl FnOnce() -> State<'s>,
    ) -> Result<()> {
        let wait = match urgency {
            Urgency::Routine => self.interval_seconds,
            Urgency::Milestone => self.interval_seconds * MILESTONE_SHARE,
            Urgency::Final => 0.0,
        };
        let due = self.last_saved.elapsed().as_secs_f64() >= wait;
        let mut flags = [due, cluster.stop_request().is_made()].map(f64::from);
        cluster.max(&mut flags);
        let [due, signalled] = flags.map(|flag| flag > 0.0);
        self.has_unsaved_steps = !(due || signalled);
        if let Some((files, identity)) = self.files.as_ref().filter(|_| due || signalled) {
            files.save(cluster, identity, step, &state())?;
            (self.last_saved, self.saved_step) = (Instant::now(), Some(step));
            tracing::info!("checkpoint of step {step} written to {}", files.last.display());
        }
        self.stop_if_nothing_is_lost(signalled)
    }

    /// All ranks must pass the same `signalled`.
    pub fn stop_if_nothing_is_lost(&mut self, signalled: bool) -> Result<()> {
        self.stopped = signalled && !self.has_unsaved_steps;
        if self.stopped { Err(StopRequest::error()) } else { Ok(()) }
    }

    pub fn with_what_is_kept(&self, error: Error) -> Error {
        let Some(step) = self.saved_step else { return error };
        Error { message: format!("{error}; the checkpoint of step {step} is kept for --resume"), ..error }
    }
}
