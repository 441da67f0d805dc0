//! Degree 1 as Level-2 records: TN-13, and the table of RL05, whose records start with their month in place of a key.

use super::rows::{is_remark, push_row, separated};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::field_file::{Record, Words, packed_time};
use crate::formats::text::{Lines, quoted};
use crate::gravity::corrections::{Replacement, ReplacementTable};

/// The degree, if the words are those of a record.
pub(super) fn degree(words: &[&str]) -> Option<u32> {
    let [key, degree, ..] = words else { return None };
    let is_month = key
        .parse()
        .is_ok_and(|month: u32| (199_001..210_000).contains(&month) && (1..=12).contains(&(month % 100)));
    let is_dated = words.len() == 9 && words[7].starts_with(['1', '2']) && words[7].len() >= 8;
    (key.eq_ignore_ascii_case("GRCOF2") || (is_month && is_dated)).then(|| degree.parse().ok())?
}

pub(super) fn read(lines: &mut Lines) -> Result<ReplacementTable> {
    let mut table = ReplacementTable { path: lines.path().to_owned(), spans: Vec::new(), rows: Vec::new() };
    while let Some(line) = lines.next_filled()? {
        let text = separated(line.text);
        let words = Words::of(&text);
        let words = words.as_slice();
        if is_remark(words) || (table.rows.is_empty() && degree(words).is_none()) {
            continue;
        }
        // A time cut after its date would still parse.
        if degree(words) != Some(1)
            || words.len() < 9
            || (!line.terminated && words[8].len() < words[7].len())
        {
            return Err(line
                .error(format!("expected a whole GRCOF2 record of degree 1, found {}", quoted(line.text))));
        }
        let record = Record::parse(&line, &words[1..])?;
        let span = Span::new(packed_time(&line, words[7])?, packed_time(&line, words[8])?);
        if table.spans.last() != Some(&span) {
            push_row(&mut table, &line, span)?;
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
        None => Ok(table),
    }
}
