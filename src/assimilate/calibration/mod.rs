//! Fits W3's parameters to streamflow, with the candidates of a population along the vector lanes.
//!
//! Differential evolution finds the best set. The same population then becomes Markov chains, whose last
//! states are the other sets. Each random number is a function of the generation and the candidate, and
//! each misfit is computed whole by one thread, so no answer depends on ranks or threads.

mod candidates;
mod flow_error;
pub mod gauge;
mod misfit;
pub mod outcome;
mod population;
pub mod regions;
pub mod search;
pub mod space;
#[cfg(test)]
mod tests;
