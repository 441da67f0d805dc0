//! The normal equations of all mascons at once, Lᵀ N_k L x_k + λ (P X)_k = Lᵀ b_k, and their preconditioner.
//!
//! A vector holds this rank's epochs in turn, and each epoch holds one field for every system.

mod coarse;
mod factors;
mod gram;
mod operator;
mod panel_factor;
mod preconditioner;
mod tile_inverse;

pub use gram::gram_bytes;
pub use operator::{Problem, System};
pub use preconditioner::BlockJacobi;
