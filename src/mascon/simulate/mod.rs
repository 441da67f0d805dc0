//! Simulated input: a known truth, and the normal equations of GRACE-like orbits over it.

mod orbits;
mod truth;

pub use orbits::{Satellites, observe, save, spans};
pub use truth::SimulatedEarth;
