//! Makes room for a variable's rows in a closed netCDF file, and finds where they lie, so that other processes can write
//! them without HDF5. A chunk holds whole rows, and is plain numbers or one row from `deflate_row`.

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::path::Path;

use serde::{Deserialize, Serialize};

const DEFAULT_PROPERTIES: i64 = 0;
const NO_ADDRESS: u64 = u64::MAX;

// The crate `hdf5` has none of these.
unsafe extern "C" {
    fn H5Dwrite_chunk(
        dataset: i64,
        transfer: i64,
        skipped_filters: u32,
        corner: *const u64,
        length: usize,
        bytes: *const c_void,
    ) -> c_int;
    fn H5Dget_chunk_info_by_coord(
        dataset: i64,
        corner: *const u64,
        skipped_filters: *mut u32,
        address: *mut u64,
        length: *mut u64,
    ) -> c_int;
    fn H5Fget_vfd_handle(file: i64, access: i64, handle: *mut *mut c_void) -> c_int;
}

/// A variable whose rows need room.
pub struct Reservation {
    pub name: String,
    /// How many of the first dimensions count the rows.
    pub row_dimensions: usize,
    /// The bytes of each row, if they are deflated.
    pub deflated_bytes: Option<Vec<usize>>,
}

/// Where a variable's rows lie in the file.
#[derive(Serialize, Deserialize)]
pub struct RowPlaces {
    pub rows: usize,
    /// The values of one row.
    pub row_length: usize,
    pub value_bytes: usize,
    pub is_single: bool,
    /// The room of all rows.
    pub bytes: u64,
    /// The first row and the offset in the file of each chunk.
    chunks: Vec<(usize, u64)>,
}

impl RowPlaces {
    /// The offset of `row` in the file, and the number of rows that lie end to end from there.
    pub fn locate(&self, row: usize) -> (u64, usize) {
        assert!(row < self.rows, "row {row} of {}", self.rows);
        let next = self.chunks.partition_point(|&(first, _)| first <= row);
        let (first, offset) = self.chunks[next - 1];
        let end = self.chunks.get(next).map_or(self.rows, |&(first, _)| first);
        (offset + ((row - first) * self.row_length * self.value_bytes) as u64, end - row)
    }
}

struct Chunk {
    corner: Vec<u64>,
    first_row: usize,
    bytes: usize,
}

/// Each variable comes with the shape that netCDF gives it. The room reads as zeros until it is written.
pub(super) fn reserve(path: &Path, variables: &[(&Reservation, Vec<usize>)]) -> hdf5::Result<Vec<RowPlaces>> {
    let file = keeping_metadata_in_memory().open_rw(path)?;
    let mut chunked = Vec::new();
    for (variable, shape) in variables {
        let dataset = file.dataset(&variable.name)?;
        if dataset.shape() != *shape {
            dataset.resize(&shape[..])?;
        }
        chunked.push((chunks_of(&dataset, variable)?, dataset));
    }
    let zeros =
        vec![0; chunked.iter().flat_map(|(chunks, _)| chunks).map(|chunk| chunk.bytes).max().unwrap_or(0)];
    discarding_writes(&file, || {
        chunked.iter().try_for_each(|(chunks, dataset)| {
            chunks.iter().try_for_each(|chunk| write_chunk(dataset, &chunk.corner, &zeros[..chunk.bytes]))
        })
    })?;
    let chunks: Vec<Vec<Chunk>> = chunked.into_iter().map(|(chunks, _)| chunks).collect();
    file.flush()?;
    file.close()?;

    // The offsets come from the index as it is on the disk, which shows that none of it was discarded.
    let file = hdf5::File::open(path)?;
    let places = variables.iter().zip(chunks).map(|((variable, shape), chunks)| {
        let dataset = file.dataset(&variable.name)?;
        let ((counting, within), kind) = (shape.split_at(variable.row_dimensions), dataset.dtype()?);
        let place = |chunk: &Chunk| Ok((chunk.first_row, offset_of(&dataset, chunk)?));
        Ok(RowPlaces {
            rows: counting.iter().product(),
            row_length: within.iter().product(),
            value_bytes: kind.size(),
            is_single: kind.is::<f32>(),
            bytes: chunks.iter().map(|chunk| chunk.bytes as u64).sum(),
            chunks: chunks.iter().map(place).collect::<hdf5::Result<_>>()?,
        })
    });
    places.collect()
}

/// In the order of their rows. A chunk spans several entries only of the last dimension that counts rows.
fn chunks_of(dataset: &hdf5::Dataset, variable: &Reservation) -> hdf5::Result<Vec<Chunk>> {
    let (shape, last) = (dataset.shape(), variable.row_dimensions - 1);
    let Some(extent) = dataset.chunk().filter(|_| !shape.contains(&0)) else { return Ok(Vec::new()) };
    let plain_bytes = extent.iter().product::<usize>() * dataset.dtype()?.size();
    let rows = 0..shape[..=last].iter().product();
    let chunk = |first_row: usize| {
        let (mut corner, mut rest) = (vec![0; shape.len()], first_row);
        for dimension in (0..=last).rev() {
            corner[dimension] = (rest % shape[dimension]) as u64;
            rest /= shape[dimension];
        }
        let bytes = variable.deflated_bytes.as_ref().map_or(plain_bytes, |bytes| bytes[first_row]);
        Chunk { corner, first_row, bytes }
    };
    Ok(rows.filter(|row| (row % shape[last]).is_multiple_of(extent[last])).map(chunk).collect())
}

/// A file opened so writes nothing but the values of its variables until it is flushed.
fn keeping_metadata_in_memory() -> hdf5::FileBuilder {
    use hdf5::file::{CacheDecreaseMode, CacheIncreaseMode, FlashIncreaseMode, MetadataCacheConfig};
    let cache = MetadataCacheConfig {
        evictions_enabled: false,
        incr_mode: CacheIncreaseMode::Off,
        flash_incr_mode: FlashIncreaseMode::Off,
        decr_mode: CacheDecreaseMode::Off,
        ..MetadataCacheConfig::default()
    };
    let mut options = hdf5::File::with_options();
    options.with_fapl(|list| list.sec2().mdc_config(&cache));
    options
}

/// HDF5 gives a chunk its room only by writing it. During `write` its descriptor therefore leads to /dev/null.
fn discarding_writes(file: &hdf5::File, write: impl FnOnce() -> hdf5::Result<()>) -> hdf5::Result<()> {
    let failed = |cause: std::io::Error| hdf5::Error::from(cause.to_string());
    let mut handle = std::ptr::null_mut();
    // SAFETY: the file is open, and `sync` holds the library's lock.
    hdf5::h5check(hdf5::sync::sync(|| unsafe {
        H5Fget_vfd_handle(file.id(), DEFAULT_PROPERTIES, &mut handle)
    }))?;
    // SAFETY: the handle of the driver `sec2` points to its descriptor, which stays open as long as `file`.
    let descriptor = unsafe { BorrowedFd::borrow_raw(*handle.cast::<c_int>()) };
    let lead_to = |target: &File| {
        // SAFETY: both descriptors are open, and no other thread uses this file.
        let status = unsafe { libc::dup2(target.as_raw_fd(), descriptor.as_raw_fd()) };
        if status < 0 { Err(failed(std::io::Error::last_os_error())) } else { Ok(()) }
    };
    let real = File::from(descriptor.try_clone_to_owned().map_err(failed)?);
    lead_to(&File::options().write(true).open("/dev/null").map_err(failed)?)?;
    let outcome = write();
    lead_to(&real).and(outcome)?;
    real.set_len(file.size()).map_err(failed)
}

fn write_chunk(dataset: &hdf5::Dataset, corner: &[u64], bytes: &[u8]) -> hdf5::Result<()> {
    // SAFETY: the dataset is open, `corner` has an entry for each of its dimensions, and `sync` holds the library's lock.
    let status = hdf5::sync::sync(|| unsafe {
        H5Dwrite_chunk(
            dataset.id(),
            DEFAULT_PROPERTIES,
            0,
            corner.as_ptr(),
            bytes.len(),
            bytes.as_ptr().cast(),
        )
    });
    hdf5::h5check(status).map(drop)
}

fn offset_of(dataset: &hdf5::Dataset, chunk: &Chunk) -> hdf5::Result<u64> {
    let (mut skipped_filters, mut offset, mut length) = (0, NO_ADDRESS, 0);
    // SAFETY: as in `write_chunk`, and the other pointers are valid places for the answers.
    hdf5::h5check(hdf5::sync::sync(|| unsafe {
        H5Dget_chunk_info_by_coord(
            dataset.id(),
            chunk.corner.as_ptr(),
            &mut skipped_filters,
            &mut offset,
            &mut length,
        )
    }))?;
    if offset == NO_ADDRESS || length != chunk.bytes as u64 {
        return Err(format!("{} has no room for row {}", dataset.name(), chunk.first_row).into());
    }
    Ok(offset)
}
