//! Opens the files that the config names.

pub mod lgd;
pub mod reference;
