//! Separates water storage from glacial rebound by MCMC (Forootan and Mehrnegar 2022).

mod config;
mod input;
mod job;
mod posterior;
mod problem;
mod rebound;
pub mod report;
mod result;
mod sampler;
mod simulate;
mod solution;
mod solve;
#[cfg(test)]
mod tests;

pub use job::Separate;
