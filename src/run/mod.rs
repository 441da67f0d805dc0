//! What all jobs share: config, inputs, start-up checks, progress, checkpoints, the result and the summary.
//!
//! A job implements [`Job`]; [`execute`] takes it from a config file to a result.

mod checkpoints;
mod clock;
pub mod config;
mod context;
mod driver;
mod identity;
mod inputs;
mod job;
pub mod log;
mod plan;
mod progress;
mod result;
pub mod slurm;
mod state;
mod summary;
#[cfg(test)]
mod tests;

pub use checkpoints::CheckpointFiles;
pub use context::Run;
pub use driver::{Request, execute};
pub use inputs::Inputs;
pub use job::{Job, JobKind, Outcome};
pub use plan::{Plan, Share, format_bytes};
pub use progress::Progress;
pub use result::ResultFile;
pub use state::{Saved, State};
pub use summary::{Status, Summary};
