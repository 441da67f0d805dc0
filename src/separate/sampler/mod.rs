//! The Markov chains of the state-space model.

mod advance;
mod chains;
mod constraint;
mod error_patterns;
mod greedy;
mod hamiltonian;
mod jump;
mod kalman;
mod lane;
mod model;
mod paths;
mod record;
mod series;
mod settings;
mod shared_errors;
mod square;
mod sweep;
#[cfg(test)]
mod tests;
mod wishart;

pub use chains::Sampler;
pub use error_patterns::ErrorPatterns;
pub use model::{Cell, MAX_FACTORS, Model, years_from_middle};
pub use paths::sums_per_epoch;
pub use record::draw;
pub use settings::{Constraint, CovarianceUpdate, Sampling};
