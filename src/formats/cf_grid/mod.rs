//! Latitude-longitude grids and time series at sites in CF netCDF files, classic or 4.
//!
//! Whatever the file's layout, values come back unpacked as (step, row, column) or (step, site), with latitude
//! and longitude rising and NaN for what is missing. Times are days since 2002-01-01.

mod array;
mod attributes;
mod axes;
mod catalog;
mod coordinates;
mod file;
mod header;
mod packing;
mod site_list;
mod sites;
mod soundness;
mod spans;
mod steps;
mod storage;
#[cfg(test)]
mod tests;
mod time_axis;
pub mod units;
mod variable;

pub use crate::earth::axes::{Axis, GridAxes};
pub use attributes::Attributes;
pub use catalog::{Catalog, descriptions, list_variables};
pub use coordinates::Coordinates;
pub use file::{is_netcdf, open as open_netcdf, texts};
pub use header::{Layout, VariableInfo};
pub use packing::Packing;
pub use site_list::Site;
pub use sites::SiteVariable;
pub use spans::spans_of;
pub use storage::StorageGrid;
pub use time_axis::Step;
pub use variable::GridVariable;
