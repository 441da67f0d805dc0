//! CSV output in which a user's text can never become a spreadsheet formula.

use std::borrow::Cow;
use std::io::{self, Write};

#[derive(Clone, Copy, Debug)]
pub enum Cell<'a> {
    Text(&'a str),
    /// Written with the digits that read back to the same value; left empty if not finite.
    Number(f64),
    /// A number with this many decimals.
    Rounded(f64, usize),
}

pub struct CsvWriter<W: Write> {
    inner: csv::Writer<W>,
}

impl<W: Write> CsvWriter<W> {
    pub fn new(output: W, header: &[&str]) -> io::Result<Self> {
        let mut writer = Self { inner: csv::Writer::from_writer(output) };
        writer.row(&header.iter().map(|name| Cell::Text(name)).collect::<Vec<_>>())?;
        Ok(writer)
    }

    pub fn row(&mut self, cells: &[Cell]) -> io::Result<()> {
        // The kind is kept so that callers can tell a closed pipe from a failure.
        self.inner.write_record(cells.iter().map(|cell| spell(cell).into_owned())).map_err(
            |error| match error.kind() {
                csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
                _ => io::Error::other(error),
            },
        )
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

fn spell<'a>(cell: &Cell<'a>) -> Cow<'a, str> {
    match *cell {
        Cell::Text(text) => defuse(text),
        Cell::Number(value) | Cell::Rounded(value, _) if !value.is_finite() => "".into(),
        Cell::Number(value) if value != 0.0 && !(1e-5..1e15).contains(&value.abs()) => {
            format!("{value:e}").into()
        }
        Cell::Number(value) => value.to_string().into(),
        Cell::Rounded(value, decimals) => format!("{value:.decimals$}").into(),
    }
}

/// Puts an apostrophe before each formula sign that could start a cell. A spreadsheet set to
/// semicolons or tabs starts a new cell after those too.
fn defuse(text: &str) -> Cow<'_, str> {
    const SIGNS: [char; 4] = ['=', '+', '-', '@'];
    if !text.contains(SIGNS) {
        return text.into();
    }
    let mut safe = String::with_capacity(text.len() + 1);
    for piece in text.split_inclusive([';', '\t', '\n', '\r']) {
        if piece.trim_start_matches(|c: char| c.is_whitespace() || c == '"').starts_with(SIGNS) {
            safe.push('\'');
        }
        safe.push_str(piece);
    }
    safe.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_and_numbers_stay_numbers() {
        let mut bytes = Vec::new();
        let mut writer = CsvWriter::new(&mut bytes, &["region", "=mass"]).unwrap();
        writer.row(&[Cell::Text("=1+1"), Cell::Number(-2.5)]).unwrap();
        writer.row(&[Cell::Text("Ob, \"upper\";@x"), Cell::Number(f64::NAN)]).unwrap();
        writer.row(&[Cell::Text("Murray-Darling"), Cell::Rounded(-0.125_1, 2)]).unwrap();
        writer.finish().unwrap();
        let expected = "region,'=mass\n'=1+1,-2.5\n\"Ob, \"\"upper\"\";'@x\",\nMurray-Darling,-0.13\n";
        assert_eq!(String::from_utf8(bytes).unwrap(), expected);
    }
}
