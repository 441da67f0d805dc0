//! Ice melt and global sea level from tide gauges (Hay et al. 2013).

mod calibration;
mod config;
mod filter;
pub mod fingerprint;
mod global_mean;
mod job;
mod mixture;
mod models;
mod network;
mod noise;
mod problem;
pub mod report;
mod result;
mod runs;
mod scoring;
mod screening;
mod selection;
pub mod series;
mod simulate;
mod smoother;
mod solution;
mod state;
mod terms;
#[cfg(test)]
mod tests;
mod variability;
mod whitening;

pub use job::SeaLevel;
