//! From the records of the chains to the solution: draws, moments, diagnostics and scores.

mod checks;
mod convergence;
mod diagnostics;
mod gather;
mod moments;
mod scores;
mod statistics;
mod summary;

pub use convergence::has_mixed;
pub use diagnostics::Mixing;
pub use gather::Posterior;
pub use statistics::anomalies;
#[cfg(test)]
pub use statistics::variance;
pub use summary::summarise;
