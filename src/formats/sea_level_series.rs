//! Series of global mean sea level: altimetry's, as NASA, NOAA, AVISO and others ship it, and one source's part in it.

use std::path::Path;

use super::assumption::assumed;
use super::cf_grid::units::{canonical, rate_to_mm_per_year, water_height_to_mm};
use super::record::{read_spans, rows_in_time};
use super::table::Table;
use super::text::{self, quoted};
use crate::earth::constants::{DAYS_PER_YEAR, GT_PER_MM_OF_SEA_LEVEL};
use crate::earth::seasonal::{Terms, fit};
use crate::earth::time::{Date, Span, days_from_decimal_year};
use crate::error::{Error, Result};

const VALUE: [&str; 5] = ["value", "gmsl", "msl", "sla", "sea_level"];
/// What the name of a column of errors holds.
const ERROR_WORDS: [&str; 5] = ["sigma", "error", "unc", "std", "sd"];
/// NOAA gives each mission a column.
const MISSIONS: [&str; 3] = ["topex", "jason", "sentinel"];
/// NASA's mark of a missing value, in mm.
const NASA_MISSING: f64 = 99_900.0;
/// Altimetry's trend in mm/yr lies within these, which are under a factor of 10 apart and so tell the unit.
const ALTIMETRY_TRENDS: std::ops::Range<f64> = 0.9..8.9;
/// How files say, in lower case, that rebound is not corrected for, and then that it is.
const WITHOUT_REBOUND: [&str; 7] = [
    "nogia",
    "no_gia",
    "no gia",
    "gia not",
    "gia) not",
    "no glacial isostatic",
    "not been adjusted for glacial",
];
const WITH_REBOUND: [&str; 6] =
    ["gia) applied", "gia applied", "gia removed", "gia corrected", "_gia_", "with gia"];

/// In time order, without the rows whose value is missing.
#[derive(Debug, PartialEq)]
pub struct SeaLevelSeries {
    pub spans: Vec<Span>,
    /// In mm of global mean sea level, or in mm/yr if they are rates.
    pub values: Vec<f64>,
    /// Empty for altimetry.
    pub sigmas: Vec<f64>,
    pub are_rates: bool,
    /// Whether altimetry is corrected for rebound, if the file says.
    pub has_rebound_correction: Option<bool>,
}

/// A table with its times.
struct Timed {
    table: Table,
    spans: Vec<Span>,
    /// The columns that are not times.
    others: Vec<usize>,
}

impl Timed {
    fn new(table: Table) -> Result<Self> {
        let (mut spans, times) = read_spans(&table)?;
        if spans.iter().all(|span| span.length() == 0.0 && Date::from_days(span.start).day_of_year() == 1) {
            assumed(table.path(), "a value at the start of a year stands for that whole year");
            let start = |span: Span, later| {
                days_from_decimal_year(f64::from(Date::from_days(span.start).year() + later))
            };
            spans.iter_mut().for_each(|span| *span = Span::new(start(*span, 0), start(*span, 1)));
        }
        let others = (0..table.width()).filter(|column| !times.contains(column)).collect();
        Ok(Self { table, spans, others })
    }

    fn holds_errors(&self, column: usize) -> bool {
        let words = || self.table.stem(column).split(|letter: char| !letter.is_alphabetic());
        ERROR_WORDS.iter().any(|start| words().any(|word| word.starts_with(start)))
    }

    /// The column that the setting `key` has `chosen` by name or number, or else the only one of `candidates`.
    fn column(&self, key: &str, chosen: Option<&str>, candidates: &[usize]) -> Result<usize> {
        let table = &self.table;
        match (chosen, candidates) {
            (Some(name), _) => match name.parse::<usize>() {
                Ok(number) if (1..=table.width()).contains(&number) => Ok(number - 1),
                _ => table.column(&[name]),
            },
            (None, &[only]) => Ok(only),
            (None, _) => {
                let name =
                    |&at: &usize| table.names().get(at).map_or((at + 1).to_string(), |name| quoted(name));
                let names: Vec<String> = self.others.iter().take(20).map(name).collect();
                let problem =
                    format!("name the column in {key}; beside its times it has [{}]", names.join(", "));
                Err(Error::in_file(table.path(), problem))
            }
        }
    }

    fn value_column(&self, key: &str, chosen: Option<&str>) -> Result<usize> {
        let candidates: Vec<usize> = match self.table.find(&VALUE) {
            Some(column) => vec![column],
            None if self.table.names().is_empty() => self.others.iter().copied().take(1).collect(),
            None => self.others.iter().copied().filter(|&column| !self.holds_errors(column)).collect(),
        };
        self.column(key, chosen, &candidates)
    }

    /// The rows that have a value, in time order.
    fn rows(&self, values: &[f64]) -> Result<Vec<usize>> {
        let rows = rows_in_time(&self.table, &self.spans, values)?;
        if rows.len() < 2 {
            return Err(Error::in_file(self.table.path(), "has fewer than two values"));
        }
        Ok(rows)
    }
}

/// The factor from a unit to mm of sea level, and whether it is the unit of a rate.
fn to_sea_level(path: &Path, unit: &str) -> Result<(f64, bool)> {
    let plain = canonical(unit).to_lowercase();
    if let Some(rest @ ("" | " yr-1" | " y-1")) = plain.strip_prefix("gt") {
        assumed(path, "its values in Gt are the source's own mass, so that a loss raises the sea");
        return Ok((-1.0 / GT_PER_MM_OF_SEA_LEVEL, !rest.is_empty()));
    }
    let height = water_height_to_mm(unit).map(|factor| (factor, false));
    height.or_else(|| Some((rate_to_mm_per_year(unit)?, true))).ok_or_else(|| {
        Error::in_file(
            path,
            format!("expected mm, cm, m or Gt, or a yearly rate of them, found {}", quoted(unit)),
        )
    })
}

/// A source's history. `columns` are those of the values and of their sigmas, where the config names them.
pub fn read_source(path: &Path, columns: [Option<&str>; 2]) -> Result<SeaLevelSeries> {
    let timed = Timed::new(Table::read(path, &["year", "date", "start"])?)?;
    let table = &timed.table;
    let value = timed.value_column("known.column", columns[0])?;
    let is_error =
        |&column: &usize| column != value && (table.names().is_empty() || timed.holds_errors(column));
    let mut errors: Vec<usize> = timed.others.iter().copied().filter(is_error).collect();
    if errors.contains(&(value + 1)) {
        errors = vec![value + 1];
    } else if errors.is_empty() && columns[1].is_none() {
        return Err(Error::in_file(path, "has no column sigma; a known history needs its errors"));
    }
    let sigma = timed.column("known.sigma_column", columns[1], &errors)?;
    // A name such as combined_gt gives the unit too.
    let unit = table.unit(value).or(table.stem(value).ends_with("_gt").then_some("Gt"));
    let (factor, are_rates) = match unit {
        Some(unit) => to_sea_level(path, unit)?,
        None => {
            assumed(path, "its values are the source's part in global mean sea level, in mm");
            (1.0, false)
        }
    };
    let sigma_factor =
        table.unit(sigma).map_or(Ok(factor), |unit| to_sea_level(path, unit).map(|to| to.0))?;
    let values = table.optional_numbers(value)?;
    let rows = timed.rows(&values)?;
    let sigma_of = |&row: &usize| match table.number(row, sigma)? {
        negative if negative < 0.0 => Err(table.error(row, format!("the sigma is {negative}, below zero"))),
        sigma => Ok(sigma * sigma_factor.abs()),
    };
    Ok(SeaLevelSeries {
        spans: rows.iter().map(|&row| timed.spans[row]).collect(),
        values: rows.iter().map(|&row| factor * values[row]).collect(),
        sigmas: rows.iter().map(sigma_of).collect::<Result<_>>()?,
        are_rates,
        has_rebound_correction: None,
    })
}

/// The text of a line of NASA's header.
fn header_text(line: &str) -> Option<String> {
    let line = line.trim_start_matches(['"', ' ', '\t']).to_lowercase();
    Some(line.strip_prefix("hdr")?.replace([',', ';', '\t', '"'], " ").trim().to_owned())
}

/// The columns that NASA's header describes on lines such as `HDR 3 year+fraction of year`, from 0.
fn described_columns(text: &str) -> Vec<(usize, String)> {
    let column = |line: String| {
        let (number, about) = line.split_once(' ')?;
        Some((number.parse::<usize>().ok().filter(|number| *number < 100)?.checked_sub(1)?, about.to_owned()))
    };
    text.lines().filter_map(header_text).filter_map(column).collect()
}

fn is_level(about: &str) -> bool {
    (about.contains("gmsl") || about.contains("sea level")) && !about.contains("deviation")
}

/// Whether a file that starts with `head` is NASA's or NOAA's global mean.
pub fn is_altimetry(head: &str) -> bool {
    let is_noaa = |line: &str| line.starts_with("year") && line.to_lowercase().contains(MISSIONS[0]);
    described_columns(head).iter().any(|(_, about)| is_level(about)) || head.lines().any(is_noaa)
}

fn says_corrected(words: &str) -> Option<bool> {
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| words.contains(phrase));
    if says(&WITHOUT_REBOUND) { Some(false) } else { says(&WITH_REBOUND).then_some(true) }
}

/// The table below NASA's header, with names for its columns, and the column that is corrected for rebound if any is.
fn nasa_table(path: &Path, text: &str, described: &[(usize, String)]) -> Result<(Table, usize)> {
    let is_header = |line: &str| header_text(line).is_some();
    let lines: Vec<&str> = text.lines().map(|line| if is_header(line) { "" } else { line }).collect();
    let mut table = Table::parse(path, &lines.join("\n"), &[])?;
    let levels = || described.iter().filter(|(_, about)| is_level(about));
    let level = levels().find(|(_, about)| says_corrected(about) == Some(true)).or(levels().next());
    let time = described.iter().find(|(_, about)| about.contains("year") && !is_level(about));
    let columns = time.zip(level).map(|(time, level)| (time.0, level.0));
    let Some((time, level)) = columns.filter(|(time, level)| *time.max(level) < table.width()) else {
        return Err(Error::in_file(
            path,
            "lacks the columns of the year and the sea level that its header describes",
        ));
    };
    let name = |at: usize| if at == time { "decimal_year".into() } else { format!("column {}", at + 1) };
    let names: Vec<String> = (0..table.width()).map(name).collect();
    table.name_columns(&names.iter().map(String::as_str).collect::<Vec<_>>());
    Ok((table, level))
}

/// The factor to mm under which the trend is one that altimetry could have.
fn unit_by_trend(path: &Path, spans: &[Span], values: &[f64]) -> Result<f64> {
    let times: Vec<f64> = spans.iter().map(|span| span.mid()).collect();
    let trend = fit(&times, values, Terms::SemiAnnual).trend().unwrap_or(f64::NAN);
    let is_long = times[times.len() - 1] - times[0] > 5.0 * DAYS_PER_YEAR;
    let fits = |(_, factor): &(&str, f64)| is_long && ALTIMETRY_TRENDS.contains(&(factor * trend));
    let Some((unit, factor)) = [("mm", 1.0), ("cm", 10.0), ("m", 1000.0)].into_iter().find(fits) else {
        return Err(Error::in_file(
            path,
            "gives no unit, and its trend does not tell; add a header such as year,gmsl (mm)",
        ));
    };
    assumed(path, format_args!("its heights are in {unit}, as their trend shows"));
    Ok(factor)
}

/// Altimetry's global mean. `column` is a name, or a number from 1.
pub fn read_altimetry(path: &Path, column: Option<&str>) -> Result<SeaLevelSeries> {
    const KEY: &str = "altimetry.column";
    let text = text::read_to_string(path)?;
    let described = described_columns(&text);
    let (timed, columns) = if described.is_empty() {
        let timed = Timed::new(Table::parse(path, &text, &Table::TIME_NAMES)?)?;
        let is_mission = |&at: &usize| MISSIONS.iter().any(|name| timed.table.stem(at).starts_with(name));
        let missions: Vec<usize> = timed.others.iter().copied().filter(is_mission).collect();
        let columns = match !missions.is_empty() && column.is_none() {
            true => missions,
            false => vec![timed.value_column(KEY, column)?],
        };
        (timed, columns)
    } else {
        let (table, level) = nasa_table(path, &text, &described)?;
        let timed = Timed::new(table)?;
        let columns = vec![timed.column(KEY, column, &[level])?];
        (timed, columns)
    };
    let table = &timed.table;
    let missions = columns.iter().map(|&at| table.optional_numbers(at)).collect::<Result<Vec<_>>>()?;
    let mean = |row: usize| {
        let known = || missions.iter().map(|values| values[row]).filter(|value| value.abs() < NASA_MISSING);
        known().sum::<f64>() / known().count() as f64
    };
    let all: Vec<f64> = (0..table.len()).map(mean).collect();
    let (spans, values): (Vec<Span>, Vec<f64>) =
        timed.rows(&all)?.into_iter().map(|row| (timed.spans[row], all[row])).unzip();

    // What the column says of itself comes before what the file's text and name say.
    let own = described.iter().find(|(at, _)| *at == columns[0]).map(|(_, about)| about.clone());
    let own = own.or_else(|| Some(table.names().get(columns[0])?.to_lowercase())).unwrap_or_default();
    let above: Vec<&str> = text.lines().take(table.line(0) - 1).collect();
    let (above, name) =
        (above.join(" ").to_lowercase(), path.file_name().unwrap_or_default().to_string_lossy());
    let in_brackets =
        |words: &str| ["mm", "cm", "m"].into_iter().find(|unit| words.contains(&format!("({unit})")));
    let factor = match table.unit(columns[0]).or(in_brackets(&own)).and_then(water_height_to_mm) {
        Some(factor) => factor,
        None => unit_by_trend(path, &spans, &values)?,
    };
    Ok(SeaLevelSeries {
        spans,
        values: values.iter().map(|value| factor * value).collect(),
        sigmas: Vec::new(),
        are_rates: false,
        has_rebound_correction: [own, above, name.to_lowercase()]
            .iter()
            .find_map(|words| says_corrected(words)),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::test_support::{damaged, real_data, resaved};

    fn with_file<T>(name: &str, bytes: &[u8], read: impl Fn(&Path) -> T) -> T {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(name), bytes).unwrap();
        read(&folder.path().join(name))
    }

    fn source(text: &[u8], column: Option<&str>) -> Result<SeaLevelSeries> {
        with_file("ice.csv", text, |path| read_source(path, [column, None]))
    }

    /// Eight years that rise by 3 mm each.
    fn rows(row: impl Fn(f64, f64) -> String) -> String {
        (0..8).map(|year| row(1993.25 + f64::from(year), 3.0 * f64::from(year)) + "\n").collect()
    }

    fn nasa() -> String {
        "HDR Sea level\nHDR 1 cycle\nHDR 2 year+fraction of year\nHDR 3 GMSL (GIA not applied) (cm)\n\
         HDR 4 standard deviation of GMSL (GIA applied) (cm)\nHDR 5 GMSL (GIA applied) (cm)\nHDR Header_End---\n"
            .to_owned()
            + &rows(|time, mm| format!("7 {time} 0.5 8.9 {}", mm / 10.0))
            + "7 2001.25 0.5 8.9 99900.000\n"
    }

    #[test]
    fn each_maker_gives_the_same_heights_and_says_its_own_of_rebound() {
        let noaa =
            "#trend = 3 mm/year (no glacial isostatic adjustment correction)\nyear,TOPEX/Poseidon,Jason-1\n";
        let missions = |time, mm: f64| match time {
            1996.25 => format!("{time},{},{}", mm - 1.0, mm + 1.0),
            ..1996.0 => format!("{time},{mm},"),
            _ => format!("{time},,{mm}"),
        };
        let in_metres = rows(|time, mm| format!("{time} {:e}", mm / 1000.0));
        for (name, text, corrected) in [
            ("a.txt", nasa(), Some(true)),
            ("a.csv", noaa.to_owned() + &rows(missions), Some(false)),
            ("MSL_Serie_MERGED_Global_AVISO_GIA_Adjust_Filter2m.txt", in_metres.clone(), Some(true)),
            ("MSL_Serie_MERGED_Global_AVISO_NoGIA_Adjust_Filter2m.txt", in_metres, Some(false)),
            (
                "a.csv",
                "Time,GMSL (mm),GMSL uncertainty (mm)\n".to_owned() + &rows(|t, mm| format!("{t},{mm},2")),
                None,
            ),
        ] {
            let series = with_file(name, text.as_bytes(), |path| read_altimetry(path, None)).unwrap();
            assert_eq!((series.values.len(), series.has_rebound_correction), (8, corrected), "{text}");
            assert!(
                series.values.iter().zip(0..).all(|(mm, year)| (mm - 3.0 * f64::from(year)).abs() < 1e-9)
            );
        }
        let other = with_file("a.txt", nasa().as_bytes(), |path| read_altimetry(path, Some("3"))).unwrap();
        assert_eq!((other.values[1], other.has_rebound_correction), (5.0, Some(false)));
        for bytes in damaged(nasa().as_bytes(), 200) {
            let outcome = with_file("a.txt", &bytes, |path| read_altimetry(path, None));
            assert!(outcome.map_or_else(|error| error.exit_code() == 2, |series| series.values.len() > 1));
        }
    }

    #[test]
    fn a_source_reads_alike_however_it_was_saved_and_in_any_unit() {
        const TABLE: &str = "year,value,sigma\n2004,1.5,0.25\n2003,0.5,0.5\n2005,NA,\n";
        for (change, bytes) in resaved(TABLE) {
            let series = source(&bytes, None).unwrap();
            assert_eq!((series.values, series.sigmas), (vec![0.5, 1.5], vec![0.5, 0.25]), "{change}");
        }
        let masses = b"Year,Balance (Gt/yr),Balance uncertainty (Gt/yr),Mass (Gt),Mass uncertainty (Gt)\n\
                       2003,-361.8,36.18,0,0\n2004,-361.8,36.18,-723.6,180.9\n";
        let [rates, mass] = ["balance", "mass"].map(|column| source(masses, Some(column)).unwrap());
        let found = [rates.values[1], rates.sigmas[1], mass.values[1], mass.sigmas[1]];
        assert!(
            found.iter().zip([1.0, 0.1, 2.0, 0.5]).all(|(found, expected)| (found - expected).abs() < 1e-9)
        );
        assert!(rates.are_rates && !mass.are_rates);
        for (text, fault) in [
            (&masses[..], "name the column in known.column"),
            (b"year,value\n2003,1\n2004,2\n", "needs its errors"),
            (b"year,value,sigma\n2003,1,1\n2004,2,-1\n", "line 3: the sigma is -1"),
            (b"year,value,sigma\n2003,1,1\n2003,2,1\n", "line 3: repeats the time"),
            (b"year,value (hPa),sigma\n2003,1,1\n2004,2,1\n", "expected mm, cm, m or Gt"),
        ] {
            let message = source(text, None).unwrap_err().message;
            assert!(message.contains(fault), "{message}");
        }
    }

    #[test]
    fn nasas_series_reads_as_published() {
        let Some(path) = real_data("evidence/GMSL_TPJAOS_5.1.txt") else { return };
        let series = read_altimetry(&path, None).unwrap();
        assert_eq!((series.values[0], series.has_rebound_correction), (-37.90, Some(true)));
    }
}
