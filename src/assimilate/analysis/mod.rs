//! The update of the members by observations.

mod kalman;
pub mod update;
