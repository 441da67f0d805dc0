//! `geomass forces`, which the help does not list: it serves comparisons with other programs.

use std::path::PathBuf;

use crate::earth::time::Date;
use crate::error::Result;
use crate::track::forces_along_orbit;

/// Print the Earth-fixed state and each background force along an orbit, as CSV
#[derive(clap::Args)]
#[command(after_help = "Example:\n  geomass forces track.toml 2021-07-17 orbit.csv")]
pub struct Arguments {
    /// A config of `track`, of which only [background] is read
    config: PathBuf,
    /// The day of the orbit
    day: Date,
    /// A table of GPS seconds of the day and the celestial state: seconds, x, y, z, vx, vy, vz
    orbit: PathBuf,
}

pub fn run(arguments: Arguments) -> Result<()> {
    super::common::print(forces_along_orbit(&arguments.config, arguments.day, &arguments.orbit)?)
}
