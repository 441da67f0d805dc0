//! The files of the weather.

mod field;
mod gaps;
mod open;
mod quantity;

pub use open::open;
pub use quantity::{Quantity, wind_factor};
