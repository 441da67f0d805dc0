//! Text split into rows and cells.

use std::path::Path;

use crate::error::{Error, Result};
use crate::formats::text::is_comment;
use crate::formats::text::limits::{MAX_LINE_BYTES, MAX_TABLE_CELLS};

/// All cells in one string, since a `String` for each would take several times the file's size.
#[derive(Debug, Default)]
pub(super) struct Rows {
    text: String,
    /// Where each cell ends in `text`.
    ends: Vec<u32>,
    rows: Vec<Row>,
}

#[derive(Clone, Copy, Debug)]
struct Row {
    line: u32,
    first_cell: u32,
    cells: u32,
}

impl Rows {
    /// Splits at `delimiter`, or at runs of blanks if there is none. Rows without content are dropped.
    pub fn split(path: &Path, text: &str, delimiter: Option<u8>) -> Result<Self> {
        let mut rows = Self::default();
        if let Some(line) = text.lines().position(|line| line.len() > MAX_LINE_BYTES) {
            let message = format!("is longer than the limit of {} MiB for a line", MAX_LINE_BYTES >> 20);
            return Err(Error::at_line(path, line + 1, message));
        }
        let Some(delimiter) = delimiter else {
            for (index, line) in text.lines().enumerate() {
                rows.push(path, index + 1, blank_separated(line))?;
            }
            return Ok(rows);
        };
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        let mut record = csv::StringRecord::new();
        while reader.read_record(&mut record).map_err(|cause| Error::in_file(path, cause))? {
            // The reader's position lies before any blank lines that it skipped.
            let (byte, line) =
                record.position().map_or((0, 1), |at| (at.byte() as usize, at.line() as usize));
            let skipped = text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
            rows.push(path, line + skipped, record.iter())?;
        }
        Ok(rows)
    }

    fn push<'a>(&mut self, path: &Path, line: usize, cells: impl Iterator<Item = &'a str>) -> Result<()> {
        let (first_cell, length) = (self.ends.len(), self.text.len());
        for cell in cells {
            let cell = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{200b}');
            self.text
                .push_str(cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell));
            self.ends.push(self.text.len() as u32);
        }
        if self.ends.len() > MAX_TABLE_CELLS {
            return Err(Error::at_line(path, line, format!("passes the limit of {MAX_TABLE_CELLS} cells")));
        }
        if self.text.len() == length {
            self.ends.truncate(first_cell);
        } else {
            let cells = (self.ends.len() - first_cell) as u32;
            self.rows.push(Row { line: line as u32, first_cell: first_cell as u32, cells });
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn line(&self, row: usize) -> usize {
        self.rows[row].line as usize
    }

    pub fn count(&self, row: usize) -> usize {
        self.rows[row].cells as usize
    }

    /// The number of cells up to the last one that is not empty.
    pub fn filled_count(&self, row: usize) -> usize {
        (0..self.count(row)).rfind(|&column| !self.cell(row, column).is_empty()).map_or(0, |last| last + 1)
    }

    /// Empty past the end of the row.
    pub fn cell(&self, row: usize, column: usize) -> &str {
        if column >= self.count(row) {
            return "";
        }
        let index = self.rows[row].first_cell as usize + column;
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.text[start as usize..self.ends[index] as usize]
    }

    pub fn cells(&self, row: usize) -> impl Iterator<Item = &str> {
        (0..self.count(row)).map(move |column| self.cell(row, column))
    }

    pub fn is_comment(&self, row: usize) -> bool {
        is_comment(self.cell(row, 0))
    }

    pub fn keep(&mut self, rows: &[usize]) {
        self.rows = rows.iter().map(|&row| self.rows[row]).collect();
    }
}

/// Words of a line, where a word in double quotes may hold blanks.
fn blank_separated(line: &str) -> impl Iterator<Item = &str> {
    let mut rest = line;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        let closing_quote = rest.strip_prefix('"').and_then(|inside| inside.find('"')).map(|at| at + 2);
        let (word, after) =
            rest.split_at(closing_quote.or(rest.find(char::is_whitespace)).unwrap_or(rest.len()));
        rest = after;
        (!word.is_empty()).then_some(word)
    })
}
