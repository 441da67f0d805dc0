//! The preconditioner: one block an epoch, inverted in coefficient space.

mod coarse;
mod factors;
mod gram;
mod panel_factor;
mod preconditioner;
mod tile_inverse;

pub use gram::gram_bytes;
pub use preconditioner::BlockJacobi;
