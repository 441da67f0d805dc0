//! A request to stop at the next chance, which SIGUSR1 and SIGTERM make for the program's run.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, Result};

static SIGNALLED: AtomicBool = AtomicBool::new(false);

/// Whether one rank of one run has been asked to stop. Other ranks may not have been yet.
#[derive(Clone, Default)]
pub struct StopRequest {
    /// False for a run in another program, whose signals are its own.
    heeds_signals: bool,
}

impl StopRequest {
    /// Call before MPI starts, which can take longer than the warning that Slurm gives.
    pub(super) fn on_signals() -> Result<Self> {
        SIGNALLED.store(false, Ordering::Relaxed);
        take_signals().map(|()| Self { heeds_signals: true })
    }

    pub fn is_made(&self) -> bool {
        self.heeds_signals && SIGNALLED.load(Ordering::Relaxed)
    }

    /// Fails once the request is made.
    pub fn check(&self) -> Result<()> {
        if self.is_made() { Err(Self::error()) } else { Ok(()) }
    }

    pub fn error() -> Error {
        Error::stopped("stopped by a signal; run the same command with --resume to go on")
    }
}

/// Call it again once MPI has started. MPICH puts in a handler of its own for SIGUSR1, which takes the signal for
/// news of a dead rank, and then calls the one before it with a single argument. So ours has only one.
pub(super) fn take_signals() -> Result<()> {
    extern "C" fn note(_: libc::c_int) {
        SIGNALLED.store(true, Ordering::Relaxed);
    }
    for signal in [libc::SIGUSR1, libc::SIGTERM] {
        // SAFETY: the handler only stores to an atomic, which is safe at any moment. Under Linux's C libraries it
        // stays in place, and system calls that it interrupts are restarted.
        if unsafe { libc::signal(signal, note as *const () as libc::sighandler_t) } == libc::SIG_ERR {
            return Err(Error::other(std::io::Error::last_os_error()));
        }
    }
    Ok(())
}
