//! Maps of rebound, as uplift or as water height: netCDF grids, or tables of longitude, latitude and rate.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::assumption::assumed;
use super::cf_grid::units::{Speed, rate_to_mm_per_year};
use super::cf_grid::{Axis, GridAxes, GridVariable, VariableInfo, descriptions, is_netcdf, list_variables};
use super::gnss::{LATITUDE, LONGITUDE, checked_longitude, rate_column};
use super::table::Table;
use super::text::{self, parse_number};
use crate::error::{Error, Result};

const UPLIFT: [&str; 7] = ["uplift_rate", "uplift", "drad_250", "drad", "vlm", "vertical_rate", "up"];
const WATER: [&str; 7] =
    ["rebound_rate", "water_rate", "water", "ewh_rate", "lwe_rate", "ewh", "lwe_thickness"];
const EITHER: [&str; 4] = ["rate", "value", "gia", "rebound"];

/// A map that stays under this is not in mm/yr: even the far field of a model is faster.
const LEAST_RATE: f64 = 0.03;
/// Five times the fastest rebound as water height, in mm/yr.
const LARGEST_RATE: f64 = 1000.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Quantity {
    Uplift,
    /// The height of water that GRACE takes the rebound for.
    Water,
}

#[derive(Clone, Debug)]
pub struct RateGrid {
    pub axes: GridAxes,
    /// `None` if the file does not tell.
    pub quantity: Option<Quantity>,
    /// By cell, in mm/yr; NaN where missing.
    pub rates: Vec<f64>,
    /// Their errors, from a netCDF variable whose name ends in `_sigma`.
    pub sigmas: Option<Vec<f64>>,
}

/// Whether the file is a map, and not a list of Stokes coefficients.
pub fn is_map(path: &Path) -> Result<bool> {
    if is_netcdf(path) {
        return Ok(true);
    }
    let head = text::head(path)?.to_lowercase();
    let has = |names: &[&str]| words(&head).any(|word| names.contains(&word));
    let is_point = |line: &str| {
        let numbers: Option<Vec<f64>> =
            line.split([' ', '\t', ',', ';']).filter(|cell| !cell.is_empty()).map(parse_number).collect();
        numbers.is_some_and(|numbers| numbers.len() == 3 && numbers[2].abs() > 1e-6)
    };
    let lines: Vec<&str> = head.lines().collect();
    let points = lines.iter().filter(|line| is_point(line)).count();
    Ok((has(&LATITUDE) && has(&LONGITUDE[..2]) && !has(&["stokes"])) || 2 * points > lines.len())
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|letter: char| !letter.is_alphanumeric())
}

/// `units` are for a file that gives none, or gives wrong ones.
pub fn read(path: &Path, units: Option<Speed>) -> Result<RateGrid> {
    let (grid, stated) =
        if is_netcdf(path) { read_netcdf(path)? } else { parse(path, &text::read_to_string(path)?)? };
    match (stated, units.map(Speed::in_mm_per_year)) {
        (None, None) => assumed(path, "its rates are in mm/yr"),
        (Some(stated), Some(set)) if (stated / set - 1.0).abs() > 1e-6 => {
            tracing::warn!("{}: it states other units than rebound.units, which are used", path.display());
        }
        _ => {}
    }
    in_mm_per_year(grid, stated, units).map_err(|problem| Error::in_file(path, problem))
}

fn in_mm_per_year(mut grid: RateGrid, stated: Option<f64>, units: Option<Speed>) -> Result<RateGrid, String> {
    let factor = units.map(Speed::in_mm_per_year).or(stated).unwrap_or(1.0);
    grid.rates.iter_mut().chain(grid.sigmas.iter_mut().flatten()).for_each(|rate| *rate *= factor);
    match grid.rates.iter().fold(f64::NAN, |largest, rate| largest.max(rate.abs())) {
        largest if largest.is_nan() => Err("holds no rates".into()),
        largest if largest > LARGEST_RATE => {
            Err(format!("has a rate of {largest} mm/yr; is its unit or its mark for missing values wrong?"))
        }
        largest if largest > 0.0 && largest < LEAST_RATE && units.is_none() => {
            Err("its rates are too small for mm/yr, and look like m/yr; say which in rebound.units".into())
        }
        _ => Ok(grid),
    }
}

fn quantity_named(name: &str) -> Option<Quantity> {
    let among = |names: &[&str]| names.iter().any(|known| name.eq_ignore_ascii_case(known));
    among(&UPLIFT).then_some(Quantity::Uplift).or(among(&WATER).then_some(Quantity::Water))
}

/// What a description speaks of, unless it speaks of both.
fn quantity_described(description: &str) -> Option<Quantity> {
    let description = description.to_lowercase();
    let has = |cues: &[&str]| words(&description).any(|word| cues.contains(&word));
    match (has(&["uplift", "vertical", "radial"]), has(&["water", "h2o", "ewh", "lwe"])) {
        (true, false) => Some(Quantity::Uplift),
        (false, true) => Some(Quantity::Water),
        _ => None,
    }
}

fn read_netcdf(path: &Path) -> Result<(RateGrid, Option<f64>)> {
    let maps: Vec<String> =
        list_variables(path)?.into_iter().filter(VariableInfo::is_one_map).map(|info| info.name).collect();
    let held = |known: &&str| maps.iter().find(|name| name.eq_ignore_ascii_case(known));
    let name = UPLIFT
        .iter()
        .chain(&WATER)
        .chain(&EITHER)
        .find_map(held)
        .or(maps.first().filter(|_| maps.len() == 1));
    let name = name.ok_or_else(|| Error::in_file(path, "has no map named uplift_rate or water_rate"))?;
    if !UPLIFT.iter().chain(&WATER).chain(&EITHER).any(|known| name.eq_ignore_ascii_case(known)) {
        assumed(path, format!("its only map, {name}, holds the rates"));
    }
    let variable = GridVariable::open(&[path], name)?;
    let factor = |variable: &GridVariable| {
        let problem = || {
            format!("{} is in {}, not in mm, cm or m a year", variable.name, text::quoted(&variable.units))
        };
        let factor = || rate_to_mm_per_year(&variable.units).ok_or_else(|| Error::in_file(path, problem()));
        (!variable.units.is_empty()).then(factor).transpose()
    };
    let stated = factor(&variable)?;
    let sigma = GridVariable::open_any(&[path], &[&format!("{name}_sigma")])?;
    let sigmas = sigma.filter(|sigma| sigma.axes.matches(&variable.axes)).map(|sigma| {
        let scale = factor(&sigma)?.zip(stated).map_or(1.0, |(own, of_rates)| own / of_rates);
        Ok::<Vec<f64>, Error>(sigma.read_step(0)?.into_iter().map(|sigma| sigma * scale).collect())
    });
    let long_name =
        descriptions(path, name)?.into_iter().find(|(key, _)| key == "long_name").unwrap_or_default().1;
    let quantity = quantity_named(name)
        .or_else(|| quantity_described(&format!("{name} {long_name} {}", variable.units)));
    Ok((
        RateGrid {
            quantity,
            rates: variable.read_step(0)?,
            sigmas: sigmas.transpose()?,
            axes: variable.axes,
        },
        stated,
    ))
}

fn parse(path: &Path, text: &str) -> Result<(RateGrid, Option<f64>)> {
    // JPL's maps have lines such as "HDR Units=mm/yr" in place of a header row.
    let notes: Vec<&str> = text
        .lines()
        .map(str::trim)
        .filter(|line| line.starts_with(['#', '%']) || line.starts_with("HDR"))
        .collect();
    let note = |key: &str| notes.iter().find_map(|line| Some(line.split_once(key)?.1.trim()));
    let without_notes: Vec<&str> =
        text.lines().map(|line| if line.trim_start().starts_with("HDR") { "" } else { line }).collect();
    let table = Table::parse(path, &without_notes.join("\n"), &[&LATITUDE[..], &LONGITUDE].concat())?;
    let (lat, lon, (rate, stated)) = if table.find(&LATITUDE).is_some() || table.width() != 3 {
        let (lat, lon) = (table.column(&LATITUDE)?, table.column(&LONGITUDE)?);
        (lat, lon, rate_column(&table, &[&UPLIFT[..], &WATER, &EITHER].concat())?)
    } else {
        let passes_a_pole =
            |column: usize| Ok::<_, Error>(table.numbers(column)?.iter().any(|degrees| degrees.abs() > 90.0));
        match (note("Column_1=").map(str::to_lowercase).as_deref(), passes_a_pole(0)?, passes_a_pole(1)?) {
            (Some("longitude"), ..) | (None, true, _) => (1, 0, (2, None)),
            (Some("latitude"), ..) | (None, _, true) => (0, 1, (2, None)),
            _ => {
                return Err(Error::in_file(
                    path,
                    "does not show which column is which; add the header lon, lat, rate",
                ));
            }
        }
    };
    let (lats, lons) = (table.numbers(lat)?, table.numbers(lon)?);
    for row in 0..table.len() {
        checked_longitude(lats[row], lons[row]).map_err(|problem| table.error(row, problem))?;
    }
    let axis = |degrees: &[f64]| {
        let mut centres = degrees.to_vec();
        centres.sort_unstable_by(f64::total_cmp);
        centres.dedup();
        Axis::from_centres(centres)
    };
    let axes = GridAxes { lat: axis(&lats), lon: axis(&lons) };
    if axes.cells() > 4 * table.len() {
        return Err(Error::in_file(path, "its points are not on a grid of latitudes and longitudes"));
    }
    let fill = note("_FillValue=").and_then(parse_number);
    let mut rates = vec![f64::NAN; axes.cells()];
    for (row, value) in table.optional_numbers(rate)?.into_iter().enumerate() {
        let place = |axis: &Axis, degrees: f64| axis.centres.partition_point(|&centre| centre < degrees);
        let cell = place(&axes.lat, lats[row]) * axes.lon.len() + place(&axes.lon, lons[row]);
        if !rates[cell].is_nan() && rates[cell] != value {
            return Err(table.error(row, "this point was given another rate above"));
        }
        rates[cell] = if Some(value) == fill { f64::NAN } else { value };
    }
    let header = table.names().get(rate).map_or("", String::as_str);
    let name = header.split(['(', '[']).next().unwrap_or_default().trim();
    let quantity = quantity_named(name)
        .or_else(|| quantity_described(header))
        .or_else(|| quantity_described(&notes.join(" ")));
    let stated = stated.or_else(|| rate_to_mm_per_year(note("Units=")?));
    Ok((RateGrid { axes, quantity, rates, sigmas: None }, stated))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::test_support::damaged;

    const JPL: &str = "HDR Variable=Equivalent H2O Thickness Rate\nHDR Units=cm/yr\nHDR _FillValue=32767.0\n\
                       HDR Column_1=Longitude\n 0.5 40.5 1.0\n 0.5 41.5 2.0\n 1.5 40.5 3.0\n 1.5 41.5 32767.0\n";

    fn parsed(text: &str) -> Result<RateGrid, String> {
        let (grid, stated) = parse(Path::new("map"), text).map_err(|error| error.message)?;
        in_mm_per_year(grid, stated, None)
    }

    #[test]
    fn notes_or_a_header_tell_the_quantity_the_unit_and_the_columns() {
        let named = "lat,lon,uplift (m/yr)\n41.5,0.5,0.02\n40.5,0.5,0.01\n40.5,1.5,0.03\n";
        for (text, quantity) in [(JPL, Quantity::Water), (named, Quantity::Uplift)] {
            let grid = parsed(text).unwrap();
            assert_eq!((grid.quantity, &grid.axes.lat.centres[..]), (Some(quantity), &[40.5, 41.5][..]));
            assert!(grid.rates[..3].iter().zip([10.0, 30.0, 20.0]).all(|(a, b)| (a - b).abs() < 1e-9));
            assert!(grid.rates[3].is_nan());
        }
        assert!(parsed("10 40 1\n10 41 2\n").unwrap_err().contains("which column"));
        assert!(parsed("100 40 0.001\n100 41 0.002\n").unwrap_err().contains("m/yr"));
        assert_eq!(parsed("100 40 1\n100 41 2\n").unwrap().quantity, None);
    }

    #[test]
    fn damaged_maps_give_a_whole_grid_or_an_error() {
        for grid in damaged(JPL.as_bytes(), 400).flat_map(|bytes| parsed(&String::from_utf8_lossy(&bytes))) {
            assert_eq!(grid.rates.len(), grid.axes.cells());
        }
    }
}
