//! Time spans, grids, regions, harmonics and Love numbers.

pub mod constants;
pub mod grid;
pub mod harmonics;
pub mod love;
pub mod seasonal;
pub mod time;
