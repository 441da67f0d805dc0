//! The two kinds of observations, each with its operator and its errors, and the scores against others.

pub mod skill;
pub mod soil_moisture;
pub mod storage;
