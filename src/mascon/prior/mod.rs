//! What is known of the mascons beforehand, and the estimator that follows from it.

mod boundary;
mod sabaka;

pub use boundary::{Estimate, Matrices, Prior, PriorMemory, Question, Sizes};
pub use sabaka::SabakaPrior;
