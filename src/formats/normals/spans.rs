//! A table of the dates of normal equations that do not hold them.

use std::path::{Path, PathBuf};

use super::groops;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::table::Table;

pub(super) struct SpanTable {
    path: PathBuf,
    /// The file's stem, its span and the table's line.
    rows: Vec<(PathBuf, Span, usize)>,
}

impl SpanTable {
    pub fn read(path: &Path) -> Result<Self> {
        let table = Table::read(path, &["file", "start", "end"])?;
        let file = table.column(&["file", "filename", "path", "name"])?;
        let (starts, ends) =
            (table.dates(table.column(&["start"])?)?, table.ends(table.column(&["end", "stop"])?)?);
        let row = |row: usize| {
            let span = Span::new(starts[row], ends[row]);
            if span.length() <= 0.0 {
                return Err(table
                    .error(row, format!("the span {span} is empty; `end` is the first day after the data")));
            }
            let name = table.text(row, file).replace('\\', "/");
            Ok((groops::stem(Path::new(name.trim_start_matches("./"))), span, table.line(row)))
        };
        Ok(Self { path: path.to_owned(), rows: (0..table.len()).map(row).collect::<Result<_>>()? })
    }

    /// A row may give any file of a set, or its stem. Folders count only where names alone do not decide.
    pub fn find(&self, path: &Path) -> Result<Option<Span>> {
        let stem = groops::stem(path);
        let mut found: Vec<_> =
            self.rows.iter().filter(|row| row.0.file_name() == stem.file_name()).collect();
        if found.len() > 1 && found.iter().any(|row| stem.ends_with(&row.0)) {
            found.retain(|row| stem.ends_with(&row.0));
        }
        match found.iter().find(|row| row.1 != found[0].1) {
            Some((.., line)) => {
                let message = format!("gives {} another span than line {} does", path.display(), found[0].2);
                Err(Error::at_line(&self.path, *line, message))
            }
            None => Ok(found.first().map(|row| row.1)),
        }
    }
}
