//! The equations in coefficient space, and their preconditioner: block Jacobi over patterns in time.

mod factor;
mod low_rank;
mod odd_epochs;
mod operator;
mod patterns;
mod preconditioner;

pub use low_rank::{LowRank, LowRankTerm};
pub use operator::{Precision, System};
pub use patterns::{Band, BandKind, MOST_BANDS, Patterns};
pub use preconditioner::{BandJacobi, Factored};
