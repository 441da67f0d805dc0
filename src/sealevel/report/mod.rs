//! What `geomass report` and `geomass series` make of a result.

mod fingerprints;
mod known;
mod page;
pub mod series;

pub use fingerprints::page as fingerprint_page;
pub use page::page;
