//! One file a format; each converts to our types on reading.

pub mod atomic;
pub mod cf_grid;
pub mod checkpoint;
pub mod mascon_result;
pub mod netcdf_writer;
pub mod outlines;
pub mod result_reader;
pub mod table;
pub mod text;
pub mod version;
