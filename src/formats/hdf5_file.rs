//! What the readers and writers of plain HDF5 files share.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result};

const SIGNATURE: [u8; 8] = *b"\x89HDF\r\n\x1a\n";

pub fn is_hdf5(path: &Path) -> bool {
    let mut start = [0; 8];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == SIGNATURE
}

/// The options for a new file. HDF5 would keep small writes in a buffer until their array is dropped,
/// where a full disk goes unreported and leaves zeros in a file that looks whole.
pub fn unbuffered() -> hdf5::FileBuilder {
    let mut options = hdf5::File::with_options();
    options.with_fapl(|list| list.sieve_buf_size(0));
    options
}

pub fn open(path: &Path) -> Result<hdf5::File> {
    hdf5::File::open(path).map_err(|cause| {
        Error::in_file(path, format!("the HDF5 file is cut off, damaged or locked ({cause})"))
    })
}

/// A global attribute that, if it is there, must be one finite number.
pub fn number(file: &hdf5::File, path: &Path, name: &str) -> Result<Option<f64>> {
    match file.attr(name).map(|attribute| attribute.read_raw::<f64>()) {
        Err(_) => Ok(None),
        Ok(Ok(values)) if values.len() == 1 && values[0].is_finite() => Ok(Some(values[0])),
        Ok(_) => Err(Error::in_file(path, format!("the attribute {name} is not a number"))),
    }
}
