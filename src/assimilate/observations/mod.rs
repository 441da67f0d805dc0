//! The two kinds of observations, each with its operator and its errors, and the scores against others.

pub mod lasting_error;
mod lists;
pub mod member_sums;
mod probe;
pub mod scored_period;
pub mod scores;
pub mod skill;
pub mod soil_moisture;
pub mod storage;
