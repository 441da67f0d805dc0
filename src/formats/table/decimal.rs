//! Decimal commas and thousands separators, told apart by what the rest of the table shows.

use super::rows::Rows;
use crate::formats::text::{parse_number, quoted};

/// The decimal marks that some cell proves to be in use.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Marks {
    point: bool,
    comma: bool,
}

/// Separators that only ever group thousands.
const GROUPING: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];

impl Marks {
    /// A column that proves nothing follows the rest of the table.
    pub fn of_columns(rows: &Rows, width: usize, delimiter: Option<u8>) -> Vec<Self> {
        let semicolons = delimiter == Some(b';');
        let mut columns = vec![Self::default(); width];
        for row in 0..rows.len() {
            for (marks, cell) in columns.iter_mut().zip(rows.cells(row)) {
                let proves = |mark| {
                    cell.contains(mark) && read(cell, other(mark)).is_none() && read(cell, mark).is_some()
                };
                marks.point = marks.point || proves('.');
                // Spreadsheets write semicolons exactly where the comma is the decimal mark.
                marks.comma = marks.comma
                    || proves(',')
                    || (semicolons && cell.contains(',') && read(cell, ',').is_some());
            }
        }
        let table = Self {
            point: columns.iter().any(|marks| marks.point),
            comma: columns.iter().any(|marks| marks.comma),
        };
        columns.into_iter().map(|marks| if marks == Self::default() { table } else { marks }).collect()
    }

    pub fn parse(self, cell: &str) -> Result<f64, String> {
        if !self.comma
            && let Some(value) = parse_number(cell)
        {
            return Ok(value);
        }
        match (read(cell, '.'), read(cell, ',')) {
            (None, None) => Err(format!("expected a number, found {}", quoted(cell))),
            (Some(value), None) | (None, Some(value)) => Ok(value),
            (Some(by_point), Some(by_comma)) if by_point == by_comma => Ok(by_point),
            (Some(value), _) if self.point && !self.comma => Ok(value),
            (_, Some(value)) if self.comma && !self.point && cell.contains(',') => Ok(value),
            (Some(by_point), Some(by_comma)) => Err(format!(
                "{} is ambiguous: {by_point} or {by_comma}; save the file without thousands separators, with decimal points",
                quoted(cell)
            )),
        }
    }
}

pub(super) fn looks_numeric(cell: &str) -> bool {
    read(cell, '.').or_else(|| read(cell, ',')).is_some()
}

fn other(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

/// The cell's value if `mark` is the decimal mark, and any other separators group thousands properly.
fn read(cell: &str, mark: char) -> Option<f64> {
    let is_separator = |c: char| c == other(mark) || GROUPING.contains(&c);
    if !cell.contains(is_separator) {
        return if cell.contains(',') { parse_number(&cell.replace(',', ".")) } else { parse_number(cell) };
    }
    let (whole, fraction) = cell.split_once(mark).unwrap_or((cell, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let mut groups = whole.trim_start_matches(['-', '+', '\u{2212}']).split(is_separator);
    let leading = groups.next()?;
    let grouped = (1..=3).contains(&leading.len())
        && !leading.starts_with('0')
        && is_digits(leading)
        && groups.all(|group| group.len() == 3 && is_digits(group));
    (grouped && is_digits(fraction))
        .then(|| parse_number(&format!("{}.{fraction}", whole.replace(is_separator, ""))))?
}
