//! What every method shares in turning one day of tracking into normal equations.

pub mod accumulator;
pub mod method;
pub mod reference;
pub mod spectrum;
