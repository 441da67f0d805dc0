//! Opens the files that the config names.

pub mod background;
pub mod level1b;
pub mod lgd;
pub mod reference;
