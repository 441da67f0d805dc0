//! What the names, headers and attributes of files say has been done to their fields and grids.

mod fields;
mod grids;
mod wording;

pub use fields::{RECORD_HEADING, of_field, of_names};
pub use grids::{GridProvenance, of_grid};
pub use wording::{file_name, is_same_model, product_in, product_in_prose, rebound_model_in};
