//! `geomass mascon`: GRACE fields or normal equations to mascons, after Sabaka et al. (2010).

mod config;
mod constraint;
mod data;
mod forward;
mod inversion;
mod job;
mod journal;
mod lambda;
mod layout;
mod leakage;
mod loading;
mod memory;
mod meter;
mod output;
pub mod report;
mod sampling;
mod share;
mod solver;
mod source;
mod store;
#[cfg(test)]
mod tests;
mod weights;

pub use job::Mascon;
