//! Finds a table's delimiter, its header and its data among titles, comments and footnotes.

use std::collections::BTreeMap;
use std::path::Path;

use super::decimal::looks_numeric;
use super::header::{Heading, is_scaled_unit, is_unit, key, split_unit};
use super::rows::Rows;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::text::{DateOrder, is_missing, parse_date_in_order};

/// The comma comes last, as it is also a decimal mark.
const DELIMITERS: [u8; 4] = *b"\t;|,";
/// The header is looked for in this many rows.
const SAMPLED_ROWS: usize = 300;

pub(super) struct Layout {
    /// `None` for runs of blanks.
    pub delimiter: Option<u8>,
    pub names: Vec<String>,
    pub headings: Vec<Heading>,
    pub width: usize,
    pub rows: Rows,
}

/// Whether a cell is a date, with the day or the month first.
pub fn looks_like_date(cell: &str) -> bool {
    [DateOrder::DayFirst, DateOrder::MonthFirst]
        .iter()
        .any(|&order| parse_date_in_order(cell, Some(order)).is_ok())
}

pub(super) fn arrange(path: &Path, text: &str, expected: &[&str]) -> Result<Layout> {
    let delimiter = find_delimiter(path, text)?;
    let mut rows = Rows::split(path, text, delimiter)?;
    let (header, first_row) = find_header(&rows, expected);
    let mut names = header.map_or_else(Vec::new, |row| header_names(&rows, row));
    let second_row = header.map(|header| header + 1).filter(|&row| row < first_row && is_wordy(&rows, row));
    let units = second_row.filter(|&row| rows.cells(row).any(is_unit)).map(|row| {
        let cells = rows
            .cells(row)
            .map(|cell| if cell == "%" { cell } else { cell.trim_start_matches(['#', '%', ' ']) });
        // A comment's mark may stand alone, as a cell too many.
        let lone_mark = rows.is_comment(row) && delimiter.is_none() && rows.cell(row, 0).len() == 1;
        Vec::from_iter(cells.skip(usize::from(lone_mark)))
    });
    if second_row.is_some_and(|row| units.is_none() && !rows.is_comment(row)) {
        assumed(path, "the row below its header holds no units");
    }
    let units = units.filter(|units| units.len() >= names.iter().filter(|name| !name.is_empty()).count());
    let mut data: Vec<usize> = (first_row..rows.len())
        .filter(|&row| !rows.is_comment(row))
        // Joined files repeat their header.
        .filter(|&row| {
            ![header, second_row].into_iter().flatten().any(|top| rows.cells(row).eq(rows.cells(top)))
        })
        .collect();
    let Some(&first) = data.first() else {
        return Err(Error::in_file(path, "holds no rows of data"));
    };
    if data.iter().take(SAMPLED_ROWS).any(|&row| has_values(&rows, row)) {
        // Footnotes: prose that does not have the shape of a row.
        let is_prose = |row| rows.filled_count(row) == 1 || rows.count(row) != rows.count(first);
        let starts_with_word = |row| rows.cell(row, 0).starts_with(|c: char| !c.is_ascii_digit() && c != '-');
        let is_note = |&row: &usize| is_prose(row) && starts_with_word(row) && !has_values(&rows, row);
        let notes = data.iter().rev().take_while(|row| rows.count(first) > 1 && is_note(row)).count();
        data.truncate(data.len() - notes);
    }
    let width = match header {
        Some(_) => names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1),
        None => data.iter().map(|&row| rows.filled_count(row)).max().unwrap_or(0).min(rows.count(first)),
    };
    names.truncate(width);
    // A cell too many or too few would shift values into the wrong columns.
    if let Some(&row) = data.iter().find(|&&row| rows.count(row) < width || rows.filled_count(row) > width) {
        let model = if header.is_some() { "the header" } else { "the first row" };
        let message = format!("has {} values where {model} has {width}", rows.count(row));
        return Err(Error::at_line(path, rows.line(row), message));
    }
    let heading = |(column, name): (usize, &String)| {
        Heading::new(name, units.as_ref().and_then(|units| units.get(column).copied()))
    };
    let headings = names.iter().enumerate().map(heading).collect();
    rows.keep(&data);
    Ok(Layout { delimiter, names, headings, width, rows })
}

/// The first delimiter that splits most of the rows which hold values.
fn find_delimiter(path: &Path, text: &str) -> Result<Option<u8>> {
    let end = text.match_indices('\n').nth(SAMPLED_ROWS).map_or(text.len(), |(at, _)| at);
    let mut best = (None, 0);
    for delimiter in DELIMITERS {
        let rows = Rows::split(path, &text[..end], Some(delimiter))?;
        let split: Vec<usize> =
            (0..rows.len()).filter(|&row| !rows.is_comment(row) && rows.count(row) > 1).collect();
        let score = split.iter().filter(|&&row| has_values(&rows, row)).count();
        if score > 2 * best.1 {
            best = (Some(delimiter), score);
        }
    }
    let rows = Rows::split(path, &text[..end], None)?;
    // In "4, 2.5" the comma ends a cell, though "4," could pass for a number.
    let is_whole_value = |word: &str| is_value(word) && !word.ends_with(',');
    let all_numbers = |&row: &usize| rows.count(row) > 1 && rows.cells(row).all(is_whole_value);
    let by_blanks = (0..rows.len()).filter(all_numbers).count();
    // Blanks with decimal commas also split at commas, but then into cells such as "5 2".
    let commas_are_decimal = best.0 == Some(b',') && by_blanks >= best.1;
    Ok(best.0.filter(|_| !commas_are_decimal && 2 * best.1 >= by_blanks))
}

fn is_value(cell: &str) -> bool {
    looks_numeric(cell) || looks_like_date(cell)
}

fn has_values(rows: &Rows, row: usize) -> bool {
    rows.cells(row).any(is_value)
}

/// Whether a row holds words and no values, as a header or a row of units does. A unit may be 1.
fn is_wordy(rows: &Rows, row: usize) -> bool {
    let is_word = |cell: &str| !cell.starts_with(|c: char| c.is_ascii_digit()) && !is_value(cell);
    let has_units = || rows.cells(row).any(is_unit);
    let is_dashes = rows.count(row) > 1 && rows.cells(row).all(|cell| ["", "-"].contains(&cell));
    let is_words =
        rows.cells(row).all(|cell| is_word(cell) || is_scaled_unit(cell) || (cell == "1" && has_units()));
    is_dashes || (is_words && !rows.cells(row).all(is_missing))
}

/// The cells of a header, which NumPy and MATLAB write as a comment.
fn header_names(rows: &Rows, row: usize) -> Vec<String> {
    let mut names: Vec<String> = rows.cells(row).map(str::to_owned).collect();
    if rows.is_comment(row) {
        names[0] = names[0].trim_start_matches(['#', '%', ' ']).to_owned();
        if names[0].is_empty() {
            names.remove(0);
        }
    }
    names
}

/// The header's row, if there is one, and the first row of data.
fn find_header(rows: &Rows, expected: &[&str]) -> (Option<usize>, usize) {
    let sampled = rows.len().min(SAMPLED_ROWS);
    let content: Vec<usize> = (0..sampled).filter(|&row| !rows.is_comment(row)).collect();
    let mut counts = BTreeMap::new();
    for &row in content.iter().filter(|&&row| has_values(rows, row)) {
        *counts.entry(rows.count(row)).or_insert(0) += 1;
    }
    let Some((width, _)) = counts.into_iter().max_by_key(|&(_, rows)| rows) else {
        return (content.first().copied(), content.first().map_or(0, |header| header + 1));
    };
    let keys: Vec<String> = expected.iter().map(|name| key(name)).collect();
    let is_expected = |cell: &&str| {
        let is_name = !keys.is_empty() && cell.contains(char::is_alphabetic);
        keys.contains(&key(split_unit(cell).0)) || (is_name && keys.contains(&Heading::new(cell, None).stem))
    };
    let hits = |row| rows.cells(row).filter(is_expected).count();
    // Among rows with expected names, one as wide as the data wins over a sentence that uses them.
    let rank = |row| (header_names(rows, row).len() == width, hits(row), std::cmp::Reverse(row));
    let named = (0..sampled).filter(|&row| hits(row) > 0).max_by_key(|&row| rank(row));
    let is_full = |row| rows.count(row) >= width && (width == 1 || rows.filled_count(row) > 1);
    if let Some(header) = named.filter(|&row| rank(row).0 || !rows.is_comment(row)) {
        let has_one_unit = |row| rows.count(row) >= width && rows.cells(row).any(is_unit);
        let is_units = |row| (is_full(row) || has_one_unit(row)) && is_wordy(rows, row);
        let has_units = header + 2 < rows.len() && is_units(header + 1) && has_values(rows, header + 2);
        return (Some(header), header + 1 + usize::from(has_units));
    }
    // The last row of the table's width that has words where the first rows of data have values.
    let is_data = |row| rows.count(row) == width && has_values(rows, row);
    let start = content.iter().position(|&row| is_data(row)).unwrap_or(0);
    let heads = |above: usize, below: usize| {
        let is_name = |column| {
            let cell = rows.cell(above, column);
            !is_value(cell) && (!is_missing(cell) || (column == 0 && cell.is_empty()))
        };
        (0..width).any(|column| is_name(column) && is_value(rows.cell(below, column)))
    };
    let first = content[start];
    let above = first.checked_sub(1).filter(|&row| header_names(rows, row).len() >= width);
    // A row of units has the names above it.
    let is_under_names = |row: usize| {
        let filled = rows.cells(row).filter(|cell| !is_missing(cell));
        let mostly_units = 2 * rows.cells(row).filter(|cell| is_unit(cell)).count() >= filled.count();
        let is_names = |row| header_names(rows, row).len() >= width && is_full(row) && is_wordy(rows, row);
        mostly_units && is_wordy(rows, row) && is_names(row - 1)
    };
    match (above, content.get(start + 1)) {
        _ if first > 1 && rows.count(first - 1) >= width && is_under_names(first - 1) => {
            (Some(first - 2), first)
        }
        (Some(above), _) if (is_full(above) && heads(above, first)) && !rows.is_comment(above) => {
            (Some(above), first)
        }
        // A header can look like data, as when station numbers name the columns.
        (_, Some(&second)) if heads(first, second) => (Some(first), second),
        (Some(above), _) if rows.is_comment(above) && header_names(rows, above).len() == width => {
            (Some(above), first)
        }
        _ => (None, first),
    }
}
