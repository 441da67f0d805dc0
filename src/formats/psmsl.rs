//! Tide-gauge records of the Permanent Service for Mean Sea Level, as it ships them: `filelist.txt` and
//! `data/<id>.rlrdata`, annual or monthly, in a folder or a zip archive.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use super::cf_grid::units::water_height_to_mm;
use super::table::Table;
use super::text::{self, Archive, quoted};
use crate::error::{Error, Result};

const STATION_LIST: &str = "filelist.txt";
/// No gauge is older or newer; other numbers are not years.
pub const YEARS: std::ops::RangeInclusive<i32> = 1600..=2600;
/// A kilometre, in mm. The datum of PSMSL lies about 7 m below the sea.
const LARGEST_HEIGHT_MM: f64 = 1e6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Value {
    pub year: i32,
    /// January is 0. An annual record has no months.
    pub month: Option<usize>,
    pub height_mm: f64,
    /// PSMSL's flag for attention. The flag for mean tide level is no reason to doubt a value.
    pub suspect: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Station {
    pub id: i32,
    pub lat: f64,
    pub lon: f64,
    pub name: String,
    /// PSMSL warns about the whole record.
    pub flagged: bool,
    /// In time order, without the missing ones; `None` if the set has no file for the station.
    pub values: Option<Vec<Value>>,
}

/// Where the files are. The names of an archive's members are keyed in lower case.
enum Store {
    Zip { archive: Archive, path: PathBuf, members: HashMap<String, String>, prefix: String },
    Folder { list: PathBuf },
}

/// `path` itself, or the same with `.gz`.
fn existing(path: PathBuf) -> Option<PathBuf> {
    let mut gzipped = path.clone().into_os_string();
    gzipped.push(".gz");
    [path, gzipped.into()].into_iter().find(|path| path.is_file())
}

impl Store {
    fn open(path: &Path) -> Result<Self> {
        let no_list =
            || Error::in_file(path, format!("holds no {STATION_LIST}, so it is not a set of PSMSL records"));
        if path.is_dir() {
            let inside = |folder: &str| existing(path.join(folder).join(STATION_LIST));
            let list = ["", "rlr_annual", "rlr_monthly"].into_iter().find_map(inside).ok_or_else(no_list)?;
            return Ok(Self::Folder { list });
        }
        if !text::is_zip(path) {
            return Ok(Self::Folder { list: path.to_owned() });
        }
        let archive = Archive::open(path)?;
        let members: HashMap<String, String> =
            archive.names().into_iter().map(|name| (name.to_lowercase().replace('\\', "/"), name)).collect();
        let prefixes: Vec<&str> = (members.keys().filter_map(|name| name.strip_suffix(STATION_LIST)))
            .filter(|prefix| prefix.is_empty() || prefix.ends_with('/'))
            .collect();
        let prefix = match prefixes.as_slice() {
            [] => return Err(no_list()),
            [prefix] => prefix.to_string(),
            _ => return Err(Error::in_file(path, "holds several sets of records; unpack it and name one")),
        };
        Ok(Self::Zip { archive, path: path.to_owned(), members, prefix })
    }

    fn stations(&mut self) -> Result<Vec<Station>> {
        self.read(STATION_LIST)?.map_or(Ok(Vec::new()), |(path, text)| parse_station_list(&path, &text))
    }

    /// The path for messages and the text of a file beside the station list.
    fn read(&mut self, name: &str) -> Result<Option<(PathBuf, String)>> {
        match self {
            Self::Zip { archive, path, members, prefix } => {
                let Some(member) = members.get(&format!("{prefix}{name}")) else { return Ok(None) };
                let path = path.join(member);
                let text = text::decode(&path, archive.bytes(member)?)?;
                Ok(Some((path, text)))
            }
            Self::Folder { list } => {
                let found = if name == STATION_LIST {
                    Some(list.clone())
                } else {
                    existing(list.with_file_name(name))
                };
                found.map(|path| Ok((path.clone(), text::read_to_string(&path)?))).transpose()
            }
        }
    }
}

/// A cell that must hold a whole number.
pub(super) fn whole_number(table: &Table, row: usize, column: usize, what: &str) -> Result<i32> {
    let value = table.number(row, column)?;
    if value.fract() != 0.0 || value.abs() > f64::from(i32::MAX) {
        return Err(table.error(row, format!("expected {what}, found {}", quoted(table.text(row, column)))));
    }
    Ok(value as i32)
}

/// A latitude and a longitude.
pub(super) fn position(table: &Table, row: usize, columns: [usize; 2]) -> Result<(f64, f64)> {
    let (lat, lon) = (table.number(row, columns[0])?, table.number(row, columns[1])?);
    if lat.abs() > 90.0 || !(-180.0..=360.0).contains(&lon) {
        return Err(table.error(row, format!("latitude {lat} and longitude {lon} are not on the Earth")));
    }
    Ok((lat, lon))
}

fn parse_station_list(path: &Path, text: &str) -> Result<Vec<Station>> {
    let table = Table::parse(path, text, &["id", "latitude", "lat"])?;
    if table.width() != 7 {
        let message =
            "expected PSMSL's station list: id; latitude; longitude; name; coastline; station; flag";
        return Err(table.error(0, message));
    }
    // PSMSL's own list has no header. One that was given a header may have had its columns moved.
    let place = [(["lat", "latitude"], 1), (["lon", "longitude"], 2)];
    let place = place.map(|(names, usual)| table.find(&names).unwrap_or(usual));
    let mut lines_by_id = HashMap::new();
    let mut stations = Vec::new();
    for row in 0..table.len() {
        let id = whole_number(&table, row, 0, "a station id")?;
        if let Some(first) = lines_by_id.insert(id, table.line(row)) {
            return Err(table.error(row, format!("station {id} is listed already, on line {first}")));
        }
        let (lat, lon) = position(&table, row, place)?;
        let flagged = match table.text(row, 6) {
            "Y" | "y" => true,
            "N" | "n" => false,
            other => {
                return Err(table.error(row, format!("expected the flag Y or N, found {}", quoted(other))));
            }
        };
        stations.push(Station { id, lat, lon, name: table.text(row, 3).to_owned(), flagged, values: None });
    }
    Ok(stations)
}

fn parse_record(path: &Path, text: &str) -> Result<Vec<Value>> {
    if text.trim().is_empty() {
        return Ok(Vec::new());
    }
    let table = Table::parse(path, text, &["year", "height"])?;
    if table.width() != 4 {
        return Err(table.error(0, "expected a PSMSL record: year; height in mm; days missing; flags"));
    }
    if let Some(unit) = table.unit(1).filter(|unit| water_height_to_mm(unit) != Some(1.0)) {
        return Err(Error::in_file(
            path,
            format!("gives heights in {}, but PSMSL's are in mm", quoted(unit)),
        ));
    }
    let times = table.numbers(0)?;
    let monthly = times[0].fract() != 0.0;
    let mut values = BTreeMap::new();
    for (row, time) in times.into_iter().enumerate() {
        // A month is stamped with its middle.
        let (year, month) = (time.floor() as i32, 12.0 * time.fract() - 0.5);
        let fits = if monthly { (month - month.round()).abs() < 0.2 } else { time.fract() == 0.0 };
        if !fits || !YEARS.contains(&year) {
            let expected = if monthly { "the middle of a month, such as 1990.0417" } else { "a year" };
            return Err(
                table.error(row, format!("expected {expected}, found {}", quoted(table.text(row, 0))))
            );
        }
        let month = monthly.then(|| month.round() as usize);
        let height = table.optional_number(row, 1)?;
        if height.is_some_and(|height| height.abs() > LARGEST_HEIGHT_MM) {
            return Err(table.error(row, format!("{} is no sea level in mm", quoted(table.text(row, 1)))));
        }
        let suspect = whole_number(&table, row, 3, "three digits of flags")? % 10 != 0;
        let value = height.map(|height_mm| Value { year, month, height_mm, suspect });
        if let Some((first, _)) = values.insert((year, month), (table.line(row), value)) {
            return Err(table.error(row, format!("{} is given already, on line {first}", table.text(row, 0))));
        }
    }
    Ok(values.into_values().filter_map(|(_, value)| value).collect())
}

/// Whether a file that starts with `head` is one station's record.
pub fn is_record(head: &str) -> bool {
    let fields: Vec<&str> =
        head.trim_start().lines().next().unwrap_or("").split(';').map(str::trim).collect();
    let are_flags = |text: &str| text.len() == 3 && text.bytes().all(|digit| b"01".contains(&digit));
    matches!(fields[..], [year, _, _, flags] if text::parse_number(year).is_some() && are_flags(flags))
}

/// One station's file by itself.
pub fn read_record(path: &Path) -> Result<Vec<Value>> {
    parse_record(path, &text::read_to_string(path)?)
}

/// Whether `path` is a folder or an archive with a station list in it, or such a list itself.
pub fn is_set(path: &Path) -> bool {
    let is_station = |line: &str| {
        let fields: Vec<&str> = line.split(';').map(str::trim).collect();
        fields.len() == 7 && fields[0].parse::<i32>().is_ok() && ["Y", "N", "y", "n"].contains(&fields[6])
    };
    let is_list = |head: String| {
        let whole_lines = head.rsplit_once('\n').map_or(head.as_str(), |(lines, _)| lines);
        head.lines().any(is_station) || parse_station_list(path, whole_lines).is_ok()
    };
    match Store::open(path) {
        Ok(Store::Folder { list }) if list == path => text::head(path).is_ok_and(is_list),
        other => other.is_ok(),
    }
}

/// The stations of a set, without their records.
pub fn read_stations(path: &Path) -> Result<Vec<Station>> {
    Store::open(path)?.stations()
}

/// Reads a zip archive, a folder, or the station list with its `data` folder beside it.
pub fn read(path: &Path) -> Result<Vec<Station>> {
    let mut store = Store::open(path)?;
    let mut stations = store.stations()?;
    for station in &mut stations {
        let file = store.read(&format!("data/{}.rlrdata", station.id))?;
        station.values = file.map(|(path, text)| parse_record(&path, &text)).transpose()?;
    }
    if stations.iter().all(|station| station.values.is_none()) {
        return Err(Error::in_file(path, "none of its stations has a file data/<id>.rlrdata beside it"));
    }
    Ok(stations)
}

/// The files of a set that is not zipped, the station list first.
pub fn files(path: &Path, stations: &[Station]) -> Result<Vec<PathBuf>> {
    let Store::Folder { list } = Store::open(path)? else { return Ok(vec![path.to_owned()]) };
    let records =
        stations.iter().filter_map(|s| existing(list.with_file_name(format!("data/{}.rlrdata", s.id))));
    Ok([list.clone()].into_iter().chain(records).collect())
}

#[cfg(test)]
mod tests {
    use super::super::test_support::{damaged, resaved, zipped};
    use super::*;

    const LIST: &str = "    1;  48.382850;   -4.494838; BREST       ; 190; 091; N\n   \
                        65; -33.850000;  151.233333; TÓRSHAVN, \"OLD\" PIER ; 680; 141; Y\n";
    const ANNUAL: &str = " 1807;  6970;N;010\n 1808;-99999;N;000\n 1809;  6954;Y;011\n";

    fn record(text: &str) -> Result<Vec<Value>> {
        parse_record(Path::new("1.rlrdata"), text)
    }

    #[test]
    fn only_the_last_digit_of_the_flags_makes_a_value_suspect() {
        let values = record(ANNUAL).unwrap();
        let read: Vec<_> = values.iter().map(|value| (value.year, value.height_mm, value.suspect)).collect();
        assert_eq!(read, [(1807, 6970.0, false), (1809, 6954.0, true)]);
    }

    #[test]
    fn months_are_read_from_their_middles() {
        let values = record("  1807.0417;  6905; 0;010\n  1807.9583;  6931;99;000\n").unwrap();
        assert_eq!((values[0].month, values[1].month, values[1].year), (Some(0), Some(11), 1807));
    }

    #[test]
    fn names_keep_their_accents_commas_and_quotes() {
        let stations = parse_station_list(Path::new("filelist.txt"), LIST).unwrap();
        assert_eq!((stations[1].name.as_str(), stations[1].flagged), ("TÓRSHAVN, \"OLD\" PIER", true));
    }

    #[test]
    fn repeated_years_and_ids_are_named() {
        let message = record(&format!("{ANNUAL} 1808;  7000;N;000\n")).unwrap_err().message;
        assert_eq!(message, "1.rlrdata, line 4: 1808 is given already, on line 2");
        let twice = format!("{LIST}    1;  1.0; 2.0; OTHER; 190; 092; N\n");
        let message = parse_station_list(Path::new("filelist.txt"), &twice).unwrap_err().message;
        assert_eq!(message, "filelist.txt, line 3: station 1 is listed already, on line 1");
    }

    #[test]
    fn a_set_reads_alike_however_its_files_were_saved() {
        let folder = tempfile::tempdir().unwrap();
        let archive = folder.path().join("Pegel ü.zip");
        let members = [("RLR/FileList.txt", LIST.as_bytes()), ("RLR/data/1.rlrdata", ANNUAL.as_bytes())];
        std::fs::write(&archive, zipped(&members)).unwrap();
        let expected = read(&archive).unwrap();
        assert_eq!((expected[0].values.as_ref().map(Vec::len), &expected[1].values), (Some(2), &None));
        std::fs::create_dir(folder.path().join("data")).unwrap();
        for ((change, list), (_, record)) in resaved(LIST).into_iter().zip(resaved(ANNUAL)) {
            std::fs::write(folder.path().join(STATION_LIST), list).unwrap();
            std::fs::write(folder.path().join("data/1.rlrdata"), record).unwrap();
            assert_eq!(read(folder.path()).unwrap(), expected, "{change}");
        }
    }

    #[test]
    fn damaged_files_give_sound_values_or_an_error() {
        let path = Path::new("damaged");
        let texts = |sample: &'static str| {
            damaged(sample.as_bytes(), 300).filter_map(|bytes| text::decode(path, bytes).ok())
        };
        let mut stations = texts(LIST).filter_map(|text| parse_station_list(path, &text).ok()).flatten();
        assert!(stations.all(|station| station.lat.abs() <= 90.0));
        for sample in [ANNUAL, "  1807.0417;  6905; 0;010\n  1807.9583;  6931;99;000\n"] {
            let mut values = texts(sample).filter_map(|text| record(&text).ok()).flatten();
            assert!(
                values.all(|value| value.height_mm.is_finite() && value.month.is_none_or(|month| month < 12))
            );
        }
    }
}
