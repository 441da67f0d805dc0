//! The constraint matrix P, its factors in space and time, and its square root.

mod matrix;
mod panel_factor;
mod root;
mod spatial;
mod temporal;
mod tiles;

pub use matrix::Constraint;
pub use root::root_bytes;
pub use spatial::{Pattern, Spatial};
pub use temporal::Temporal;
pub use tiles::{Tile, Tiles};
