//! The cycle of forecast and analysis, and the rows of the result that it leaves.

mod matching;
mod record;
mod released_rows;
pub mod rows;
pub mod state;
pub mod water_budget;
pub mod window;
