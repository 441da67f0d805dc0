//! Checkpoints, outlines and tables.

use super::facts::Facts;
use super::probe::Probe;
use crate::earth::surface::Surface;
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::checkpoint::Checkpoint;
use crate::formats::dated_series::{DatedSeries, is_camels_streamflow};
use crate::formats::outlines::{self, Format};
use crate::formats::table::{Table, looks_like_date};

pub fn checkpoint(probe: &Probe) -> Result<Option<Facts>> {
    if !Checkpoint::is_start(&probe.start) {
        return Ok(None);
    }
    if !Checkpoint::is_intact(probe.path)? {
        return Err(Error::in_file(probe.path, "is a checkpoint, but cut off or damaged"));
    }
    Ok(Some(Facts::new("geomass checkpoint").with("step", Checkpoint::open(probe.path)?.step())))
}

pub fn outlines(probe: &Probe) -> Result<Option<Facts>> {
    let name = probe.path.to_string_lossy().to_lowercase();
    let format = Format::of(probe.path);
    let is_sure = name.ends_with(".bln")
        || name.ends_with(".shp")
        || (format != Format::Bln && !probe.head.trim_start().starts_with('['));
    let outlines = match outlines::read(probe.path) {
        Ok(outlines) => outlines,
        Err(error) if is_sure => return Err(error),
        Err(_) => return Ok(None),
    };
    let format = match format {
        Format::GeoJson => "GeoJSON outlines",
        Format::Shapefile => "shapefile outlines",
        Format::GeoPackage => "GeoPackage outlines",
        Format::Kml => "KML outlines",
        Format::Bln => "Surfer outlines (.bln)",
    };
    let areas_km2: Vec<u64> =
        outlines.iter().map(|named| (1e-6 * named.outline.area_m2()).round() as u64).collect();
    let names: Vec<String> = outlines.into_iter().map(|outline| outline.name).collect();
    Ok(Some(
        Facts::new(format).with("regions", names.len()).with("names", names).with("areas_km2", areas_km2),
    ))
}

pub fn table(probe: &Probe) -> Result<Option<Facts>> {
    let filled = || probe.head.lines().filter(|line| !line.trim().is_empty());
    let digits = |line: &str| line.bytes().filter(u8::is_ascii_digit).count();
    let letters = |line: &str| line.bytes().filter(u8::is_ascii_alphabetic).count();
    if 4 * filled().filter(|line| 4 * digits(line) > letters(line)).count() <= filled().count() {
        return Ok(None);
    }
    let table = Table::read(probe.path, &[])?;
    if is_camels_streamflow(&table) {
        let records = DatedSeries::read(probe.path, None)?.records;
        let facts = Facts::new("CAMELS streamflow")
            .with("gauge", table.text(0, 0))
            .with("rows", table.len())
            .with("missing_values", table.len() - records.len())
            .covering(records.iter().map(|record| record.span))
            .with("units", "ft3/s");
        return Ok(Some(facts));
    }
    let (mut numeric, mut missing, mut dates, mut doubts) = (0, 0, Vec::new(), Vec::new());
    for column in 0..table.width() {
        let first = (0..table.len()).map(|row| table.text(row, column)).find(|cell| !cell.is_empty());
        match table.optional_numbers(column) {
            Ok(values) => {
                numeric += 1;
                missing += values.iter().filter(|value| value.is_nan()).count();
            }
            Err(_) if first.is_some_and(looks_like_date) => dates.extend(table.dates(column)?),
            Err(fault) if is_mostly_numbers(&table, column) => doubts.push(fault.message),
            // A column that is mostly not numbers holds names or codes, which is no fault.
            Err(_) => {}
        }
    }
    if dates.is_empty() && table.has_times() {
        // Columns such as `time` may hold other things, which is no fault of a table.
        dates = table.times(None).map(|times| times.days).unwrap_or_default();
    }
    let unit = |column| Some(format!("{} in {}", table.stem(column), table.unit(column)?));
    let units = Vec::from_iter((0..table.width()).filter_map(unit));
    let date = |pick: fn(f64, f64) -> f64| {
        dates.iter().copied().reduce(pick).map(|time| Date::from_days(time).to_string())
    };
    let facts = Facts::new("table")
        .with("rows", table.len())
        .with("columns", table.width())
        .with("numeric_columns", numeric)
        .with("missing_values", missing)
        .with("names", Some(table.names().to_vec()).filter(|names| !names.is_empty()))
        .with("units", Some(units).filter(|units| !units.is_empty()))
        .with("first_date", date(f64::min))
        .with("last_date", date(f64::max))
        .with("not_numbers", Some(doubts).filter(|doubts| !doubts.is_empty()));
    Ok(Some(facts))
}

fn is_mostly_numbers(table: &Table, column: usize) -> bool {
    let values = (0..table.len()).flat_map(|row| table.optional_number(row, column)).count();
    2 * values > table.len()
}
