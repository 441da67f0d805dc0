//! The ensemble forecast: the members, their weather and its errors, and their division among ranks.

pub mod cell;
pub mod decomposition;
pub mod forcing;
pub mod forecast;
pub mod members;
pub mod models;
pub mod noise;
pub mod outputs;
pub mod own_means;
pub mod own_wetness;
pub mod scatter;
pub mod schedule;
pub mod slow_noise;
pub mod spin_up;
pub mod sums;
pub mod unmodelled;
