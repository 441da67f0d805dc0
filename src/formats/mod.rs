//! One file a format; each converts to our types on reading.

pub mod table;
pub mod text;
pub mod cf_grid;
