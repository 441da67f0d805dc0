//! Rows of a netCDF variable that are deflated outside the library, so that all threads and ranks can share the work.

use std::ffi::{c_int, c_void};
use std::io::Write;
use std::path::Path;

use flate2::Compression;
use flate2::write::ZlibEncoder;

/// Level 1 has no Huffman codes of its own, and leaves maps half as large again.
const LEVEL: u32 = 2;
const DEFAULT_PROPERTIES: i64 = 0;

unsafe extern "C" {
    /// The crate `hdf5` has no way to write a chunk that is filtered already.
    fn H5Dwrite_chunk(
        dataset: i64,
        transfer: i64,
        skipped_filters: u32,
        offset: *const u64,
        length: usize,
        bytes: *const c_void,
    ) -> c_int;
}

/// One entry of a variable's first dimension, as HDF5's filters shuffle and deflate would leave it.
pub fn deflate_row(values: &[f32]) -> Vec<u8> {
    let mut shuffled = vec![0; size_of_val(values)];
    for (byte, plane) in shuffled.chunks_exact_mut(values.len().max(1)).enumerate() {
        plane.iter_mut().zip(values).for_each(|(target, value)| *target = value.to_ne_bytes()[byte]);
    }
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::new(LEVEL));
    encoder.write_all(&shuffled).and_then(|()| encoder.finish()).expect("writing to memory cannot fail")
}

/// All the rows of one variable, which netCDF has defined with one row a chunk.
pub(super) struct DeflatedRows {
    pub name: String,
    pub shape: Vec<usize>,
    pub rows: Vec<Vec<u8>>,
}

/// Puts the rows into a file that netCDF has closed.
pub(super) fn insert(path: &Path, variables: &[DeflatedRows]) -> hdf5::Result<()> {
    let file = super::hdf5_file::unbuffered().open_rw(path)?;
    for DeflatedRows { name, shape, rows } in variables {
        let dataset = file.dataset(name)?;
        if dataset.shape() != *shape {
            dataset.resize(&shape[..])?;
        }
        let mut offset = vec![0; shape.len()];
        for (row, bytes) in (0..).zip(rows) {
            offset[0] = row;
            // SAFETY: the dataset is open, `offset` has an entry for each of its dimensions, and `sync` holds the
            // library's lock.
            let status = hdf5::sync::sync(|| unsafe {
                H5Dwrite_chunk(
                    dataset.id(),
                    DEFAULT_PROPERTIES,
                    0,
                    offset.as_ptr(),
                    bytes.len(),
                    bytes.as_ptr().cast(),
                )
            });
            hdf5::h5check(status)?;
        }
    }
    file.flush()?;
    file.close()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::time::Span;
    use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
    use crate::formats::result_reader::ResultReader;

    #[test]
    fn the_library_reads_the_rows_back() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rows.nc");
        let values: Vec<f32> = (0..30).map(|at| (at as f32 - 7.0).powi(3) / 11.0).collect();
        let mut file = NetcdfWriter::create(&path, "").unwrap();
        file.record_time_axis(&[Span::new(0.0, 1.0), Span::new(1.0, 2.0), Span::new(2.0, 3.0)]).unwrap();
        file.dimension("x", 2).unwrap();
        file.dimension("y", 5).unwrap();
        let rows = values.chunks(10).map(deflate_row).collect();
        file.put_deflated(Variable::new("cube", &["time", "x", "y"], "1", ""), rows).unwrap();
        file.finish().unwrap();
        let found = ResultReader::open(&path).unwrap().shaped("cube", &[3, 2, 5]).unwrap();
        assert!(found.into_iter().eq(values.into_iter().map(f64::from)));
    }
}
