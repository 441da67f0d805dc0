//! SIGUSR1 and SIGTERM ask a run to stop at its next chance.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGTERM, SIGUSR1};

use crate::error::{Error, Result};

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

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
