//! The mean of a result over regions, or its value at points, through time.

mod daily_errors;
mod derived;
mod errors;
mod fit;
mod footprint;
mod gain;
mod grids;
mod mascon_budget;
mod mascons;
mod noise;
pub mod output;
mod place;
mod reference;
mod score;
mod sites;
mod sources;
mod subtract;
mod summary;
#[cfg(test)]
mod tests;
mod time_series;
pub mod timeless;

pub use derived::Derived;
pub use errors::Budgeted;
pub use fit::FitOptions;
pub use mascons::of_mascons;
pub use place::{Place, Shape};
pub use sources::{Source, read, read_from};
pub use subtract::{Subtrahend, subtract};
pub use summary::Summary;
pub use time_series::{Series, WATER_UNIT, are_adjacent};
