//! From the tracking between two satellites to a set of normal equations for each day.

mod background;
mod config;
mod day;
mod dynamic;
mod input;
mod job;
mod lgd;
mod problem;
pub mod report;
mod result;
mod simulate;
mod solution;
mod solve;
#[cfg(test)]
mod tests;

pub use input::background::along_orbit::forces_along_orbit;
pub use job::Track;
