//! Tables of one row an epoch. A row has its start as a modified Julian date and a decimal year, then the value, the
//! anomaly and the sigma of each coefficient, and in TN-11 and TN-14 its end.

use std::collections::BTreeMap;
use std::path::Path;

use super::rows::{is_remark, push_row, separated};
use crate::earth::harmonics::Harmonic;
use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::formats::assumption::assumed;
use crate::formats::field_file::Words;
use crate::formats::file_name::MJD_OF_ORIGIN;
use crate::formats::text::{Line, Lines, is_missing, parse_number};
use crate::gravity::corrections::{Replacement, ReplacementTable};
use crate::gravity::field::{C20, C21, C30, TideSystem};
use crate::linalg::statistics::median;

const DEGREE_1: [usize; 3] = [1, 2, 3];
const LOW_DEGREES: [usize; 4] = [C20, C30, C21, C21 + 1];
/// The unit of the sigmas in the Technical Notes and in GravIS's geocentre, and that in GravIS's low degrees.
const SIGMA_UNIT: f64 = 1e-10;
const GRAVIS_SIGMA_UNIT: f64 = 1e-12;
/// Rows that are closer than this are not those of months.
const SHORTEST_MONTH_DAYS: f64 = 25.0;

/// The place in a field of the row's first coefficient, if the words are those of a row.
pub(super) fn first_coefficient(words: &[&str]) -> Option<usize> {
    let within = |word: &str, low, high| parse_number(word).is_some_and(|value| (low..high).contains(&value));
    match words {
        [mjd, year, ..] if !within(mjd, 3e4, 1e5) || !within(year, 1950.0, 2200.0) => None,
        [_, _, c20, ..] if within(c20, -5e-4, -4e-4) => Some(C20),
        [_, _, c10, _, _, _, _, _, _, _, _] if within(c10, -1e-8, 1e-8) => Some(DEGREE_1[0]),
        _ => None,
    }
}

struct Columns {
    width: usize,
    /// Each coefficient's place in a field, and the unit of its sigma.
    coefficients: Vec<(usize, f64)>,
    has_end: bool,
}

impl Columns {
    /// `units` are those that the header gives, by column from 1.
    fn of(line: &Line, words: &[&str], units: &BTreeMap<usize, f64>, path: &Path) -> Result<Self> {
        let (width, is_degree1) = (words.len(), first_coefficient(words) != Some(C20));
        // A number cut short still parses, and a single row has no other to be compared with.
        if (![5, 7, 10, 14].contains(&width) && !is_degree1) || (width == 5 && !line.terminated) {
            let widths = "rows have 10 in TN-14, 7 in TN-11, 5 in TN-07 and 14 in GravIS's low degrees";
            return Err(line.error(format!("has {width} values, or is cut off; {widths}")));
        }
        let indices = if is_degree1 { &DEGREE_1[..] } else { &LOW_DEGREES[..(width - 2) / 3] };
        let (has_end, usual) = (width % 3 == 1, if width == 14 { GRAVIS_SIGMA_UNIT } else { SIGMA_UNIT });
        if !has_end && !units.contains_key(&5) {
            assumed(path, format_args!("its sigmas are in units of {usual:e}"));
        }
        if width == 14 {
            assumed(
                path,
                "its formal sigmas are its whole error, though far below the calibrated ones of TN-14",
            );
        }
        let unit = |k: usize| units.get(&(5 + 3 * k)).copied().unwrap_or(usual);
        Ok(Self {
            width,
            coefficients: indices.iter().enumerate().map(|(k, &index)| (index, unit(k))).collect(),
            has_end,
        })
    }
}

/// From a line such as `Column 5: C20 Sigma (1.0E-10)`.
fn stated_unit(text: &str) -> Option<(usize, f64)> {
    let (label, meaning) = text.split_once(':')?;
    let column = label.to_ascii_lowercase().trim().strip_prefix("column")?.trim().parse().ok()?;
    let unit = parse_number(meaning.rsplit_once('(')?.1.split_once(')')?.0)?;
    (1e-15..1e-6).contains(&unit).then_some((column, unit))
}

pub(super) fn read(lines: &mut Lines) -> Result<ReplacementTable> {
    let mut table = ReplacementTable { path: lines.path().to_owned(), spans: Vec::new(), rows: Vec::new() };
    let (mut layout, mut units, mut tide_system, mut last_word_length) = (None, BTreeMap::new(), None, 0);
    while let Some(line) = lines.next_filled()? {
        // TN-07 marks its special solutions with a star and a note.
        let text = separated(line.text.split('*').next().unwrap_or_default());
        let words = Words::of(&text);
        let words = words.as_slice();
        if is_remark(words) || (layout.is_none() && first_coefficient(words).is_none()) {
            units.extend(stated_unit(line.text));
            continue;
        }
        let columns = match &layout {
            Some(columns) => columns,
            None => &*layout.insert(Columns::of(&line, words, &units, &table.path)?),
        };
        if words.len() != columns.width {
            return Err(line.error(format!(
                "has {} values where the first row has {}",
                words.len(),
                columns.width
            )));
        }
        let length = words[columns.width - 1].len();
        if !columns.has_end && !line.terminated && length < last_word_length {
            return Err(line.error("the file is cut off in the middle of a number"));
        }
        last_word_length = length;
        let day = |word| line.float(word, "the date (MJD)").map(|mjd| mjd - MJD_OF_ORIGIN);
        let start = day(words[0])?;
        let end = if columns.has_end { day(words[columns.width - 2])? } else { end_of_month_from(start) };
        push_row(&mut table, &line, Span::new(start, end))?;
        let row = table.rows.last_mut().expect("a row was started");
        for (&(index, unit), cells) in columns.coefficients.iter().zip(words[2..].chunks(3)) {
            if index != C30 || !is_missing(cells[0]) {
                row.push(replacement(&line, index, cells, unit, &mut tide_system)?);
            }
        }
    }
    if layout.is_some_and(|columns| !columns.has_end) {
        settle_ends(&mut table);
    }
    if let Some(system) = tide_system.filter(|&system| system != TideSystem::ZeroTide) {
        assumed(&table.path, format_args!("its C20 is in the {} system, as its value shows", system.name()));
    }
    Ok(table)
}

/// C20 is taken to the zero-tide system. The first row sets `tide_system`, and all others must agree with it.
fn replacement(
    line: &Line,
    index: usize,
    cells: &[&str],
    sigma_unit: f64,
    tide_system: &mut Option<TideSystem>,
) -> Result<Replacement> {
    let name = Harmonic::at(index).to_string();
    let (value, sigma) = (line.float(cells[0], &name)?, line.float(cells[2], "its sigma")?);
    let shift = match index {
        C20 => TideSystem::shown_by(value)
            .filter(|&shown| *tide_system.get_or_insert(shown) == shown)
            .map(TideSystem::shift_to_zero_tide),
        C30 => (9e-7..1e-6).contains(&value).then_some(0.0),
        _ => (value.abs() < 1e-8).then_some(0.0),
    };
    match shift.filter(|_| (0.0..1e3).contains(&sigma)) {
        Some(shift) => Ok(Replacement { index, value: value + shift, sigma: sigma * sigma_unit }),
        None => Err(line.error(format!(
            "{value:e} ± {sigma} × {sigma_unit:e} is not the Earth's whole {name}, in one tide system for all rows"
        ))),
    }
}

/// The end of the calendar month that begins at `start`, or else 30 days on.
fn end_of_month_from(start: f64) -> f64 {
    let month = Date::from_days(start).month_span();
    if month.start == start { month.end } else { start + 30.0 }
}

/// Rows without an end last a month, unless they follow each other faster.
fn settle_ends(table: &mut ReplacementTable) {
    let steps = table.spans.windows(2).map(|pair| pair[1].start - pair[0].start);
    match median(steps).filter(|&step| step < SHORTEST_MONTH_DAYS && table.spans.len() > 3) {
        Some(step) => {
            table.spans.iter_mut().for_each(|span| span.end = span.start + step);
            assumed(
                &table.path,
                format_args!("each row holds for {step} days, since it gives only its start"),
            );
        }
        None => assumed(&table.path, "each row holds for a month, since it gives only its start"),
    }
}
