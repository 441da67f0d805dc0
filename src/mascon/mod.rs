//! `geomass mascon`: GRACE fields or normal equations to mascons, after Sabaka et al. (2010).
//!
//! `input` or `simulate` makes the `data` of a `problem`. A `prior` turns them into fields on the `cells`, with
//! the help of the `solver`, and `result` writes the `solution`. docs/architecture.md draws the flow.

mod cells;
mod config;
mod data;
mod errors;
mod input;
mod job;
mod prior;
mod problem;
pub mod report;
mod result;
mod simulate;
mod solution;
mod solve;
mod solver;
#[cfg(test)]
mod tests;

pub use job::Mascon;
