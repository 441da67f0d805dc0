//! A table of earthquakes: name, date, lat, lon and magnitude.

use std::path::Path;

use super::assumption::assumed;
use super::table::Table;
use crate::earth::earthquakes::Earthquake;
use crate::earth::time::Date;
use crate::error::Result;

const MAGNITUDE: [&str; 3] = ["magnitude", "mag", "mw"];

pub fn read(path: &Path) -> Result<Vec<Earthquake>> {
    let table = Table::read(path, &MAGNITUDE)?;
    let (names, times) = (table.column(&["name", "place", "id"])?, table.times(None)?.days);
    let numbers = |names: &[&str]| table.numbers(table.column(names)?);
    let (lat, lon, magnitudes) =
        (numbers(&["lat", "latitude"])?, numbers(&["lon", "longitude", "long"])?, numbers(&MAGNITUDE)?);
    if table.find(&["mw"]).is_none() {
        assumed(path, "its magnitudes are moment magnitudes");
    }
    let quake = |row: usize| {
        let (name, date) = (table.text(row, names).into(), Date::from_days(times[row]));
        let quake =
            Earthquake { name, date, lat_deg: lat[row], lon_deg: lon[row], magnitude: magnitudes[row] };
        quake.fault().map_or(Ok(quake), |fault| Err(table.error(row, fault)))
    };
    (0..table.len()).map(quake).collect()
}

#[cfg(test)]
mod tests {
    use super::super::test_support::resaved;
    use super::*;

    const TABLE: &str = "name,date,lon,lat,magnitude\nNias,2005-03-28,97.1,2.1,8.6\n";

    fn parse(bytes: Vec<u8>) -> Result<Vec<Earthquake>> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), bytes).unwrap();
        read(file.path())
    }

    #[test]
    fn columns_are_found_by_name_however_the_table_was_saved_and_a_bad_row_is_named() {
        let date = Date::new(2005, 3, 28).unwrap();
        let nias = Earthquake { name: "Nias".into(), date, lat_deg: 2.1, lon_deg: 97.1, magnitude: 8.6 };
        resaved(TABLE)
            .into_iter()
            .for_each(|(_, saved)| assert_eq!(parse(saved).unwrap(), std::slice::from_ref(&nias)));
        let error = parse(TABLE.replace("97.1,2.1", "2.1,97.1").into()).unwrap_err();
        assert!(error.message.contains("line 2") && error.message.contains("off the globe"), "{error}");
    }
}
