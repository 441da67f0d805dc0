//! The GRACE technical notes that replace low degrees: TN-13 (degree 1), TN-11 (C20), TN-14 (C20, C30).

use std::path::Path;

use super::field_file::{Record, Words, packed_time};
use super::text::{Line, Lines, is_comment, is_missing, non_data, parse_number, quoted, with_blanks};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::gravity::corrections::{Replacement, ReplacementTable};
use crate::gravity::field::{C20, C30, TideSystem};

/// The modified Julian date of 2002-01-01.
const MJD_OF_ORIGIN: f64 = 52_275.0;
/// TN-11 and TN-14 give sigmas in this unit.
const SIGMA_UNIT: f64 = 1e-10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Note {
    Degree1,
    LowDegrees,
}

impl Note {
    /// Tells which note a file is from the start of its text.
    pub fn recognise(head: &str) -> Option<Self> {
        let lines: Vec<_> = head.lines().map(with_blanks).collect();
        let rows = || lines.iter().map(|line| Words::of(line));
        let degrees =
            rows().filter_map(|words| record_degree(words.as_slice())).fold(None, |range, degree| {
                Some(
                    range.map_or((degree, degree), |(low, high): (u32, u32)| {
                        (low.min(degree), high.max(degree))
                    }),
                )
            });
        match degrees {
            Some((1, 1)) => Some(Self::Degree1),
            Some(_) => None,
            None => rows().any(|words| is_low_degree_row(words.as_slice())).then_some(Self::LowDegrees),
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Degree1 => "a degree-1 table (TN-13)",
            Self::LowDegrees => "a C20 and C30 table (TN-14 or TN-11)",
        }
    }

    pub fn read(self, path: &Path) -> Result<ReplacementTable> {
        self.parse(Lines::open(path)?)
    }

    pub fn parse(self, mut lines: Lines) -> Result<ReplacementTable> {
        let mut table =
            ReplacementTable { path: lines.path().to_owned(), spans: Vec::new(), rows: Vec::new() };
        let head = lines.head()?;
        match Self::recognise(&head) {
            Some(Self::Degree1) if self == Self::Degree1 => read_degree1(&mut lines, &mut table)?,
            Some(Self::LowDegrees) if self == Self::LowDegrees => read_low_degrees(&mut lines, &mut table)?,
            Some(other) => {
                let message = format!("is {}, where {} is expected", other.description(), self.description());
                return Err(Error::in_file(&table.path, message));
            }
            None => {
                let message = non_data(&head).map_or(format!("is not {}", self.description()), str::to_owned);
                return Err(Error::in_file(&table.path, message));
            }
        }
        Ok(table)
    }
}

fn record_degree(words: &[&str]) -> Option<u32> {
    let [key, degree, ..] = words else { return None };
    key.eq_ignore_ascii_case("GRCOF2").then(|| degree.parse().ok())?
}

/// A row of TN-11 or TN-14 starts with a modified Julian date, a decimal year and a value of C20.
fn is_low_degree_row(words: &[&str]) -> bool {
    let within = |word: &str, low, high| parse_number(word).is_some_and(|value| (low..high).contains(&value));
    matches!(words, [mjd, year, c20, ..] if within(mjd, 3e4, 1e5) && within(year, 1950.0, 2200.0) && within(c20, -5e-4, -4e-4))
}

fn is_remark(words: &[&str]) -> bool {
    words.first().is_none_or(|first| is_comment(first))
}

/// Starts a row, whose span must be real and new.
fn push_row(table: &mut ReplacementTable, line: &Line, span: Span) -> Result<()> {
    if span.length() <= 0.0 {
        return Err(line.error("the span does not end after it starts"));
    }
    if table.spans.last().is_some_and(|last| span.start < last.start || span == *last) {
        return Err(line.error(format!("the span {span} is repeated or out of order")));
    }
    table.spans.push(span);
    table.rows.push(Vec::new());
    Ok(())
}

fn read_degree1(lines: &mut Lines, table: &mut ReplacementTable) -> Result<()> {
    while let Some(line) = lines.next_filled()? {
        let text = with_blanks(line.text);
        let words = Words::of(&text);
        let words = words.as_slice();
        if is_remark(words) || (table.rows.is_empty() && record_degree(words).is_none()) {
            continue;
        }
        // A time cut after its date would still parse.
        if record_degree(words) != Some(1)
            || words.len() < 9
            || (!line.terminated && words[8].len() < words[7].len())
        {
            return Err(line
                .error(format!("expected a whole GRCOF2 record of degree 1, found {}", quoted(line.text))));
        }
        let record = Record::parse(&line, &words[1..])?;
        let span = Span::new(packed_time(&line, words[7])?, packed_time(&line, words[8])?);
        if table.spans.last() != Some(&span) {
            push_row(table, &line, span)?;
        }
        let row = table.rows.last_mut().expect("a row was started");
        for (index, value, sigma) in record.coefficients() {
            if row.iter().any(|replacement| replacement.index == index) {
                return Err(line.error(format!("order {} is given twice for {span}", record.order)));
            }
            row.push(Replacement { index, value, sigma });
        }
    }
    match table.rows.iter().position(|row| row.len() != 3) {
        Some(row) => {
            Err(Error::in_file(&table.path, format!("lacks one of its two records for {}", table.spans[row])))
        }
        None => Ok(()),
    }
}

fn read_low_degrees(lines: &mut Lines, table: &mut ReplacementTable) -> Result<()> {
    let mut width = None;
    while let Some(line) = lines.next_filled()? {
        let text = with_blanks(line.text);
        let words = Words::of(&text);
        let words = words.as_slice();
        if is_remark(words) || (width.is_none() && !is_low_degree_row(words)) {
            continue;
        }
        let expected = *width.get_or_insert(words.len());
        if words.len() != expected || ![7, 10].contains(&expected) {
            return Err(
                line.error(format!("has {} values; rows have 10 in TN-14 and 7 in TN-11", words.len()))
            );
        }
        let day = |word| Ok::<_, Error>(line.float(word, "the date (MJD)")? - MJD_OF_ORIGIN);
        push_row(table, &line, Span::new(day(words[0])?, day(words[expected - 2])?))?;
        let replacement = |index, name: &str, first: usize| {
            let (value, sigma) =
                (line.float(words[first], name)?, line.float(words[first + 2], "its sigma")?);
            let is_plausible = match index {
                C20 => TideSystem::shown_by(value) == Some(TideSystem::ZeroTide),
                _ => (9e-7..1e-6).contains(&value),
            };
            if !is_plausible || !(0.0..1e3).contains(&sigma) {
                return Err(
                    line.error(format!("{value:e} ± {sigma}e-10 is not the Earth's whole, zero-tide {name}"))
                );
            }
            Ok(Replacement { index, value, sigma: sigma * SIGMA_UNIT })
        };
        let row = table.rows.last_mut().expect("a row was started");
        row.push(replacement(C20, "C20", 2)?);
        if expected == 10 && !is_missing(words[5]) {
            row.push(replacement(C30, "C30", 5)?);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::test_support::{damaged, real_data, resaved};

    const DEGREE1: &str = "The key GRCOF2 starts each record.
end of header ====
GRCOF2 1 0 1.5e-10 0.0e+00 4.0e-11 0.0e+00 20020405.0000 20020501.0000
GRCOF2 1 1 2.5e-10 -3.5e-10 5.0e-11 6.0e-11 20020405.0000 20020501.0000
";
    const LOW_DEGREES: &str = "Title: C20 and C30
Product:
52368.0 2002.2548 -4.8416939379704E-04 0.6352 0.1619 NaN NaN NaN 52395.0 2002.3288
55987.0 2012.1639 -4.8416949000000E-04 -0.3000 0.1500 9.5720000000000E-07 0.4000 0.2500 56018.0 2012.2486
";
    const SAMPLES: [(Note, &str); 2] = [(Note::Degree1, DEGREE1), (Note::LowDegrees, LOW_DEGREES)];

    fn parse(note: Note, bytes: impl Into<Vec<u8>>) -> Result<ReplacementTable> {
        note.parse(Lines::from_bytes(Path::new("table"), bytes.into())?)
    }

    #[test]
    fn rows_hold_whole_values_and_sigmas() {
        let table = parse(Note::Degree1, DEGREE1).unwrap();
        assert_eq!(table.spans[0].to_string(), "2002-04-05 to 2002-05-01");
        assert_eq!(table.rows[0][2], Replacement { index: 3, value: -3.5e-10, sigma: 6e-11 });
        let table = parse(Note::LowDegrees, LOW_DEGREES).unwrap();
        assert_eq!(table.spans[0].to_string(), "2002-04-04 to 2002-05-01");
        assert_eq!(table.rows[0].len(), 1);
        assert_eq!(table.rows[1][1], Replacement { index: C30, value: 9.572e-7, sigma: 2.5e-11 });
    }

    #[test]
    fn swapped_tables_are_named() {
        assert!(parse(Note::Degree1, LOW_DEGREES).unwrap_err().message.contains("is a C20 and C30 table"));
    }

    #[test]
    fn the_way_of_saving_makes_no_difference() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("table");
        for (note, text) in SAMPLES {
            let clean = parse(note, text).unwrap();
            let mut variants = resaved(text);
            variants.push(("commas", text.replace("NaN", "").replace(' ', ",").into()));
            variants.push(("semicolons", text.replace(' ', ";").replace('.', ",").into()));
            for (name, bytes) in variants {
                std::fs::write(&path, bytes).unwrap();
                let table = note.read(&path).expect(name);
                assert_eq!((&table.spans, &table.rows), (&clean.spans, &clean.rows), "{name}");
            }
        }
    }

    #[test]
    fn a_cut_loses_whole_rows_or_is_refused_and_damage_never_panics() {
        for (note, text) in SAMPLES {
            let clean = parse(note, text).unwrap();
            for table in (0..text.len()).flat_map(|length| parse(note, &text[..length])) {
                assert!(clean.rows.starts_with(&table.rows) && clean.spans.starts_with(&table.spans));
            }
            for table in damaged(text.as_bytes(), 500).flat_map(|bytes| parse(note, bytes)) {
                assert!(table.spans.iter().all(|span| span.length() > 0.0));
            }
        }
    }

    #[test]
    fn all_published_tables_are_read() {
        let Some(folder) = real_data("grace/aux/low_degree") else { return };
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let note = Note::recognise(&crate::formats::text::head(&path).unwrap()).unwrap();
            assert_eq!(note == Note::Degree1, path.to_string_lossy().contains("TN-13"));
            assert!(note.read(&path).unwrap().rows.len() > 150);
        }
    }
}
