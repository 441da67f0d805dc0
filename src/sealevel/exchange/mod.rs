//! What goes from rank to rank and into checkpoints.

pub mod checkpoint;
pub mod floats;
