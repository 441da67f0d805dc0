//! One variable in one file, read a block at a time.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use hdf5::{Hyperslab, SliceOrIndex};

use super::catalog::Held;
use super::file;
use super::header::{Header, Role, VariableInfo};
use super::packing::Packing;
use super::units::canonical;
use crate::error::{InFile, Result};

/// The slots and the bytes of HDF5's cache of unpacked chunks, which are those that netCDF asks for.
const CHUNK_CACHE: (usize, usize) = (4133, 16 << 20);

pub(super) struct Array {
    pub header: Arc<Header>,
    pub info: Arc<VariableInfo>,
    packing: Packing,
}

/// The file of a series that was last read stays open, with the library's cache of its chunks.
#[derive(Default)]
pub(super) struct LastOpen(Mutex<Option<(Arc<Header>, Source)>>);

enum Source {
    /// HDF5 opens one array of a netCDF-4 file many times faster than netCDF, which opens them all.
    Dataset(hdf5::Dataset),
    File(netcdf::File),
}

/// Unpacked values in the file's order.
pub(super) struct Block {
    pub values: Vec<f64>,
    /// The role and the length of each dimension.
    shape: Vec<(Role, usize)>,
}

impl Block {
    /// The distance between neighbours along the dimension of one of these roles; 0 if there is none.
    pub fn stride(&self, roles: &[Role]) -> usize {
        let position = self.shape.iter().position(|(role, length)| roles.contains(role) && *length > 1);
        position.map_or(0, |position| self.shape[position + 1..].iter().map(|(_, length)| length).product())
    }

    /// Fills the gaps of the first version from the later ones.
    fn merge_versions(&mut self) {
        let stride = self.stride(&[Role::Version]);
        let Some(&(_, count)) = self.shape.iter().find(|(role, _)| *role == Role::Version && stride > 0)
        else {
            return;
        };
        for versions in self.values.chunks_mut(stride * count) {
            for at in (0..stride * (count - 1)).rev() {
                if versions[at].is_nan() {
                    versions[at] = versions[at + stride];
                }
            }
        }
    }
}

impl Array {
    pub fn new((header, info): Held) -> Self {
        Self { packing: info.packing(), header, info }
    }

    /// Fails unless the values have the same units as those of `first`.
    pub fn check_units(&self, first: &Self) -> Result<()> {
        let (own, others) = (&self.info.units, &first.info.units);
        if own == others || canonical(own) == canonical(others) {
            return Ok(());
        }
        let (name, path) = (&self.info.name, first.header.path.display());
        Err(self.header.error(format!("{name} is in \"{own}\", but in \"{others}\" in {path}")))
    }

    /// `range` gives the part that is wanted of a dimension, or `None` for all of it.
    pub fn read(&self, last: &LastOpen, range: impl Fn(Role) -> Option<Range<usize>>) -> Result<Block> {
        let dimensions = &self.info.dimensions;
        let ranges: Vec<_> = dimensions
            .iter()
            .map(|dimension| {
                range(dimension.role).filter(|_| dimension.length > 1).unwrap_or(0..dimension.length)
            })
            .collect();
        let mut last = last.0.lock().expect("no reader panics");
        let source = match last.take() {
            Some((header, source)) if Arc::ptr_eq(&header, &self.header) => source,
            _ => self.open()?,
        };
        let mut values = self.read_from(&source, &ranges)?;
        *last = Some((self.header.clone(), source));
        self.packing.unpack(&mut values);
        let shape = dimensions.iter().zip(&ranges).map(|(dimension, range)| (dimension.role, range.len()));
        let mut block = Block { values, shape: shape.collect() };
        block.merge_versions();
        Ok(block)
    }

    fn open(&self) -> Result<Source> {
        hdf5::silence_errors(true);
        let mut options = hdf5::File::with_options();
        options.with_fapl(|list| list.chunk_cache(CHUNK_CACHE.0, CHUNK_CACHE.1, 0.75));
        let dataset = options.open(&self.header.path).and_then(|file| file.dataset(&self.info.name)).ok();
        // An array may be shorter than its unlimited dimension, and only netCDF knows to fill the rest.
        let lengths = self.info.dimensions.iter().map(|dimension| dimension.length);
        let is_renamed = self.info.dimensions.iter().any(|dimension| dimension.name == self.info.name);
        match dataset.filter(|dataset| !is_renamed && lengths.eq(dataset.shape())) {
            Some(dataset) => Ok(Source::Dataset(dataset)),
            None => file::open(&self.header.path).map(Source::File),
        }
    }

    fn read_from(&self, source: &Source, ranges: &[Range<usize>]) -> Result<Vec<f64>> {
        let (path, name) = (&self.header.path, &self.info.name);
        match source {
            Source::Dataset(dataset) => {
                let is_whole = ranges.iter().map(Range::len).eq(dataset.shape());
                let slices: Vec<SliceOrIndex> = ranges.iter().cloned().map(Into::into).collect();
                let array = if is_whole {
                    dataset.read_dyn::<f64>()
                } else {
                    dataset.read_slice(Hyperslab::from(slices))
                };
                let array =
                    array.map_err(|cause| self.header.error(format!("cannot read {name}: {cause}")))?;
                Ok(array.into_raw_vec_and_offset().0)
            }
            Source::File(file) => {
                let variable =
                    file.variable(name).ok_or_else(|| self.header.error(format!("no longer has {name}")))?;
                variable.get_values::<f64, _>(ranges).in_file(path)
            }
        }
    }
}
