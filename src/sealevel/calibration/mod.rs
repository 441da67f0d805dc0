//! The noise levels of maximum likelihood, and the faults in the records.

pub mod scoring;
pub mod screening;
pub mod search;
