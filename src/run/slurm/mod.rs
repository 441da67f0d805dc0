//! Slurm: what to ask for, and the script that asks.

mod allocation;
mod node;
mod script;

pub use allocation::{Allocation, Wishes};
pub use node::Node;
pub use script::{Script, parse_time_limit};
