//! The gauges and the stochastic model of their records.

pub mod known;
pub mod model_errors;
pub mod network;
pub mod noise;
pub mod variability;
pub mod years;
