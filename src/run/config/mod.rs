//! Config files: reading, `--set`, the tables common to all jobs, and helpers for a job's own checks.

mod common;
pub mod keys;
mod normals;
mod text;
mod values;

pub use common::Common;
pub use normals::NormalsSettings;
pub(crate) use normals::input_with_normals;
pub use text::ConfigText;
pub use values::{Patterns, positive, within};
