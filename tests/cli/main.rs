//! End-to-end tests: each runs the built program as a user would. They share one binary to link once.
#![allow(dead_code, unused_imports)]

mod support;

// mascon

#[cfg(feature = "daily")]
mod daily;

#[cfg(feature = "assimilate")]
mod assimilate;

#[cfg(feature = "separate")]
mod separate;

#[cfg(feature = "sealevel")]
mod fingerprint;
#[cfg(feature = "sealevel")]
mod sealevel;

mod formats;

#[cfg(feature = "mascon")]
mod normals;

#[cfg(feature = "mascon")]
mod report;
#[cfg(feature = "mascon")]
mod series;

mod shared;
