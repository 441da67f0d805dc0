//! The preconditioner: one block an epoch, inverted in coefficient space.

mod block_inverses;
mod coarse;
mod factor_jobs;
mod factors;
mod gram;
mod mean_block;
mod preconditioner;
mod shared_inverse;
mod tile_inverse;

pub use block_inverses::BlockInverses;
pub use mean_block::FEWEST_TO_SHARE;
pub use preconditioner::{BlockJacobi, PriorParts};
