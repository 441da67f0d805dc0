//! Water levels in wells: a table with a row for each reading.

use std::collections::HashMap;
use std::path::Path;

use super::assumption::assumed;
use super::cf_grid::units::{canonical, water_height_to_mm};
use super::gnss::{LATITUDE, LONGITUDE, checked_longitude};
use super::table::Table;
use super::text::{self, quoted};
use crate::error::{Error, Result};

const NAME: [&str; 6] = ["well", "site", "site_no", "station", "name", "id"];
const LEVEL: [&str; 4] = ["level", "level_m", "head", "water_level"];
const DEPTH: [&str; 3] = ["depth", "depth_m", "depth_to_water"];
const COEFFICIENT: [&str; 5] = ["storage_coefficient", "specific_yield", "storativity", "sc", "sy"];

#[derive(Clone, Debug, PartialEq)]
pub struct Well {
    pub name: String,
    pub lat: f64,
    pub lon: f64,
    /// The water released by a unit fall of the level.
    pub storage_coefficient: Option<f64>,
    /// Days since 2002-01-01, and the level in mm, upward from any datum.
    pub levels: Vec<(f64, f64)>,
}

pub fn read(path: &Path) -> Result<Vec<Well>> {
    parse(path, &text::read_to_string(path)?)
}

/// The factor to mm of a column that is in metres unless its header says otherwise.
pub fn level_to_mm(table: &Table, column: usize) -> Result<f64> {
    let unit = table.unit(column).unwrap_or_else(|| {
        assumed(table.path(), "its levels are in m");
        "m"
    });
    let feet = ["ft", "feet"].contains(&canonical(unit).as_str()).then_some(304.8);
    let problem = || format!("column {} is not in mm, cm, m or ft", quoted(&table.names()[column]));
    water_height_to_mm(unit).or(feet).ok_or_else(|| Error::in_file(table.path(), problem()))
}

fn parse(path: &Path, text: &str) -> Result<Vec<Well>> {
    let table = Table::parse(path, text, &[&LATITUDE[..], &LONGITUDE].concat())?;
    let (lat, lon) = (table.column(&LATITUDE)?, table.column(&LONGITUDE)?);
    let (name, coefficient) = (table.find(&NAME), table.find(&COEFFICIENT));
    let level = table.column(&[&LEVEL[..], &DEPTH].concat())?;
    let to_mm = level_to_mm(&table, level)? * if table.find(&DEPTH) == Some(level) { -1.0 } else { 1.0 };
    if name.is_none() {
        assumed(path, "rows at one latitude and longitude are of one well");
    }
    let (mut wells, mut places) = (Vec::<Well>::new(), HashMap::new());
    for (row, date) in table.times(None)?.days.into_iter().enumerate() {
        let lat = table.number(row, lat)?;
        let lon =
            checked_longitude(lat, table.number(row, lon)?).map_err(|problem| table.error(row, problem))?;
        let name = name.map_or_else(|| format!("{lat} {lon}"), |name| table.text(row, name).to_owned());
        let place = *places.entry(name.clone()).or_insert(wells.len());
        if place == wells.len() {
            wells.push(Well { name, lat, lon, storage_coefficient: None, levels: Vec::new() });
        }
        let well = &mut wells[place];
        if (well.lat - lat).abs().max((well.lon - lon).abs()) > 0.01 {
            return Err(table.error(row, format!("well {} was at another place above", quoted(&well.name))));
        }
        if let Some(given) =
            coefficient.map(|column| table.optional_number(row, column)).transpose()?.flatten()
        {
            let given = if coefficient.and_then(|column| table.unit(column)) == Some("%") {
                given / 100.0
            } else {
                given
            };
            if !(given > 0.0 && given <= 1.0) {
                return Err(
                    table.error(row, format!("the storage coefficient {given} is not between 0 and 1"))
                );
            }
            if well.storage_coefficient.replace(given).is_some_and(|earlier| earlier != given) {
                return Err(table.error(row, "the well had another storage coefficient above"));
            }
        }
        well.levels.extend(table.optional_number(row, level)?.map(|level| (date, level * to_mm)));
    }
    Ok(wells)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::test_support::damaged;

    const TABLE: &str = "well,lat,lon,date,depth (ft),specific_yield\nA,45,-80,2002-01-11,10,0.2\n\
                         B,46,279,2002-01-11,5,\nA,45,-80,2002-02-01,,\nA,45,-80,2002-01-21,20,0.2\n";

    #[test]
    fn depths_in_feet_become_levels_in_millimetres() {
        let wells = parse(Path::new("wells"), TABLE).unwrap();
        assert_eq!(wells[0].levels, [(10.0, -3048.0), (20.0, -6096.0)]);
        assert_eq!((wells[0].storage_coefficient, wells[1].storage_coefficient), (Some(0.2), None));
        assert_eq!(wells[1].lon, -81.0);
        let percent = parse(Path::new("wells"), &TABLE.replace("0.2", "20")).unwrap_err().message;
        assert!(percent.contains("between 0 and 1"), "{percent}");
    }

    #[test]
    fn damaged_tables_give_sound_wells_or_an_error() {
        for bytes in damaged(TABLE.as_bytes(), 400) {
            for well in parse(Path::new("wells"), &String::from_utf8_lossy(&bytes)).unwrap_or_default() {
                assert!(well.lat.abs() <= 90.0 && well.levels.iter().all(|(date, _)| date.is_finite()));
            }
        }
    }
}
