//! The names and places of GNSS stations: a table of them, or any file that [`super::gnss`] reads.

use std::collections::HashSet;
use std::path::Path;

use super::gnss::{self, LATITUDE, LONGITUDE, Station, checked_longitude};
use super::table::Table;
use super::text;
use crate::error::{Error, Result};

const NAME: [&str; 7] = ["station", "site", "name", "sta", "code", "marker", "id"];

/// A station that is listed again at the same place, to within a kilometre, counts once.
pub fn read(path: &Path) -> Result<Vec<Station>> {
    let text = text::read_to_string(path)?;
    let mut stations = match gnss::Format::recognise(&text) {
        Some(_) => gnss::read_stations(path)?,
        None => from_table(path, &text)?,
    };
    let mut seen = HashSet::new();
    stations.retain(|one| {
        seen.insert((one.name.clone(), [one.lat, one.lon].map(|degrees| (100.0 * degrees).round() as i32)))
    });
    if stations.is_empty() { Err(Error::in_file(path, "lists no site")) } else { Ok(stations) }
}

fn from_table(path: &Path, text: &str) -> Result<Vec<Station>> {
    let table = Table::parse(path, text, &[&LATITUDE[..], &LONGITUDE].concat())?;
    let (lat, lon, name) = (table.column(&LATITUDE)?, table.column(&LONGITUDE)?, table.find(&NAME));
    let station = |row: usize| {
        let name = name.map_or_else(|| format!("site {}", row + 1), |name| table.text(row, name).to_owned());
        let lat = table.number(row, lat)?;
        let lon =
            checked_longitude(lat, table.number(row, lon)?).map_err(|problem| table.error(row, problem))?;
        Ok(Station { name, lat, lon })
    };
    // Spreadsheets end in such a row.
    let is_total =
        |row: &usize| name.is_some_and(|name| table.text(*row, name).eq_ignore_ascii_case("total"));
    (0..table.len()).filter(|row| !is_total(row)).map(station).collect()
}
