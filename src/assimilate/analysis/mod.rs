//! The update of the members by observations.

mod kalman;
pub mod misfit;
pub mod stores;
pub mod update;
mod wetness;
