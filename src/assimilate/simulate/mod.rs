//! Simulated weather, and a simulated truth with observations of it.

mod truth;
mod weather;

pub use truth::add_truth_and_observations;
pub use weather::SimulatedWeather;
