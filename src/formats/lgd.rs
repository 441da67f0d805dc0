//! Tables of line-of-sight gravity differences: a time, the positions of two satellites, and the difference.

use std::ops::RangeInclusive;
use std::path::Path;

use nalgebra::Vector3;

use super::atomic;
use super::table::{Cell, CsvWriter, Table};
use super::text::quoted;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::{Date, time_of_day};
use crate::error::{Error, InFile, Result};
use crate::gravity::line_of_sight::GravityDifference;

const COLUMNS: [&str; 8] = ["time", "x1", "y1", "z1", "x2", "y2", "z2", "lgd"];
const LENGTH_UNITS: &[(&str, f64)] = &[("m", 1.0), ("km", 1e3)];
/// As [`factor`] spells them.
const ACCELERATION_UNITS: &[(&str, f64)] =
    &[("m/s2", 1.0), ("um/s2", 1e-6), ("nm/s2", 1e-9), ("mgal", 1e-5), ("ugal", 1e-8), ("ngal", 1e-11)];
/// Heights from about 100 to 2,600 km.
const ORBIT_RADII_M: RangeInclusive<f64> = 6.45e6..=9e6;
const SEPARATIONS_M: RangeInclusive<f64> = 1e3..=2e6;

/// Whether the start of a file has the header of such a table.
pub fn recognise(head: &str) -> bool {
    head.lines().take(300).any(|line| {
        let has = |name: &str| {
            line.split(|c: char| !c.is_alphanumeric()).any(|word| word.eq_ignore_ascii_case(name))
        };
        ["x1", "z2", "lgd"].into_iter().all(has)
    })
}

/// The rows in order of time. One that lacks its difference or a coordinate has the value NaN.
pub fn read(path: &Path) -> Result<Vec<GravityDifference>> {
    let table = Table::read(path, &COLUMNS)?;
    let times = table.dates(table.column(&["time", "gps_time", "datetime", "date", "epoch"])?)?;
    let column = |name: &str, units| {
        let column = table.column(&[name])?;
        let factor = factor(&table, column, units)?;
        Ok(Vec::from_iter(table.optional_numbers(column)?.into_iter().map(|value| factor * value)))
    };
    let values = column("lgd", ACCELERATION_UNITS)?;
    let axes = COLUMNS[1..7].iter().map(|name| column(name, LENGTH_UNITS)).collect::<Result<Vec<_>>>()?;
    let mut rows = Vec::with_capacity(table.len());
    for row in 0..table.len() {
        let positions = [0, 3].map(|first| Vector3::from_fn(|axis, _| axes[first + axis][row]));
        let is_complete = !values[row].is_nan() && axes.iter().all(|axis| !axis[row].is_nan());
        if is_complete {
            check_positions(&positions).map_err(|reason| table.error(row, reason))?;
        }
        // A time in days is good to a microsecond, and the rounding makes equal steps equal.
        let seconds = (times[row] * SECONDS_PER_DAY * 1e4).round() / 1e4;
        let value = if is_complete { values[row] } else { f64::NAN };
        rows.push((row, GravityDifference { seconds, positions, value }));
    }
    rows.sort_by(|a, b| a.1.seconds.total_cmp(&b.1.seconds));
    let clash = rows.windows(2).find(|pair| {
        pair[0].1.seconds == pair[1].1.seconds && pair[0].1.value.to_bits() != pair[1].1.value.to_bits()
    });
    if let Some([(first, _), (second, _)]) = clash {
        let message = format!("has the time of line {}, but another value", table.line(*first));
        return Err(table.error(*second, format!("{message}; give the times with their seconds")));
    }
    rows.dedup_by(|later, earlier| later.1.seconds == earlier.1.seconds);
    Ok(rows.into_iter().map(|(_, row)| row).collect())
}

/// What takes a column to SI units, by the unit in its header.
fn factor(table: &Table, column: usize, known: &[(&str, f64)]) -> Result<f64> {
    let Some(stated) = table.unit(column) else { return Ok(1.0) };
    let spelt = stated.to_lowercase().replace([' ', '^', '*', '·'], "").replace(['µ', 'μ'], "u");
    let spelt = spelt.replace('²', "2").replace('⁻', "-").replace("s-2", "/s2").replace("/s/s", "/s2");
    known.iter().find(|(unit, _)| *unit == spelt).map(|(_, factor)| *factor).ok_or_else(|| {
        let units = Vec::from_iter(known.iter().map(|(unit, _)| *unit)).join(", ");
        let name = quoted(&table.names()[column]);
        Error::in_file(table.path(), format!("the unit of the column {name} is none of {units}"))
    })
}

fn check_positions(positions: &[Vector3<f64>; 2]) -> Result<(), String> {
    for (index, radius) in positions.iter().map(Vector3::norm).enumerate() {
        if !ORBIT_RADII_M.contains(&radius) {
            return Err(format!(
                "satellite {} is {radius:.4e} m from the Earth's centre, which is no low orbit; give positions in m, or name their unit as in \"x1 (km)\"",
                index + 1
            ));
        }
    }
    match (positions[1] - positions[0]).norm() {
        apart if SEPARATIONS_M.contains(&apart) => Ok(()),
        apart => Err(format!("the satellites are {:.3} km apart; expected 1 to 2,000 km", apart / 1e3)),
    }
}

/// The rows must lie on whole seconds.
pub fn write(path: &Path, rows: &[GravityDifference]) -> Result<()> {
    let mut text = Vec::new();
    let mut table = CsvWriter::new(&mut text, &COLUMNS).writing(path)?;
    for row in rows {
        let date = Date::from_days(row.seconds / SECONDS_PER_DAY);
        let time = format!("{date}T{}", time_of_day(row.seconds));
        let numbers = row.positions.iter().flatten().chain([&row.value]).map(|&number| Cell::Number(number));
        table.row(&Vec::from_iter(std::iter::once(Cell::Text(&time)).chain(numbers))).writing(path)?;
    }
    table.finish().writing(path)?;
    atomic::write(path, text)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_text(text: &str) -> Result<Vec<GravityDifference>> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), text).unwrap();
        read(file.path())
    }

    #[test]
    fn units_come_from_the_header_and_rows_are_put_in_order() {
        let header = "LGD (nm/s²);Time;x1 [km];y1 [km];z1 [km];x2 [km];y2 [km];z2 [km]\n";
        let rows = read_text(&format!(
            "{header}2,5;2002-01-02 00:00:05;6800;0;0;6800;0;200\n;2002-01-02 00:00:00;6800;0;0;6800;0;200\n"
        ))
        .unwrap();
        assert_eq!([rows[0].seconds, rows[1].seconds, rows[1].positions[1].z], [86_400.0, 86_405.0, 2e5]);
        assert!(rows[0].value.is_nan() && (rows[1].value - 2.5e-9).abs() < 1e-24);
    }

    #[test]
    fn faults_are_named_by_their_line() {
        let good = "time,x1,y1,z1,x2,y2,z2,lgd\n2020-01-01T00:00:00,6.8e6,0,0,6.8e6,0,2e5,1e-9\n";
        for (row, reason) in [
            ("2020-01-01T00:00:05,6800,0,0,6800,0,200,1e-9", "no low orbit"),
            ("2020-01-01T00:00:05,6.8e6,0,0,6.8e6,0,0,1e-9", "0.000 km apart"),
            ("2020-01-01T00:00:00,6.8e6,0,0,6.8e6,0,2e5,2e-9", "the time of line 2"),
        ] {
            let message = read_text(&format!("{good}{row}\n")).unwrap_err().message;
            assert!(message.contains("line 3") && message.contains(reason), "{message}");
        }
    }
}
