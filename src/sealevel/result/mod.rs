//! The netCDF results of `sealevel` and `fingerprint`.

pub mod fingerprints;
pub mod summary;
pub mod variables;
