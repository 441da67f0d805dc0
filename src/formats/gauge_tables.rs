//! Rebound and ocean models as text tables at tide gauges, keyed by PSMSL id.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use super::assumption::assumed;
use super::cf_grid::units;
use super::psmsl::{YEARS, whole_number};
use super::table::Table;
use super::text::{self, parse_number};
use crate::error::{Error, Result};

/// The old station code of rows that are not PSMSL stations and borrow another's id.
const DUMMY_CODE: &str = "000000";
/// The fastest rebound on Earth is 40 mm/yr.
pub const LARGEST_RATE_MM_PER_YEAR: f64 = 200.0;
/// Dynamic sea level spans a few metres, and a few tens in enclosed seas of some models.
const LARGEST_HEIGHT_MM: f64 = 1e6;
/// It changes by centimetres from one year to the next; a metre shows a table in other units.
const LARGEST_USUAL_CHANGE_MM: f64 = 1000.0;

/// mm/yr of relative sea level, by gauge id.
pub type Rates = HashMap<i32, f64>;

/// mm by year, for each gauge id; NaN where the model has none.
#[derive(Debug)]
pub struct Series {
    /// The years are in rising order.
    pub years: Vec<i32>,
    pub heights: HashMap<i32, Vec<f64>>,
}

/// The error for an ocean model that is shorter than the run.
pub fn lacks_year(path: &Path, year: i32) -> Error {
    Error::in_file(path, format!("does not cover the year {year}; see input.first_year and input.last_year"))
}

fn decimal(word: &str) -> Option<f64> {
    word.contains(['.', ',']).then(|| parse_number(&word.replace(',', ".")))?
}

/// The id, old code and later words of a row that starts "latitude longitude id code".
fn peltier_row(line: &str) -> Option<(i32, &str, Vec<&str>)> {
    let mut words = line.split(|c: char| c.is_whitespace() || c == ';').filter(|word| !word.is_empty());
    decimal(words.next()?).and(decimal(words.next()?))?;
    let (id, code) = (words.next()?.parse().ok()?, words.next()?);
    code.bytes().all(|byte| byte.is_ascii_digit()).then(|| (id, code, words.collect()))
}

/// Line, id and rate. The three rates stand before or after the name; the last is the present one.
fn peltier_rows(path: &Path, text: &str) -> Result<Vec<(usize, i32, f64)>> {
    let mut rows = Vec::new();
    for (line, content) in (1..).zip(text.lines()) {
        let malformed =
            || Error::at_line(path, line, "expected latitude, longitude, id, code, name and three rates");
        match peltier_row(content) {
            Some((_, DUMMY_CODE | "0", _)) => {}
            Some((id, _, words)) => {
                match words.into_iter().filter_map(decimal).collect::<Vec<_>>().as_slice() {
                    [.., _, _, rate] => rows.push((line, id, *rate)),
                    _ => return Err(malformed()),
                }
            }
            None if content.split_whitespace().next().and_then(decimal).is_some() => return Err(malformed()),
            None => {}
        }
    }
    Ok(rows)
}

fn named_rows(path: &Path, text: &str) -> Result<Vec<(usize, i32, f64)>> {
    let table = Table::parse(path, text, &["id", "rate"])?;
    let (ids, rates) = (table.column(&["id", "psmsl_id"])?, table.column(&["rate"])?);
    let to_mm_per_year = match table.unit(rates) {
        Some(unit) => rate_factor(unit).map_err(|message| Error::in_file(path, message))?,
        None => {
            assumed(path, "its rates are of relative sea level, in mm/yr");
            1.0
        }
    };
    let row = |row| {
        let rate = table.optional_number(row, rates)?.unwrap_or(f64::NAN);
        Ok((table.line(row), whole_number(&table, row, ids, "a station id")?, to_mm_per_year * rate))
    };
    (0..table.len()).map(row).collect()
}

/// The factor that turns a rate into mm/yr.
pub fn rate_factor(unit: &str) -> Result<f64, String> {
    units::rate_to_mm_per_year(unit)
        .ok_or_else(|| format!("expected a rate such as mm/yr, found the unit {}", text::quoted(unit)))
}

/// Whether the start of a file has rows in the layout of Peltier's tables.
pub fn is_peltier_table(head: &str) -> bool {
    head.lines()
        .filter_map(peltier_row)
        .any(|(_, _, words)| words.into_iter().filter_map(decimal).count() >= 3)
}

fn parse_rates(path: &Path, text: &str) -> Result<Rates> {
    let rows = if is_peltier_table(text) { peltier_rows(path, text)? } else { named_rows(path, text)? };
    let mut lines = HashMap::new();
    for &(line, id, rate) in &rows {
        if let Some(first) = lines.insert(id, line) {
            return Err(Error::at_line(
                path,
                line,
                format!("station {id} is listed already, on line {first}"),
            ));
        }
        if rate.abs() > LARGEST_RATE_MM_PER_YEAR {
            return Err(Error::at_line(path, line, format!("{rate} is no rebound rate in mm/yr")));
        }
    }
    Ok(rows.into_iter().filter(|row| !row.2.is_nan()).map(|(_, id, rate)| (id, rate)).collect())
}

/// Reads Peltier's layout, or a table with the columns `id` and `rate`.
pub fn read_rates(path: &Path) -> Result<Rates> {
    parse_rates(path, &text::read_to_string(path)?)
}

fn words(line: &str) -> impl DoubleEndedIterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || ",;\"".contains(c)).filter(|word| !word.is_empty())
}

/// The index of the line of ids, which may start with the word "year".
fn line_of_ids(text: &str) -> Option<usize> {
    text.lines().position(|line| {
        let mut ids = words(line).skip_while(|word| word.eq_ignore_ascii_case("year")).peekable();
        ids.peek().is_some() && ids.all(|word| word.parse::<i32>().is_ok())
    })
}

/// Whether a file that starts with `head` is an ocean model: a line of ids, and then a year and a value for each.
pub fn is_series(head: &str) -> bool {
    let Some(header) = line_of_ids(head) else { return false };
    let mut lines = head.lines().skip(header).filter(|line| !line.trim().is_empty());
    let ids = lines.next().map_or(0, |line| words(line).filter(|word| word.parse::<i32>().is_ok()).count());
    let row: Vec<&str> = lines.next().map(|line| words(line).collect()).unwrap_or_default();
    row.len() > ids && row[0].parse().is_ok_and(|year| YEARS.contains(&year))
}

fn parse_series(path: &Path, text: &str) -> Result<Series> {
    let expected = "expected a line of station ids, and then a year and its heights on each line";
    let header = line_of_ids(text).ok_or_else(|| Error::in_file(path, expected))?;
    let mut lines: Vec<&str> = text.lines().collect();
    let unit = lines[..header].iter().rev().find_map(|title| {
        match words(title).next_back()?.trim_matches(['(', ')', '[', ']']) {
            unit if ["m", "cm", "mm"].iter().any(|known| unit.eq_ignore_ascii_case(known)) => {
                units::water_height_to_mm(unit)
            }
            _ => None,
        }
    });
    let to_mm = unit.unwrap_or_else(|| {
        assumed(path, "its heights are in m, since its title does not end in a unit");
        1000.0
    });

    // With the title blanked and the years' column named, the rest is an ordinary table.
    let delimiter = [';', '\t', ','].into_iter().find(|&mark| lines[header].contains(mark)).unwrap_or(' ');
    let ids: Vec<&str> = words(lines[header]).skip_while(|word| word.eq_ignore_ascii_case("year")).collect();
    let names = format!("year{delimiter}{}", ids.join(&delimiter.to_string()));
    lines[..header].fill("");
    lines[header] = &names;
    let table = Table::parse(path, &lines.join("\n"), &["year"])?;
    if table.width() != 1 + ids.len() {
        return Err(Error::at_line(path, header + 1, expected));
    }

    let mut rows = BTreeMap::new();
    for row in 0..table.len() {
        let year = whole_number(&table, row, 0, "a year")?;
        if !YEARS.contains(&year) {
            return Err(table.error(row, format!("expected a year, found {year}")));
        }
        if let Some(first) = rows.insert(year, row) {
            return Err(table.error(row, format!("{year} is given already, on line {}", table.line(first))));
        }
    }
    let (mut heights, mut changes) = (HashMap::new(), Vec::new());
    for (column, id) in (1..).zip(ids.iter().filter_map(|id| id.parse::<i32>().ok())) {
        let values = table.optional_numbers(column)?;
        if let Some(row) = values.iter().position(|value| to_mm * value.abs() > LARGEST_HEIGHT_MM) {
            let message = format!(
                "{} is no sea level; heights are in m unless the title ends in cm or mm",
                values[row]
            );
            return Err(table.error(row, message));
        }
        let in_order: Vec<f64> = rows.values().map(|&row| to_mm * values[row]).collect();
        changes.extend(
            in_order.windows(2).map(|pair| (pair[1] - pair[0]).abs()).filter(|change| !change.is_nan()),
        );
        if heights.insert(id, in_order).is_some() {
            return Err(Error::at_line(path, header + 1, format!("station {id} is listed twice")));
        }
    }
    if 2 * changes.iter().filter(|&&change| change >= LARGEST_USUAL_CHANGE_MM).count() > changes.len() {
        let message =
            "changes by over a metre in most years; heights are in m unless the title ends in cm or mm";
        return Err(Error::in_file(path, message));
    }
    Ok(Series { years: rows.into_keys().collect(), heights })
}

/// Reads a title that ends in the unit, a line of ids, and then a year and its heights on each line.
pub fn read_series(path: &Path) -> Result<Series> {
    parse_series(path, &text::read_to_string(path)?)
}

#[cfg(test)]
mod tests {
    use super::super::test_support::damaged;
    use super::*;

    const PELTIER: &str = "RSL input for times(in KBP)  0.25  0.00 -0.25 gives 3 values\n\n   Lat    Long\n  \
        37.125  25.237  111 000000    0.00     0.00     0.00    Dummy___    ****\n  \
        64.151 338.060  638 010001 REYKJAVIK 2                -1.49    -1.43    -1.46\n \
        -32.066 115.748  111 680471   -0.20\t-0.24\t -0.22\t  FREMANTLE\t  _______";
    const SERIES: &str =
        "MODEL 1861 1862 RCP85 ZOS m\n     638   877\n1861  -0.900 -999.999\n1862  -0.838 -999.999\n";

    #[test]
    fn rates_stand_before_or_after_the_name_and_dummies_are_skipped() {
        let rates = parse_rates(Path::new("gia.txt"), PELTIER).unwrap();
        assert_eq!(rates, Rates::from([(638, -1.46), (111, -0.22)]));
        let cut = parse_rates(Path::new("gia.txt"), &PELTIER.replace("    -1.46", ""));
        assert!(cut.unwrap_err().message.contains("line 5"));
    }

    #[test]
    fn a_named_table_converts_its_unit_and_names_a_repeated_id() {
        let rates = parse_rates(Path::new("gia.csv"), "ID;Rate (cm/yr)\n638;-0,15\n877;NA\n").unwrap();
        assert!(rates.len() == 1 && (rates[&638] + 1.5).abs() < 1e-12);
        let twice = parse_rates(Path::new("gia.csv"), "id,rate\n638,1\n638,2\n").unwrap_err();
        assert_eq!(twice.message, "gia.csv, line 3: station 638 is listed already, on line 2");
    }

    #[test]
    fn series_take_their_unit_from_the_title() {
        let spreadsheet = "Model (mm)\nYear;638;877\n1862;-838,0;\n1861;-900,0;\n";
        for text in [SERIES, spreadsheet] {
            let series = parse_series(Path::new("zos.txt"), text).unwrap();
            assert_eq!((series.years, &series.heights[&638]), (vec![1861, 1862], &vec![-900.0, -838.0]));
            assert!(series.heights[&877].iter().all(|height| height.is_nan()));
        }
        let no_unit = parse_series(Path::new("zos.txt"), "year,638\n1861,-900\n1862,-838\n").unwrap_err();
        assert!(no_unit.message.contains("unless the title ends in cm or mm"));
    }

    #[test]
    fn damaged_tables_give_sound_values_or_an_error() {
        let path = Path::new("damaged");
        let texts = |sample: &'static str| {
            damaged(sample.as_bytes(), 300).filter_map(|bytes| text::decode(path, bytes).ok())
        };
        for text in texts(PELTIER).chain(texts("id,rate\n638,1.5\n877,-2\n")) {
            let rates = parse_rates(path, &text).unwrap_or_default();
            assert!(rates.values().all(|rate| rate.abs() <= LARGEST_RATE_MM_PER_YEAR));
        }
        for series in texts(SERIES).filter_map(|text| parse_series(path, &text).ok()) {
            assert!(series.heights.values().all(|heights| heights.len() == series.years.len()));
        }
    }
}
