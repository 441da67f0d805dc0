//! The netCDF results of `sealevel` and `fingerprint`.

pub mod fingerprints;
mod known;
pub mod summary;
pub mod variables;
