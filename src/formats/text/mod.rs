//! The one way text enters the program: compression, encodings, line ends, numbers and dates.

mod date;
mod delimited;
mod encoding;
pub mod limits;
mod lines;
mod messages;
mod number;
mod source;
#[cfg(test)]
mod tests;
mod workbook;

pub use date::{DateOrder, date_order_shown_by, parse_date, parse_date_in_order, parse_local_date};
pub use delimited::with_blanks;
pub use lines::{Line, Lines, decode, head, read_to_string};
pub use messages::{non_data, quoted};
pub use number::{is_comment, is_missing, parse_number};
pub use source::{Archive, is_zip, open_bytes, read_bytes};
