//! Slurm: what to ask for, and the script that asks.

mod allocation;
mod script;

pub use allocation::{Allocation, Node, Wishes};
pub use script::{Script, parse_time_limit};
