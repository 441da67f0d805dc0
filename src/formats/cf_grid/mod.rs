//! Latitude-longitude grids in CF netCDF files, classic or 4.
//!
//! Whatever the file's layout, values come back unpacked as (step, row, column), with latitude and
//! longitude rising and NaN for what is missing. Times are days since 2002-01-01.

mod axes;
mod file;
mod soundness;
mod storage;
#[cfg(test)]
mod tests;
mod time_axis;
pub mod units;
mod variable;

pub use axes::{Axis, GridAxes};
pub use file::{Packing, VariableInfo, descriptions, is_netcdf, list_variables, open as open_netcdf};
pub use storage::{StorageGrid, spans_of};
pub use time_axis::Step;
pub use variable::GridVariable;
