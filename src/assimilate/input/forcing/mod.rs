//! The files of the weather.

mod accumulation;
mod choice;
mod field;
mod files;
mod gaps;
mod open;
mod quantity;
mod site;
mod variable;

pub use field::daily_series;
pub use files::Files;
pub use open::open;
pub use quantity::{Quantity, wind_factor};
