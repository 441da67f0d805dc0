//! What moves a satellite: time scales, frames, the Sun and Moon, tides, and the sum of all gravitation.
//!
//! The models are those of the IERS Conventions 2010. A time is a day, and GPS seconds from its start. Whatever
//! depends on time alone is tabulated once a day, and forces are computed for many positions in one call.

mod day_table;
pub mod earth_orientation;
pub mod ephemeris;
pub mod field_series;
pub mod forces;
pub mod frames;
mod relativity;
#[cfg(test)]
mod tests;
pub mod tides;
pub mod time_scales;
