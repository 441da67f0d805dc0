//! What all jobs share: config, inputs, start-up checks, progress, checkpoints, the result and the summary.
//!
//! A job implements [`Job`]; `driver::execute` takes it from a config file to a result.

mod checkpoints;
mod claim;
mod clock;
pub mod config;
mod destination;
mod driver;
mod identity;
mod inputs;
mod job;
mod kept;
mod kind;
mod lock;
mod log;
mod monitor;
mod plan;
mod progress;
mod result;
mod scratch;
pub mod slurm;
mod state;
mod summary;
#[cfg(test)]
mod tests;

pub use checkpoints::CheckpointFiles;
pub use destination::Destination;
pub use driver::Request;
#[cfg(test)]
pub use driver::execute;
pub use identity::Identity;
pub use inputs::Inputs;
pub use job::Job;
pub use kind::JobKind;
pub use log::{Log, Verbosity, print_to_stderr};
pub use monitor::Monitor;
pub use plan::{Plan, Share, format_bytes};
pub use result::{ResultFile, ResultTarget, RowWriter};
pub use scratch::{ScratchBudget, ScratchFile, ScratchStore};
pub use state::{Saved, State};
pub use summary::{Outcome, Status, Summary};
