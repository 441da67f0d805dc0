//! Opening a netCDF file, and refusing one that is damaged.

use std::io::Read;
use std::path::Path;

use netcdf::Variable;
use netcdf::types::NcVariableType;

use super::soundness::has_sound_header;
use crate::error::{Error, InFile, Result};

const MAX_CHARACTERS: f64 = 5e8;

fn magic(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(4).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn is_classic(magic: &[u8]) -> bool {
    matches!(magic, [b'C', b'D', b'F', 1 | 2 | 5])
}

/// Whether the file starts as netCDF (or any HDF5) does.
pub fn is_netcdf(path: &Path) -> bool {
    magic(path).is_ok_and(|magic| is_classic(&magic) || magic == b"\x89HDF")
}

pub fn open(path: &Path) -> Result<netcdf::File> {
    let magic = magic(path).in_file(path)?;
    if magic.starts_with(&[0x1f, 0x8b]) || magic.starts_with(b"PK") {
        return Err(Error::in_file(path, "is compressed; unpack it, since netCDF is read in pieces"));
    }
    // HDF5 must be told on each thread not to print the errors that netCDF provokes on purpose.
    hdf5::silence_errors(true);
    // An absolute path, because the library takes some relative ones for URLs.
    let file = netcdf::open(std::path::absolute(path).in_file(path)?)
        .map_err(|cause| Error::in_file(path, format!("cannot be read as netCDF ({cause})")))?;
    if !has_sound_header(&file) {
        return Err(Error::in_file(path, "is damaged: its names or attributes cannot be read"));
    }
    crate::formats::version::check_netcdf(path, &file)?;
    if is_classic(&magic) {
        // The library reads past the end of a classic file as zeros.
        let bytes = |variable: Variable| {
            variable.dimensions().iter().map(|d| d.len() as f64).product::<f64>()
                * variable.vartype().size() as f64
        };
        let (needed, found) =
            (file.variables().map(bytes).sum::<f64>(), path.metadata().in_file(path)?.len());
        if needed > found as f64 {
            return Err(Error::in_file(
                path,
                format!("is cut short: {found} bytes, but its data take {needed}"),
            ));
        }
    }
    Ok(file)
}

/// The names in a variable of strings or of rows of characters.
pub fn texts(variable: &Variable) -> Option<Vec<String>> {
    let shape: Vec<usize> = variable.dimensions().iter().map(|dimension| dimension.len()).collect();
    if shape.iter().map(|&length| length as f64).product::<f64>() > MAX_CHARACTERS {
        return None;
    }
    match (variable.vartype(), &shape[..]) {
        (NcVariableType::String, []) => Some(vec![variable.get_string(..).ok()?]),
        (NcVariableType::String, &[count]) => (0..count).map(|at| variable.get_string([at]).ok()).collect(),
        (NcVariableType::Char, &[width] | &[_, width]) => {
            let name = |row: &[u8]| String::from_utf8_lossy(row).trim_end_matches(['\0', ' ']).into();
            Some(variable.get_raw_values(..).ok()?.chunks(width.max(1)).map(name).collect())
        }
        _ => None,
    }
}
