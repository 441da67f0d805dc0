//! Simulated input.

pub mod level1b;
pub mod lgd;
