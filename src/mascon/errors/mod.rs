//! The errors of a solution: draws of its own, and what other corrections of the input would change.

mod draws;
mod perturbation;
mod stored;

pub use draws::{ErrorDraws, Sampling};
pub use perturbation::{Budget, Perturbation, Response, Source};
pub use stored::{Precision, StoredSeries};
