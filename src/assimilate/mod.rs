//! Assimilates storage and soil moisture into the W3 water balance, after Tian et al. (2017).
//!
//! Members lie along the vector lanes. Every random number is a function of its place, day and member,
//! and every sum runs in one order, so results do not depend on ranks or threads.

mod analysis;
mod calibration;
mod config;
mod cycle;
mod domain;
mod ensemble;
mod input;
mod job;
mod observations;
mod problem;
pub mod report;
mod result;
mod simulate;
mod solution;
mod solve;
#[cfg(test)]
mod tests;
mod w3;

pub use job::Assimilate;
