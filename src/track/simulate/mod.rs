//! Simulated input.

pub mod lgd;
