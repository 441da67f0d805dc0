//! Conjugate gradients, packed matrices, vector kernels and random streams.

pub mod dense;
pub mod gcr;
pub mod interleaved;
pub mod kernel;
pub mod lanczos;
pub mod lanes;
pub mod memory;
pub mod packed;
pub mod pcg;
pub mod random;
pub mod self_check;
pub mod simd;
pub mod single_factor;
pub mod split;
pub mod statistics;
pub mod tiled;
