//! From a pass of the filter to the rates, global mean sea level and its trends.

pub mod estimate;
pub mod global_mean;
pub mod smoother;
