//! Simulated Level-1B: a pair flies through the background models and through water that they do not know.

mod instruments;
mod pair;
mod source;
mod water;

pub use source::SimulatedLevel1b;
