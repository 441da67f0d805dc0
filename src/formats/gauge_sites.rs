//! Lists of places: a table with latitudes and longitudes, or the stations of a PSMSL set or a GNSS file.

use std::path::Path;

use super::assumption::assumed;
use super::psmsl::{self, position, whole_number};
use super::table::Table;
use super::{gnss, text};
use crate::error::Result;

const LATITUDE: [&str; 2] = ["lat", "latitude"];

#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub id: i32,
    pub name: String,
    pub lat: f64,
    pub lon: f64,
}

/// Without a column `id`, rows count from 1.
fn from_table(table: &Table) -> Result<Vec<Site>> {
    let columns = [table.column(&LATITUDE)?, table.column(&["lon", "longitude", "long"])?];
    let (ids, names) = (table.find(&["id", "psmsl_id"]), table.find(&["name", "station"]));
    if ids.is_none() {
        assumed(table.path(), "its places are numbered from 1 in their order, since it has no column id");
    }
    let site = |row: usize| {
        let (lat, lon) = position(table, row, columns)?;
        let id =
            ids.map_or(Ok(row as i32 + 1), |ids| whole_number(table, row, ids, "a whole number as id"))?;
        Ok(Site { id, name: names.map_or("", |names| table.text(row, names)).to_owned(), lat, lon })
    };
    (0..table.len()).map(site).collect()
}

pub fn read(path: &Path) -> Result<Vec<Site>> {
    if !psmsl::is_set(path) {
        if gnss::Format::recognise(&text::head(path)?).is_some() {
            let stations = gnss::read_stations(path)?.into_iter().zip(1..);
            return Ok(stations
                .map(|(at, id)| Site { id, name: at.name, lat: at.lat, lon: at.lon })
                .collect());
        }
        return from_table(&Table::read(path, &LATITUDE)?);
    }
    let site = |station: psmsl::Station| Site {
        id: station.id,
        name: station.name,
        lat: station.lat,
        lon: station.lon,
    };
    Ok(psmsl::read_stations(path)?.into_iter().map(site).collect())
}

#[cfg(test)]
mod tests {
    use super::super::test_support::damaged;
    use super::*;

    const TABLE: &str = "Harbours\nName;Longitude;Latitude\nTórshavn;-6,77;62,02\nBrest;-4,49;48,38\n";

    fn parse(bytes: Vec<u8>) -> Result<Vec<Site>> {
        let path = Path::new("sites.csv");
        from_table(&Table::parse(path, &crate::formats::text::decode(path, bytes)?, &LATITUDE)?)
    }

    #[test]
    fn columns_are_found_by_name() {
        let sites = parse(TABLE.into()).unwrap();
        assert_eq!(sites[0], Site { id: 1, name: "Tórshavn".into(), lat: 62.02, lon: -6.77 });
    }

    #[test]
    fn a_damaged_table_gives_places_on_the_earth_or_an_error() {
        let sites = damaged(TABLE.as_bytes(), 300).filter_map(|bytes| parse(bytes).ok()).flatten();
        assert!(sites.into_iter().all(|site| site.lat.abs() <= 90.0 && site.lon.abs() <= 360.0));
    }
}
