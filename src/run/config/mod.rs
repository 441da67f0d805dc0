//! Config files: reading, `--set`, the tables common to all jobs, and helpers for a job's own checks.

mod common;
pub mod keys;
mod source;
mod values;

pub use common::Common;
pub use source::Source;
pub use values::{Patterns, positive, within};
