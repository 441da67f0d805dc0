//! The result file.

mod draws;
mod maps;
mod names;
mod scores;
mod write;

pub use draws::CELLS_APART;
pub use names::is_reserved;
pub use write::write;
