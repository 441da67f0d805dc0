//! The dynamic method: a day of range rates, orbits and accelerations becomes normal equations.
//!
//! The satellites are flown through the background models, arc by arc, and fitted to their GNV1B orbits. What is
//! left of the range rates is then linear in the Stokes coefficients and in each arc's own parameters.

mod arcs;
mod autoregression;
pub mod checks;
mod design;
pub mod flight;
mod interpolation;
mod least_squares;
mod nongravitational;
pub mod observations;
mod orbit_fit;
mod range_fit;
pub mod range_rates;
pub mod reduce;
pub mod settings;
mod stokes_partials;
#[cfg(test)]
mod tests;
mod whitening;
