//! What the data say about each epoch's Stokes coefficients: the normal matrix N_k and right-hand side b_k.

mod banded;
mod dense;
mod information;
mod noise_model;
mod term;

pub use banded::{Banded, distinct, factor_groups};
pub use dense::{Dense, reversed_root};
pub use information::{Data, Information, Rows};
pub use noise_model::NoiseModel;
pub use term::DataTerm;
