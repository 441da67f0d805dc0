//! The mean of a result over regions, or its value at points, through time.

mod footprint;
mod grids;
mod mascons;
pub mod output;
mod place;
mod score;
mod sites;
mod summary;
#[cfg(test)]
mod tests;
mod time_series;

use std::path::Path;

pub use mascons::of_mascons;
pub use place::{Place, Shape};
pub use summary::Summary;
pub use time_series::{Series, WATER_UNIT, are_adjacent};

use crate::error::Result;
use crate::formats::mascon_result::{MasconResult, SOLUTION};
use crate::formats::result_reader::ResultReader;

/// The series of `variable`, or else of total water storage, at each place.
///
/// Without places, it takes a mascon result's own regions, every site, or the whole of a grid.
pub fn read(path: &Path, variable: Option<&str>, places: &[Place]) -> Result<Vec<Series>> {
    let file = ResultReader::open(path)?;
    let name = variable.unwrap_or(if file.has(SOLUTION) { SOLUTION } else { "tws" });
    match file.dimensions(name).join(" ").as_str() {
        "time mascon" => of_mascons(&MasconResult::open(path)?, name, places),
        "time site" => sites::read(&file, name, places),
        _ if file.has("site_lat") && !file.has("lat") => Err(file.no_such_variable(name, &["time", "site"])),
        _ => grids::read(path, variable, places),
    }
}
