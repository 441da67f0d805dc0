//! The Kalman filter and the fixed-interval smoother, over time blocks that ranks share.

pub mod dynamics;
pub mod elimination;
pub mod estimates;
pub mod refinement;
pub mod rounds;
pub mod schedule;
#[cfg(test)]
pub mod tests;
pub mod time_block;
