//! Conjugate gradients, packed matrices, vector kernels and random streams.

pub mod dense;
pub mod memory;
pub mod packed;
pub mod random;
pub mod lanes;
