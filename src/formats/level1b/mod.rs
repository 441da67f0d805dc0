//! Level-1B instrument data of GRACE and GRACE-FO: ranges, orbits, accelerations and attitudes.
//!
//! The layouts are those of the GRACE Level 1B Data Product User Handbook (JPL D-22027), which GRACE-FO keeps.

mod archive;
mod header;
mod name;
mod product;
mod records;
#[cfg(test)]
mod tests;
mod writer;

pub use archive::{days_in, is_archive, names_in, read_day};
pub use header::is_level1b;
pub use product::{Instrument, Product, Record, Series};
pub use records::read;
pub use writer::write;
