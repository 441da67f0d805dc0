//! The one way text enters the program: compression, encodings, line ends, numbers and dates.

mod date;
mod encoding;
pub mod limits;
mod lines;
mod number;
mod source;

pub use date::{DateOrder, date_order_shown_by, parse_date, parse_date_in_order};
pub use lines::{Line, Lines, decode, head, read_to_string};
pub use number::{is_missing, parse_number};
pub use source::{Archive, is_zip, open_bytes, read_bytes};

/// A piece of a user's file for an error message: in quotes, short, and without control characters.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 40;
    let shown: String = text.chars().take(SHOWN).map(|c| if c.is_control() { '?' } else { c }).collect();
    let rest = if text.chars().nth(SHOWN).is_some() { "..." } else { "" };
    format!("\"{shown}{rest}\"")
}
