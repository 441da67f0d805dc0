//! The gauges and the stochastic model of their records.

pub mod network;
pub mod noise;
pub mod variability;
pub mod years;
