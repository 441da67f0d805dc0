//! From the config and its files to a problem.

pub mod gauges;
mod gnss;
pub mod history;
mod known;
mod load;
pub mod melt;
mod models;
mod selection;
mod variants;
mod yearly;
