//! The ensemble forecast: the members, their weather and its errors, and their division among ranks.

pub mod cell;
pub mod decomposition;
pub mod forcing;
pub mod forecast;
pub mod members;
pub mod noise;
pub mod outputs;
pub mod schedule;
