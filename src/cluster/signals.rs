//! SIGUSR1 and SIGTERM ask a run to stop at its next chance.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGTERM, SIGUSR1};

use crate::error::{Error, Result};

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Whether one rank of one run has been asked to stop. Other ranks may not have been yet.
#[derive(Clone, Default)]
pub struct StopRequest(Arc<AtomicBool>);

impl StopRequest {
    pub(super) fn on_signals() -> Result<Self> {
        listen().map(|()| Self(STOP.clone()))
    }

    pub fn is_made(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Fails once the request is made.
    pub fn check(&self) -> Result<()> {
        if self.is_made() { Err(Self::error()) } else { Ok(()) }
    }

    pub fn error() -> Error {
        stopped()
    }
}

/// Call before MPI starts, which can take longer than the warning that Slurm gives.
pub(super) fn listen() -> Result<()> {
    STOP.store(false, Ordering::Relaxed);
    for signal in [SIGUSR1, SIGTERM] {
        signal_hook::flag::register(signal, STOP.clone()).map_err(Error::other)?;
    }
    Ok(())
}

/// Whether this rank has been asked to stop. Others may not have been yet.
pub fn stop_requested() -> bool {
    STOP.load(Ordering::Relaxed)
}

/// Fails once this rank has been asked to stop. For long loops that have nothing to save.
pub fn check() -> Result<()> {
    if stop_requested() { Err(stopped()) } else { Ok(()) }
}

pub fn stopped() -> Error {
    Error::stopped("stopped by a signal; run the same command with --resume to go on")
}
