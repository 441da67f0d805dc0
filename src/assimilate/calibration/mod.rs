//! Fits W3's parameters to streamflow, with the candidates of a population along the vector lanes.
//!
//! Each candidate first finds a basin of the misfit on its own, and then samples it as a Markov chain. The
//! chains' last states are the sets, and differential evolution goes on from them to the best one.
//!
//! Each random number is a function of the generation and the candidate, and each misfit is computed whole
//! by one thread, so no answer depends on ranks or threads.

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
