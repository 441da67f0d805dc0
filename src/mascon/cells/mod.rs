//! The mascons: their grid and regions, arrays of values on them, and their Stokes coefficients.

mod arrays;
mod layout;
mod leakage;
mod loading;
mod shore;

pub use arrays::{EpochArray, Fields, Stokes};
pub use layout::MasconLayout;
pub use leakage::TestLoad;
pub use loading::LoadOperator;
pub use shore::Shore;
