//! From a pass of the filter, and what else is known, to the rates, global mean sea level and its trends.

pub mod estimate;
pub mod global_mean;
pub mod gnss;
mod histories;
mod posterior;
pub mod rate_levels;
pub mod smoother;
mod unknowns;
