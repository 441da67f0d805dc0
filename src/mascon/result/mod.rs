//! The result file, and the figures of the summary.

mod epochs;
mod errors;
mod layout;
mod learnt;
mod maps;
mod remap;
mod write;

pub use write::write;
