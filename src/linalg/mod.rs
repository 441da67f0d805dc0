//! Conjugate gradients, packed matrices, vector kernels and random streams.
