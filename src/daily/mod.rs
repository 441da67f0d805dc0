//! Daily gravity fields by Kalman filter and smoother (Kurtenbach, Mayer-Gürr and Eicker).

mod config;
mod input;
mod job;
mod observations;
mod problem;
mod process;
pub mod report;
mod result;
mod simulate;
mod smoother;
mod solution;
mod solve;
#[cfg(test)]
mod tests;

pub use job::Daily;
