//! The result of a job. Rank 0 lays the file out and writes what is small, and every rank writes its own rows of the rest.

mod earlier;
mod file;
mod rows;
mod shared_file;
#[cfg(test)]
mod tests;

pub(super) use earlier::{difference_from_result, earlier_result, is_result_of};
pub use file::{ResultFile, ResultTarget};
pub use rows::RowWriter;
