//! One file a format; each converts to our types on reading.

pub mod assumption;
pub mod atomic;
pub mod cf_grid;
pub mod checkpoint;
pub mod daily_result;
pub mod dated_series;
pub mod ddk;
pub mod earthquakes;
pub mod field_file;
pub mod file_name;
pub mod gauge_grids;
pub mod gauge_sites;
pub mod gauge_tables;
pub mod gia;
pub mod gnss;
pub mod hdf5_file;
mod hdf5_locking;
pub mod level2;
pub mod lgd;
pub mod mascon_result;
pub mod netcdf_writer;
pub mod normals;
pub mod outlines;
pub mod process_model;
pub mod psmsl;
pub mod rate_grid;
pub mod record;
pub mod result_reader;
pub mod smos;
pub mod table;
pub mod technical_note;
#[cfg(test)]
pub mod test_support;
pub mod text;
pub mod version;
pub mod weather_table;
pub mod wells;
