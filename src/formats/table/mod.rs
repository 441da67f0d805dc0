//! Tables of values as people save them, and CSV that is safe to open in a spreadsheet.

mod decimal;
mod header;
mod layout;
mod rows;
#[cfg(test)]
mod tests;
mod times;
mod writer;

use std::fmt::Display;
use std::path::{Path, PathBuf};

use decimal::Marks;
use header::Heading;
pub use header::split_suffix;
pub use layout::looks_like_date;
use rows::Rows;
pub use writer::{Cell, CsvWriter};

use super::text::{self, is_missing, quoted};
use crate::error::{Error, Result};

/// A table split by commas, semicolons, tabs, bars or blanks. Rows and columns count from 0.
#[derive(Debug)]
pub struct Table {
    path: PathBuf,
    /// Empty if the file has no header row.
    names: Vec<String>,
    headings: Vec<Heading>,
    rows: Rows,
    /// What each column shows about its decimal mark.
    marks: Vec<Marks>,
}

impl Table {
    /// A row that holds one of the `expected` column names is the header, whatever stands above it.
    /// If none does, the header is found by the shape of the table, and there may be none.
    pub fn read(path: &Path, expected: &[&str]) -> Result<Self> {
        Self::parse(path, &text::read_to_string(path)?, expected)
    }

    pub fn parse(path: &Path, text: &str, expected: &[&str]) -> Result<Self> {
        let layout = layout::arrange(path, text, expected)?;
        let marks = Marks::of_columns(&layout.rows, layout.width, layout.delimiter);
        Ok(Self {
            path: path.to_owned(),
            names: layout.names,
            headings: layout.headings,
            rows: layout.rows,
            marks,
        })
    }

    /// Gives a table without a header the one that its format implies.
    pub fn name_columns(&mut self, names: &[&str]) {
        self.names = names.iter().take(self.width()).map(|name| name.to_string()).collect();
        self.headings = self.names.iter().map(|name| Heading::new(name, None)).collect();
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The header as written; empty if the file has none.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The number of data rows, at least 1.
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn width(&self) -> usize {
        self.marks.len()
    }

    /// The column called by the first of `names` that is present. Letter case, and blanks or hyphens
    /// for underscores, make no difference. Neither does a unit in brackets or in a suffix, if the name gives none.
    pub fn find(&self, names: &[&str]) -> Option<usize> {
        self.matches(names).first().copied()
    }

    /// As [`Self::find`], but a column that is absent or there twice is an error.
    pub fn column(&self, names: &[&str]) -> Result<usize> {
        let wanted = names.iter().map(|name| quoted(name)).collect::<Vec<_>>().join(" or ");
        let message = match self.matches(names)[..] {
            [column] => return Ok(column),
            [] if self.names.is_empty() => format!("has no header row; it needs a column {wanted}"),
            [] => {
                let found: Vec<String> = self.names.iter().take(20).map(|name| quoted(name)).collect();
                format!("has no column {wanted}; its columns are {}", found.join(", "))
            }
            _ => format!("has more than one column {wanted}"),
        };
        Err(Error::in_file(&self.path, message))
    }

    fn matches(&self, names: &[&str]) -> Vec<usize> {
        let spellings: [&dyn Fn(usize) -> String; 3] = [
            &|column| header::key(&self.names[column]),
            &|column| header::key(header::split_unit(&self.names[column]).0),
            &|column| self.headings[column].stem.clone(),
        ];
        let candidates = spellings.into_iter().flat_map(|spelt| {
            let keys = Vec::from_iter((0..self.names.len()).map(spelt));
            names.iter().map(move |name| {
                let key = header::key(name);
                Vec::from_iter((0..keys.len()).filter(|&column| keys[column] == key))
            })
        });
        candidates.into_iter().find(|columns| !columns.is_empty()).unwrap_or_default()
    }

    /// The unit that the header gives: in brackets as in `storage (cm)`, in a second row, or in a suffix as in `tws_cm`.
    pub fn unit(&self, column: usize) -> Option<&str> {
        self.headings.get(column)?.unit.as_deref()
    }

    /// A column's name without its unit, in lower case and with underscores.
    pub fn stem(&self, column: usize) -> &str {
        self.headings.get(column).map_or("", |heading| &heading.stem)
    }

    /// The line of the file that holds a row.
    pub fn line(&self, row: usize) -> usize {
        self.rows.line(row)
    }

    pub fn error(&self, row: usize, message: impl Display) -> Error {
        Error::at_line(&self.path, self.line(row), message)
    }

    fn cell_error(&self, row: usize, column: usize, message: impl Display) -> Error {
        let name = self.names.get(column).filter(|name| !name.is_empty());
        let name = name.map_or_else(|| (column + 1).to_string(), |name| quoted(name));
        self.error(row, format!("column {name}: {message}"))
    }

    pub fn text(&self, row: usize, column: usize) -> &str {
        self.rows.cell(row, column)
    }

    /// `None` where the cell marks a missing value.
    pub fn optional_number(&self, row: usize, column: usize) -> Result<Option<f64>> {
        let cell = self.text(row, column);
        if is_missing(cell) {
            return Ok(None);
        }
        self.marks[column].parse(cell).map(Some).map_err(|reason| self.cell_error(row, column, reason))
    }

    pub fn number(&self, row: usize, column: usize) -> Result<f64> {
        self.optional_number(row, column)?.ok_or_else(|| self.cell_error(row, column, "the value is missing"))
    }

    /// A column in which no value may be missing.
    pub fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        (0..self.len()).map(|row| self.number(row, column)).collect()
    }

    /// A column with NaN for missing values.
    pub fn optional_numbers(&self, column: usize) -> Result<Vec<f64>> {
        (0..self.len()).map(|row| Ok(self.optional_number(row, column)?.unwrap_or(f64::NAN))).collect()
    }
}
