//! A request to stop at the next chance, which SIGUSR1 and SIGTERM make for the program's run.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use signal_hook::consts::{SIGTERM, SIGUSR1};

use crate::error::{Error, Result};

/// Whether one rank of one run has been asked to stop. Other ranks may not have been yet.
#[derive(Clone, Default)]
pub struct StopRequest(Arc<AtomicBool>);

impl StopRequest {
    /// Call before MPI starts, which can take longer than the warning that Slurm gives.
    pub(super) fn on_signals() -> Result<Self> {
        let request = Self::default();
        for signal in [SIGUSR1, SIGTERM] {
            signal_hook::flag::register(signal, request.0.clone()).map_err(Error::other)?;
        }
        Ok(request)
    }

    pub fn is_made(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Fails once the request is made.
    pub fn check(&self) -> Result<()> {
        if self.is_made() { Err(Self::error()) } else { Ok(()) }
    }

    pub fn error() -> Error {
        Error::stopped("stopped by a signal; run the same command with --resume to go on")
    }
}
