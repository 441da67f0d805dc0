//! Normal equations from line-of-sight gravity differences (LGD), which are linear in the coefficients.

pub mod filter;
pub mod method;
mod reduce;
mod stretches;
