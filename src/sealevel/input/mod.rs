//! From the config and its files to a problem.

pub mod gauges;
pub mod history;
mod load;
pub mod melt;
mod models;
mod selection;
mod variants;
