//! Estimates where the Earth's water and ice move.
//!
//! The library runs the same jobs as the `geomass` program, from the same configs to the same netCDF
//! results. [`Job`] runs one in this process; [`run_command_line`] is the whole program, MPI included.
//!
//! ```
#![doc = include_str!("../examples/simulated_mascons.rs")]
//! ```
#![warn(missing_docs)]

mod api;
mod cli;
mod jobs;

mod assimilate;
mod daily;
mod mascon;
mod sealevel;
mod separate;
mod track;

mod cluster;
mod earth;
mod error;
mod formats;
mod gravity;
mod linalg;
mod orbit;
mod report;
mod run;
mod series;

pub use api::{Error, Job, Summary, template};
pub use cli::run_command_line;
