//! Reads and checks the files that a config names.

mod calibration;
mod catchments;
mod forcing;
mod gauges;
mod maps;
mod mascons;
mod parameter_file;
mod read;
mod soil_moisture;
mod storage;
mod withheld;
mod within_run;

pub use read::read_problem;
