//! A run's claim on its output, which keeps a second run away from its checkpoints and scratch files.
//!
//! Many cluster file systems have no locks, so the claim is a file that only one process can create. It names its
//! owner, who rewrites a counter in it as long as it runs. An owner on this machine is looked up among the processes,
//! and one elsewhere is alive if the counter moves.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::error::{Error, InFile, Result};
use crate::formats::atomic;
use crate::formats::version::FORMAT_VERSION;

const BEAT: Duration = Duration::from_secs(1);
/// An owner elsewhere is dead once its counter has stood still for so long.
const PATIENCE: Duration = Duration::from_secs(15);
const POLL: Duration = Duration::from_millis(20);

#[derive(Clone, Serialize, Deserialize)]
struct Owner {
    format_version: i32,
    host: String,
    /// The boot and the namespace, within which `process` and `started` tell one process from all others.
    machine: String,
    process: u32,
    started: Option<String>,
    beats: u64,
}

impl Owner {
    fn this_process() -> Self {
        let read = |path: &str| fs::read_to_string(path).unwrap_or_default().trim().to_owned();
        let namespace = fs::read_link("/proc/self/ns/pid").unwrap_or_default();
        Self {
            format_version: FORMAT_VERSION,
            host: read("/proc/sys/kernel/hostname"),
            machine: format!("{} {}", read("/proc/sys/kernel/random/boot_id"), namespace.display()),
            process: std::process::id(),
            started: start_of(std::process::id()),
            beats: 0,
        }
    }

    /// The counter only grows, so each text covers the last.
    fn write(&self, file: &File) -> std::io::Result<()> {
        file.write_all_at(serde_json::to_string(self)?.as_bytes(), 0)?;
        file.sync_data()
    }
}

/// When a process started, in ticks from the boot; `None` if it has ended.
fn start_of(process: u32) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
    let mut fields = status.rsplit_once(')')?.1.split_whitespace();
    fields.next().filter(|state| !["Z", "X"].contains(state))?;
    fields.nth(18).map(String::from)
}

/// Dropping it frees the output.
pub struct Claim {
    path: PathBuf,
    output: PathBuf,
    file: File,
    /// The thread that moves the counter, which ends when the sender is dropped.
    heart: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Claim {
    pub fn take(output: &Path) -> Result<Self> {
        Self::with_patience(output, PATIENCE)
    }

    fn with_patience(output: &Path, patience: Duration) -> Result<Self> {
        let output = atomic::resolved(output);
        let path = atomic::hidden_beside(&output, "claim");
        let file = loop {
            match File::create_new(&path) {
                Ok(file) => break file,
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
                    clear_if_dead(&path, &output, patience)?
                }
                Err(cause) => return Err(Error::writing(&output, cause)),
            }
        };
        let mut claim = Self { path, output, file, heart: None };
        let (mut owner, own) = (Owner::this_process(), claim.file.try_clone().writing(&claim.output)?);
        owner.write(&own).writing(&claim.output)?;
        let (sender, receiver) = mpsc::channel();
        let beat = move || {
            while receiver.recv_timeout(BEAT) == Err(RecvTimeoutError::Timeout) {
                owner.beats += 1;
                let _ = owner.write(&own);
            }
        };
        claim.heart = Some((sender, thread::Builder::new().spawn(beat).map_err(Error::other)?));
        Ok(claim)
    }

    fn is_held(&self) -> bool {
        let [named, own] =
            [fs::metadata(&self.path), self.file.metadata()].map(|facts| facts.ok().map(|facts| facts.ino()));
        named.is_none() || named == own
    }

    /// Fails if another run has taken the output, as one on another node does while this one is suspended.
    pub fn check(&self) -> Result<()> {
        let message =
            "another run took this output over while this one stood still, so this one writes nothing";
        if self.is_held() { Ok(()) } else { Err(Error::in_file(&self.output, message)) }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.heart.take() {
            drop(sender);
            let _ = thread.join();
        }
        if self.is_held() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Removes the claim at `path` if its owner is dead, and fails if that is alive.
fn clear_if_dead(path: &Path, output: &Path, patience: Duration) -> Result<()> {
    let read = || match fs::read(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound && !path.is_symlink() => Ok(None),
        other => other.map(Some).in_file(path),
    };
    let Some(seen) = read()? else { return Ok(()) };
    let (here, started) = (Owner::this_process(), Instant::now());
    let owner = serde_json::from_slice::<Owner>(&seen).ok();
    let is_alive = match &owner {
        Some(owner) if owner.machine == here.machine && here.started.is_some() => {
            start_of(owner.process) == owner.started
        }
        _ => loop {
            thread::sleep(POLL);
            match read()? {
                Some(now) if now == seen && started.elapsed() < patience => {}
                Some(now) if now == seen || owner.is_some() => break now != seen,
                // It has gone, or its owner has only now written its name.
                _ => return Ok(()),
            }
        },
    };
    if let Some(Owner { host, process, .. }) = owner.filter(|_| is_alive) {
        let message = format!(
            "another run (process {process} on {host}) is writing it; wait for that, or choose another -o"
        );
        return Err(Error::in_file(output, message));
    }
    // Of the runs that find one dead claim, only one may remove it, or a late one would remove its successor.
    let turn = atomic::with_suffix(path, ".clearing");
    let waiting = Instant::now();
    while let Err(cause) = File::create_new(&turn) {
        if cause.kind() != ErrorKind::AlreadyExists {
            return Err(Error::writing(&turn, cause));
        } else if waiting.elapsed() > patience {
            return fs::remove_file(&turn).writing(&turn);
        }
        thread::sleep(POLL);
    }
    let cleared =
        read().and_then(|now| if now == Some(seen) { fs::remove_file(path).writing(path) } else { Ok(()) });
    let _ = fs::remove_file(&turn);
    cleared
}

#[cfg(test)]
mod tests {
    use super::*;

    fn leave(output: &Path, owner: &Owner) {
        owner.write(&File::create(atomic::hidden_beside(output, "claim")).unwrap()).unwrap();
    }

    #[test]
    fn one_of_many_gets_a_dead_runs_output_and_leaves_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let output = folder.path().join("result.nc");
        // The same number, but an earlier process.
        leave(&output, &Owner { started: Some("1".into()), ..Owner::this_process() });
        let claims = thread::scope(|scope| {
            [(); 8].map(|()| scope.spawn(|| Claim::take(&output))).map(|thread| thread.join().unwrap())
        });
        let refusals: Vec<&Error> = claims.iter().filter_map(|claim| claim.as_ref().err()).collect();
        assert_eq!(refusals.len(), 7);
        assert!(refusals.iter().all(|error| error.exit_code() == 2 && error.message.contains("another run")));
        drop(claims);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
    }

    #[test]
    fn a_run_on_another_node_is_alive_while_its_counter_moves() {
        let folder = tempfile::tempdir().unwrap();
        let output = folder.path().join("result.nc");
        let mut owner = Owner { machine: "elsewhere".into(), host: "node7".into(), ..Owner::this_process() };
        let suspended = Claim::take(&output).unwrap();
        fs::remove_file(&suspended.path).unwrap();
        leave(&output, &owner);
        let file = File::options().write(true).open(&suspended.path).unwrap();
        let refusal = thread::scope(|scope| {
            let contender = scope.spawn(|| Claim::take(&output).err().unwrap());
            while !contender.is_finished() {
                owner.beats += 1;
                owner.write(&file).unwrap();
                thread::sleep(POLL);
            }
            contender.join().unwrap()
        });
        assert!(refusal.message.contains("on node7"), "{refusal}");
        let successor = Claim::with_patience(&output, 3 * POLL).unwrap();
        assert!(successor.check().is_ok() && suspended.check().is_err());
    }
}
