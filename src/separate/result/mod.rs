//! The result file.

mod draws;
mod maps;
mod names;
mod scores;
mod write;

pub use names::is_reserved;
pub use write::write;
