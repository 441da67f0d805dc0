//! What is known of the mascons beforehand, and the estimator that follows from it.

mod boundary;
mod components;
mod sabaka;

pub use boundary::{Estimate, Matrices, NamedArray, Prior, PriorMemory, Question, Sizes};
pub use components::ComponentsPrior;
pub use sabaka::SabakaPrior;
