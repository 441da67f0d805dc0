//! The version number that every file of ours carries.

use std::path::Path;

use crate::error::{Error, Result};

/// Raised when a change would make an older geomass misread a file.
pub const FORMAT_VERSION: i32 = 1;

/// Refuses a file from a newer geomass.
pub fn check(path: &Path, found: impl Into<f64>) -> Result<()> {
    let found = found.into();
    if found > f64::from(FORMAT_VERSION) {
        return Err(Error::in_file(
            path,
            format!(
                "format_version {found} is newer than this geomass reads (up to {FORMAT_VERSION}); upgrade geomass"
            ),
        ));
    }
    Ok(())
}

/// As `check`, for a netCDF file. Files that users make themselves have no version, and pass.
pub fn check_netcdf(path: &Path, file: &netcdf::File) -> Result<()> {
    match file.attribute("format_version").and_then(|attribute| attribute.value().ok()) {
        Some(netcdf::AttributeValue::Str(text)) => {
            text.trim().parse().map_or(Ok(()), |found: f64| check(path, found))
        }
        Some(number) => f64::try_from(number).map_or(Ok(()), |found| check(path, found)),
        None => Ok(()),
    }
}
