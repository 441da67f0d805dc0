//! Chooses the reader for a file's series.

use std::path::{Path, PathBuf};

use super::mascons::of_mascons;
use super::{Place, Series, daily_errors, gain, grids, sites};
use crate::error::{Error, Result};
use crate::formats::mascon_result::{MasconResult, SOLUTION};
use crate::formats::result_reader::ResultReader;

pub struct Source<'a> {
    /// One file, or several that share a grid and split its time.
    pub paths: &'a [PathBuf],
    /// By default total water storage.
    pub variable: Option<&'a str>,
    /// The file whose gain factors multiply a grid.
    pub gain: Option<&'a Path>,
}

/// The series of `variable`, or else of total water storage, at each place.
///
/// Without places, it takes a mascon result's own regions, every site, or the whole of a grid.
pub fn read(path: &Path, variable: Option<&str>, places: &[Place]) -> Result<Vec<Series>> {
    read_from(&Source { paths: &[path.into()], variable, gain: None }, places)
}

pub fn read_from(source: &Source, places: &[Place]) -> Result<Vec<Series>> {
    let path = &source.paths[0];
    let file = ResultReader::open(path)?;
    let name = source.variable.unwrap_or(if file.has(SOLUTION) { SOLUTION } else { "tws" });
    let is_one_result = || match source {
        Source { paths: [_, _, ..], .. } => {
            Err(Error::in_file(path, "is no grid, so it cannot be joined with other files"))
        }
        Source { gain: Some(_), .. } => Err(Error::in_file(path, "is no grid, so --gain does not apply")),
        _ => Ok(()),
    };
    match file.dimensions(name).join(" ").as_str() {
        "time mascon" => is_one_result().and_then(|()| of_mascons(&MasconResult::open(path)?, name, places)),
        "time site" => is_one_result().and_then(|()| sites::read(&file, name, places)),
        _ if name == SOLUTION && file.has(name) => {
            Err(file.altered(format!("{name} does not lie along time and mascon")))
        }
        _ if !file.has(SOLUTION) && sites::are_all_in(path)? => {
            is_one_result().and_then(|()| sites::read(&file, name, places))
        }
        _ if file.has("site_lat") && !file.has("lat") => Err(file.no_such_variable(name, &["time", "site"])),
        _ => of_grid(&file, source, places),
    }
}

fn of_grid(file: &ResultReader, source: &Source, places: &[Place]) -> Result<Vec<Series>> {
    let mut all = grids::read(source.paths, source.variable, source.gain, places)?;
    let variable = all.first().map_or(String::new(), |series| series.variable.clone());
    let rate = format!("{variable}_rate");
    let note = match file.job().as_deref() {
        _ if source.gain.is_some() => Some(gain::NOTE.to_owned()),
        Some("daily") if variable == "lwe_thickness" && source.paths.len() == 1 => {
            daily_errors::add_sigmas(file, places, &mut all)?;
            None
        }
        Some("separate") if file.has(&format!("posterior/{rate}")) => {
            Some(format!("--variable {rate} gives the trend with its error from the posterior draws."))
        }
        _ => None,
    };
    all.iter_mut().for_each(|series| series.notes.extend(note.clone()));
    Ok(all)
}
