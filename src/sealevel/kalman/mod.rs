//! One pass of the Kalman filter over the data and all the rebound and ocean models.

pub mod filter;
pub mod mixture;
pub mod pass;
pub mod state;
pub mod terms;
mod whitening;
