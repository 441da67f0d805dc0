//! Estimates where the Earth's water and ice move.
#![allow(dead_code, unused_imports)]

mod cli;

#[cfg(feature = "assimilate")]
mod assimilate;
#[cfg(feature = "daily")]
mod daily;
#[cfg(feature = "mascon")]
mod mascon;
#[cfg(feature = "sealevel")]
mod sealevel;
#[cfg(feature = "separate")]
mod separate;

mod cluster;
mod earth;
mod error;
mod formats;
mod gravity;
mod linalg;
mod report;
mod run;

pub use cli::run_command_line;
