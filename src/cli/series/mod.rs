//! `geomass series`.

mod against;
mod analysis;
mod command;

pub use command::{Arguments, run};
