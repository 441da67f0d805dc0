//! One file a format; each converts to our types on reading.

pub mod atomic;
pub mod cf_grid;
pub mod checkpoint;
pub mod daily_result;
pub mod ddk;
pub mod field_file;
pub mod file_name;
#[cfg(feature = "sealevel")]
pub mod gauge_grids;
#[cfg(feature = "sealevel")]
pub mod gauge_sites;
#[cfg(feature = "sealevel")]
pub mod gauge_tables;
pub mod gia;
#[cfg(feature = "separate")]
pub mod gnss;
pub mod hdf5_file;
pub mod level2;
pub mod mascon_result;
pub mod netcdf_writer;
pub mod normals;
pub mod outlines;
#[cfg(feature = "sealevel")]
pub mod psmsl;
#[cfg(feature = "separate")]
pub mod rate_grid;
pub mod record;
pub mod result_reader;
pub mod table;
pub mod technical_note;
#[cfg(test)]
pub mod test_support;
pub mod text;
pub mod version;
#[cfg(feature = "separate")]
pub mod wells;
