//! What the two layouts of tables share.

use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::text::{Line, is_comment, with_blanks};
use crate::gravity::corrections::ReplacementTable;

/// The line with a blank between its values. Fortran leaves none before a minus sign that fills its column.
pub(super) fn separated(line: &str) -> String {
    let mut text = String::with_capacity(line.len() + 4);
    for letter in with_blanks(line).chars() {
        if letter == '-' && text.ends_with(|last: char| last.is_ascii_digit()) {
            text.push(' ');
        }
        text.push(letter);
    }
    text
}

pub(super) fn is_remark(words: &[&str]) -> bool {
    words.first().is_none_or(|first| is_comment(first))
}

/// Starts a row, whose span must be real and new.
pub(super) fn push_row(table: &mut ReplacementTable, line: &Line, span: Span) -> Result<()> {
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
