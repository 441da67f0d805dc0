//! A site's weather as a table: a plain one, an APSIM `.met` file, or the forcing of a CAMELS catchment.

use std::path::Path;

use super::table::Table;
use super::text::{self, parse_number};
use crate::error::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    Plain,
    Apsim,
    Camels,
}

/// What a file of weather says of its site.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SiteFacts {
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
    pub height_m: Option<f64>,
    /// Of the catchment.
    pub area_km2: Option<f64>,
}

pub struct WeatherTable {
    pub table: Table,
    pub site: SiteFacts,
}

/// The dialect of a file that starts with `head`, and the index of its header's line, which is 0 for a plain table.
pub fn dialect(head: &str) -> (Dialect, usize) {
    let recognise = |(index, line): (usize, &str)| {
        let line = line.split('!').next().unwrap_or_default().to_lowercase();
        let has = |name: &&str| line.split(|c: char| !c.is_alphabetic()).any(|word| word == *name);
        let is_camels = ["year", "mnth", "day", "hr"].iter().all(has);
        let is_apsim = ["maxt", "mint", "radn"].iter().all(has) && !line.contains('=');
        (is_camels || is_apsim).then_some((if is_camels { Dialect::Camels } else { Dialect::Apsim }, index))
    };
    head.lines().enumerate().take(300).find_map(recognise).unwrap_or((Dialect::Plain, 0))
}

impl WeatherTable {
    /// `expected` are names that mark the header.
    pub fn read(path: &Path, expected: &[&str]) -> Result<Self> {
        let text = text::read_to_string(path)?;
        let (dialect, header) = dialect(&text);
        // The lines above the header are blanked, not removed, so that messages give the file's own line numbers.
        let tidy = |(index, line): (usize, &str)| match dialect {
            _ if index < header => String::new(),
            Dialect::Apsim => line.split('!').next().unwrap_or_default().to_owned(),
            // CAMELS puts blanks between the parts of the date, and tabs between the values.
            _ if line.trim().contains(' ') && !line.contains([';', '"']) && !line.contains("\t\t") => {
                line.replace('\t', " ")
            }
            _ => line.to_owned(),
        };
        let expected = [expected, &Table::TIME_NAMES].concat();
        let table = match dialect {
            Dialect::Plain => Table::parse(path, &text, &expected)?,
            _ => {
                Table::parse(path, &Vec::from_iter(text.lines().enumerate().map(tidy)).join("\n"), &expected)?
            }
        };
        let above = Vec::from_iter(text.lines().take(table.line(0) - 1));
        let site = match dialect {
            Dialect::Camels => camels_site(path, &above[..header])?,
            _ => SiteFacts {
                latitude: stated(&above, "latitude"),
                longitude: stated(&above, "longitude"),
                ..SiteFacts::default()
            },
        };
        Ok(Self { table, site })
    }
}

/// The number in `latitude = -26.5` or `Latitude: 43.1`. One with minutes or a hemisphere after it is not taken.
fn stated(lines: &[&str], name: &str) -> Option<f64> {
    lines.iter().find_map(|line| {
        let line = line.to_lowercase();
        let is_between = |c: char| c.is_whitespace() || ",;\"".contains(c);
        let rest = line.split_once(name)?.1.trim_start_matches(is_between).strip_prefix(['=', ':'])?;
        let mut words = rest.split(|c: char| c.is_whitespace() || ";\"(".contains(c));
        let number = words.by_ref().map(|word| word.trim_matches(',')).find(|word| !word.is_empty())?;
        let goes_on = |word: &str| {
            word.starts_with(|c: char| c.is_ascii_digit() || c == '°')
                || ["s", "w", "south", "west", "deg"].contains(&word.trim_matches([',', ')']))
        };
        let is_alone = !words.find(|word| !word.is_empty()).is_some_and(goes_on);
        parse_number(&number.replace(',', ".")).filter(|_| is_alone)
    })
}

/// Three lines hold the latitude, the height in m and the area in m².
fn camels_site(path: &Path, lines: &[&str]) -> Result<SiteFacts> {
    let number = |line: &&str| {
        parse_number(
            &line.trim_matches(|c: char| c.is_whitespace() || ",;\"\u{feff}".contains(c)).replace(',', "."),
        )
    };
    match Vec::from_iter(lines.iter().filter_map(number))[..] {
        [] => Ok(SiteFacts::default()),
        [latitude, height, area]
            if latitude.abs() <= 90.0 && (-500.0..9000.0).contains(&height) && area > 0.0 =>
        {
            let (height_m, area_km2) = (Some(height), Some(area / 1e6));
            Ok(SiteFacts { latitude: Some(latitude), longitude: None, height_m, area_km2 })
        }
        _ => Err(Error::in_file(
            path,
            "has the columns of CAMELS, so it must start with three lines: latitude, height in m and area in m2",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::test_support::{damaged, resaved};

    const APSIM: &str = "[weather.met.weather]\n!station name = Dry Creek, \"old\nlatitude = -26.5  (DECIMAL DEGREES)\n\
                         tav = 20.5 (oC) ! 1957 on\nyear day radn maxt mint rain\n() () (MJ/m^2) (oC) (oC) (mm)\n\
                         2002 32 30.6 40 23 1.5 ! checked\n2002 33 30 41 24 0\n";
    const CAMELS: &str = "  -26.5\n 133.00\n 5000000\nYear Mnth Day Hr dayl(s) prcp(mm/day)\n\
                          2002 02 01 12\t31185.97\t1.50\n2002 02 02 12\t31302.05\t0.00\n";

    fn read(bytes: Vec<u8>) -> Result<WeatherTable> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        WeatherTable::read(file.path(), &[])
    }

    #[test]
    fn both_dialects_give_their_site_days_and_units_however_they_were_saved() {
        for (sample, unit, area) in [(APSIM, "mm", None), (CAMELS, "mm/day", Some(5.0))] {
            for (change, bytes) in resaved(sample) {
                let WeatherTable { table, site } = read(bytes).expect(change);
                let rain = table.column(&["rain", "prcp"]).unwrap();
                assert_eq!((site.latitude, site.area_km2, table.unit(rain)), (Some(-26.5), area, Some(unit)));
                assert_eq!(table.numbers(rain).unwrap(), [1.5, 0.0], "{change}");
                assert_eq!(table.times(None).unwrap().days[1].floor(), 32.0, "{change}");
            }
            for error in damaged(sample.as_bytes(), 200).filter_map(|bytes| read(bytes).err()) {
                assert_eq!(error.exit_code(), 2);
            }
        }
        assert_eq!(stated(&["Latitude: 26.5 S"], "latitude"), None);
    }
}
