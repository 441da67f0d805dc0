//! Writes netCDF-4 files that follow the CF conventions.
//!
//! A name with a slash, such as `posterior/uplift_rate`, is in a group.

use std::path::Path;

use netcdf::types::{FloatType, IntType, NcVariableType};
use netcdf::{AttributeValue, FileMut, NcTypeDescriptor, VariableMut};

use super::atomic::PendingFile;
use super::reserved_rows::{self, Reservation, RowPlaces};
use super::version::FORMAT_VERSION;
use crate::earth::grid::Grid;
use crate::earth::time::{Span, TIME_UNITS};
use crate::error::Result;

const BOUNDS_DIMENSION: &str = "bounds";
/// Values in a compressed chunk, unless one row has more.
const CHUNK_VALUES: usize = 1 << 16;
/// The most bytes in a chunk of plain rows, unless one row has more. Finding all chunks takes a time that grows as the
/// square of their number, while a reader of one row may have to read its whole chunk.
const CHUNK_BYTES: usize = 1 << 18;
const MISSING_INTEGER: i32 = -2_147_483_647;

/// What a variable is. Values are converted to its type, 64-bit floating point unless changed.
#[derive(Clone)]
pub struct Variable {
    name: String,
    dimensions: Vec<String>,
    attributes: Vec<(String, AttributeValue)>,
    stored_as: NcVariableType,
    has_missing: bool,
    storage: Storage,
    /// How many of the first dimensions count the rows.
    row_dimensions: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Storage {
    Plain,
    Compressed,
    ChunksOfRows,
    DeflatedRows,
}

impl Variable {
    /// `units` are spelt as UDUNITS has them, "1" for a pure number. Empty texts are left out.
    pub fn new(name: &str, dimensions: &[&str], units: &str, long_name: &str) -> Self {
        let texts =
            [("long_name", long_name), ("units", units)].into_iter().filter(|(_, text)| !text.is_empty());
        Self {
            name: name.into(),
            dimensions: dimensions.iter().map(|&name| name.into()).collect(),
            attributes: texts.map(|(key, text)| (key.into(), text.into())).collect(),
            stored_as: NcVariableType::Float(FloatType::F64),
            has_missing: false,
            storage: Storage::Plain,
            row_dimensions: 1,
        }
    }

    pub fn attribute(mut self, name: &str, value: impl Into<AttributeValue>) -> Self {
        self.attributes.push((name.into(), value.into()));
        self
    }

    /// A name from the CF table.
    pub fn standard_name(self, name: &str) -> Self {
        self.attribute("standard_name", name)
    }

    /// Stores 32-bit floating point.
    pub fn single(self) -> Self {
        Self { stored_as: NcVariableType::Float(FloatType::F32), ..self }
    }

    /// Stores 32-bit integers.
    pub fn integer(self) -> Self {
        Self { stored_as: NcVariableType::Int(IntType::I32), ..self }
    }

    /// Stores 8-bit integers.
    pub fn byte(self) -> Self {
        Self { stored_as: NcVariableType::Int(IntType::I8), ..self }
    }

    /// Declares that NaN, and whatever is never written, is missing.
    pub fn with_missing(self) -> Self {
        Self { has_missing: true, ..self }
    }

    /// Deflates chunks of whole rows. Worth its time for values that repeat or are mostly missing.
    pub fn compressed(self) -> Self {
        Self { storage: Storage::Compressed, ..self }
    }

    /// For a variable that is split over the ranks: a row spans the last `count` dimensions, and not all but the first.
    pub fn with_rows_of(self, count: usize) -> Self {
        Self { row_dimensions: self.dimensions.len() - count, ..self }
    }

    /// Stores the variable so that [`NetcdfWriter::close_with_room_for`] can make room for its plain rows.
    pub fn in_chunks_of_rows(self) -> Self {
        Self { storage: Storage::ChunksOfRows, ..self }
    }

    /// The same for rows from `deflate_row`.
    pub fn in_deflated_rows(self) -> Self {
        Self { storage: Storage::DeflatedRows, ..self.single() }
    }

    pub fn reservation(&self) -> Reservation {
        Reservation { name: self.name.clone(), row_dimensions: self.row_dimensions, deflated_bytes: None }
    }

    /// The shape of a chunk, or `None` to leave that to the library.
    fn chunk(&self, variable: &netcdf::Variable) -> Option<Vec<usize>> {
        let mut chunk = shape(variable);
        if self.storage == Storage::Plain || chunk.is_empty() || chunk.contains(&0) {
            // One record a chunk, where the library would cut a record into tiles.
            let record = variable.dimensions().iter().position(netcdf::Dimension::is_unlimited)?;
            chunk[..=record].fill(1);
            return Some(chunk).filter(|chunk| chunk.iter().product::<usize>() > 2);
        }
        let last = self.row_dimensions - 1;
        let (rows, row_length) = (chunk[last], chunk[last + 1..].iter().product::<usize>());
        chunk[..last].fill(1);
        chunk[last] = match self.storage {
            Storage::Compressed => (CHUNK_VALUES / row_length).clamp(1, rows),
            // The last chunk takes its whole room, so all are made about equally full.
            Storage::ChunksOfRows => {
                rows.div_ceil(rows.div_ceil((CHUNK_BYTES / (row_length * self.stored_as.size())).max(1)))
            }
            Storage::Plain | Storage::DeflatedRows => 1,
        };
        Some(chunk)
    }

    fn add_to(&self, file: &mut FileMut) -> netcdf::Result<()> {
        add_group_of(file, &self.name)?;
        let dimensions: Vec<&str> = self.dimensions.iter().map(String::as_str).collect();
        let mut variable = file.add_variable_with_type(&self.name, &dimensions, &self.stored_as)?;
        if let Some(chunk) = self.chunk(&variable) {
            variable.set_chunking(&chunk)?;
            if matches!(self.storage, Storage::Compressed | Storage::DeflatedRows) {
                variable.set_compression(1, true)?;
            }
        }
        match self.stored_as {
            NcVariableType::Float(FloatType::F64) if self.has_missing => variable.set_fill_value(f64::NAN)?,
            NcVariableType::Float(FloatType::F32) if self.has_missing => variable.set_fill_value(f32::NAN)?,
            NcVariableType::Int(_) if self.has_missing => variable.set_fill_value(MISSING_INTEGER)?,
            _ => {}
        }
        for (name, value) in &self.attributes {
            variable.put_attribute(name, without_nul(value.clone()))?;
        }
        Ok(())
    }
}

/// A file that gets its name at `finish`, and is removed if dropped before.
pub struct NetcdfWriter {
    /// `None` also between `close_with_room_for` and `reopen`.
    file: Option<FileMut>,
    /// `None` for an inert writer.
    pending: Option<PendingFile>,
}

impl NetcdfWriter {
    pub fn create(path: &Path, title: &str) -> Result<Self> {
        // Starts HDF5 without its exit handler, which crashes on a file that a full disk left open.
        // Each thread must also be told not to print the errors that netCDF provokes on purpose.
        hdf5::silence_errors(true);
        let pending = PendingFile::new(path)?;
        let file = netcdf::create(pending.path()).map_err(|cause| pending.failure(cause))?;
        let mut writer = Self { file: Some(file), pending: Some(pending) };
        let program = concat!("geomass ", env!("CARGO_PKG_VERSION"));
        let now = chrono::Utc::now().format("%Y-%m-%dT%H:%M:%SZ");
        writer.attribute("Conventions", "CF-1.8")?;
        writer.attribute("title", title)?;
        writer.attribute("source", program)?;
        writer.attribute("history", format!("{now} written by {program}"))?;
        writer.attribute("format_version", FORMAT_VERSION)?;
        writer.attribute("geomass_version", env!("CARGO_PKG_VERSION"))?;
        Ok(writer)
    }

    /// A writer that ignores every call, so that all ranks can run the same code.
    pub fn inert() -> Self {
        Self { file: None, pending: None }
    }

    /// A global attribute, or a group's.
    pub fn attribute(&mut self, name: &str, value: impl Into<AttributeValue>) -> Result<()> {
        self.edit(name, |file| {
            add_group_of(file, name)?;
            file.add_attribute(name, without_nul(value.into())).map(drop)
        })
    }

    pub fn dimension(&mut self, name: &str, length: usize) -> Result<()> {
        self.edit(name, |file| {
            add_group_of(file, name)?;
            file.add_dimension(name, length).map(drop)
        })
    }

    /// The dimension `bounds`, of length 2, which the cell edges of every axis share.
    pub fn bounds_dimension(&mut self) -> Result<()> {
        match &self.file {
            Some(file) if file.dimension(BOUNDS_DIMENSION).is_none() => self.dimension(BOUNDS_DIMENSION, 2),
            _ => Ok(()),
        }
    }

    /// The dimension `time` with its mid-points, and `time_bounds`.
    pub fn time_axis(&mut self, spans: &[Span]) -> Result<()> {
        self.dimension("time", spans.len())?;
        self.put_times(spans)
    }

    /// As [`Self::time_axis`], but unlimited: CF wants time after axes such as mascons or sites, unless it is
    /// the record dimension.
    pub fn record_time_axis(&mut self, spans: &[Span]) -> Result<()> {
        self.edit("time", |file| file.add_unlimited_dimension("time").map(drop))?;
        self.put_times(spans)
    }

    fn put_times(&mut self, spans: &[Span]) -> Result<()> {
        let time = Variable::new("time", &["time"], TIME_UNITS, "mid-point of the span")
            .standard_name("time")
            .attribute("calendar", "standard")
            .attribute("axis", "T");
        let middles: Vec<f64> = spans.iter().map(|span| span.mid()).collect();
        let bounds: Vec<[f64; 2]> = spans.iter().map(|span| [span.start, span.end]).collect();
        self.put_axis(time, &middles, &bounds)
    }

    /// The dimension `lat` with its centres, and `lat_bounds` unless `bounds` is empty.
    pub fn latitude_axis(&mut self, centres_deg: &[f64], bounds_deg: &[[f64; 2]]) -> Result<()> {
        let latitude = Variable::new("lat", &["lat"], "degrees_north", "latitude");
        self.axis(latitude.standard_name("latitude").attribute("axis", "Y"), centres_deg, bounds_deg)
    }

    /// The dimension `lon` with its centres, and `lon_bounds` unless `bounds` is empty.
    pub fn longitude_axis(&mut self, centres_deg: &[f64], bounds_deg: &[[f64; 2]]) -> Result<()> {
        let longitude = Variable::new("lon", &["lon"], "degrees_east", "longitude");
        self.axis(longitude.standard_name("longitude").attribute("axis", "X"), centres_deg, bounds_deg)
    }

    /// The dimensions `lat` and `lon`, with their bounds, of a grid from [`Grid::global`].
    pub fn global_axes(&mut self, grid: &Grid) -> Result<()> {
        let rows: Vec<[f64; 2]> = grid.rings.iter().map(|ring| [ring.south_deg, ring.north_deg]).collect();
        let columns: Vec<[f64; 2]> =
            grid.cells().take(grid.rings[0].cells).map(|cell| [cell.west, cell.east]).collect();
        let centres = |edges: &[[f64; 2]]| Vec::from_iter(edges.iter().map(|[low, high]| 0.5 * (low + high)));
        self.latitude_axis(&centres(&rows), &rows)?;
        self.longitude_axis(&centres(&columns), &columns)
    }

    /// A dimension whose coordinate counts from 0.
    pub fn index_axis(&mut self, name: &str, long_name: &str, length: usize) -> Result<()> {
        self.dimension(name, length)?;
        let stem = name.rsplit('/').next().unwrap_or(name);
        self.put(Variable::new(name, &[stem], "1", long_name).integer(), &Vec::from_iter(0..length as i32))
    }

    fn axis(&mut self, coordinate: Variable, centres: &[f64], bounds: &[[f64; 2]]) -> Result<()> {
        self.dimension(&coordinate.name, centres.len())?;
        self.put_axis(coordinate, centres, bounds)
    }

    fn put_axis(&mut self, coordinate: Variable, centres: &[f64], bounds: &[[f64; 2]]) -> Result<()> {
        let name = coordinate.name.clone();
        if bounds.is_empty() {
            return self.put(coordinate, centres);
        }
        let bounds_name = format!("{name}_bounds");
        self.bounds_dimension()?;
        self.define(coordinate.attribute("bounds", bounds_name.as_str()))?;
        self.write_slab(&name, &[0], &[centres.len()], centres)?;
        self.put(Variable::new(&bounds_name, &[&name, BOUNDS_DIMENSION], "", ""), bounds.as_flattened())
    }

    pub fn define(&mut self, variable: Variable) -> Result<()> {
        self.edit(&variable.name, |file| variable.add_to(file))
    }

    /// Defines a variable and writes all of it, last dimension fastest.
    pub fn put<T: NcTypeDescriptor>(&mut self, variable: Variable, values: &[T]) -> Result<()> {
        self.edit(&variable.name, |file| {
            variable.add_to(file)?;
            let mut target = find(file, &variable.name)?;
            assert_eq!(target.len(), values.len(), "the length of {}", variable.name);
            if values.is_empty() { Ok(()) } else { target.put_values(values, ..) }
        })
    }

    /// Writes consecutive entries of the first dimension.
    pub fn write_rows<T: NcTypeDescriptor>(
        &mut self,
        name: &str,
        first_row: usize,
        values: &[T],
    ) -> Result<()> {
        let mut count = self.shape(name);
        if count.is_empty() || values.is_empty() {
            return Ok(());
        }
        count[0] = values.len() / count[1..].iter().product::<usize>();
        let mut start = vec![0; count.len()];
        start[0] = first_row;
        self.write_slab(name, &start, &count, values)
    }

    pub fn write_slab<T: NcTypeDescriptor>(
        &mut self,
        name: &str,
        start: &[usize],
        count: &[usize],
        values: &[T],
    ) -> Result<()> {
        self.edit(name, |file| find(file, name)?.put_values(values, (start, count)))?;
        self.pending.iter_mut().for_each(|pending| pending.note_written(size_of_val(values)));
        Ok(())
    }

    /// A text for each entry of a dimension. CF wants `name` to differ from the dimension's.
    pub fn labels(
        &mut self,
        name: &str,
        dimension: &str,
        long_name: &str,
        labels: &[impl AsRef<str>],
    ) -> Result<()> {
        self.edit(name, |file| {
            let mut variable = file.add_string_variable(name, &[dimension])?;
            variable.put_attribute("long_name", long_name)?;
            let mut labels = labels.iter().enumerate();
            labels
                .try_for_each(|(index, label)| variable.put_string(&label.as_ref().replace('\0', " "), index))
        })
    }

    /// The lengths of a defined variable's dimensions; empty for an inert writer.
    pub fn shape(&self, name: &str) -> Vec<usize> {
        let defined = |file: &FileMut| shape(&file.variable(name).expect("the variable is defined"));
        self.file.as_ref().map(defined).unwrap_or_default()
    }

    /// Closes the file with room for the rows of defined variables, which others may then write at `temporary_path`.
    pub fn close_with_room_for(&mut self, variables: &[Reservation]) -> Result<Vec<RowPlaces>> {
        let shaped = Vec::from_iter(variables.iter().map(|variable| (variable, self.shape(&variable.name))));
        let (Some(file), Some(pending)) = (self.file.take(), &self.pending) else { return Ok(Vec::new()) };
        file.close().map_err(|cause| pending.failure(cause))?;
        reserved_rows::reserve(pending.path(), &shaped).map_err(|cause| pending.failure(cause))
    }

    /// Where the file lies until it gets its name.
    pub fn temporary_path(&self) -> Option<&Path> {
        self.pending.as_ref().map(PendingFile::path)
    }

    /// Goes on after `close_with_room_for`.
    pub fn reopen(&mut self) -> Result<()> {
        let Some(pending) = &self.pending else { return Ok(()) };
        self.file = Some(netcdf::append(pending.path()).map_err(|cause| pending.failure(cause))?);
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        let Some(pending) = self.pending else { return Ok(()) };
        self.file.expect("the file is open").close().map_err(|cause| pending.failure(cause))?;
        pending.commit()
    }

    fn edit(&mut self, name: &str, change: impl FnOnce(&mut FileMut) -> netcdf::Result<()>) -> Result<()> {
        let Some(pending) = &self.pending else { return Ok(()) };
        let file = self.file.as_mut().expect("the file is open");
        change(file).map_err(|cause| pending.failure(format_args!("{name}: {cause}")))
    }
}

fn find<'a>(file: &'a mut FileMut, name: &str) -> netcdf::Result<VariableMut<'a>> {
    file.variable_mut(name).ok_or_else(|| netcdf::Error::NotFound(name.into()))
}

fn shape(variable: &netcdf::Variable) -> Vec<usize> {
    variable.dimensions().iter().map(netcdf::Dimension::len).collect()
}

fn add_group_of(file: &mut FileMut, name: &str) -> netcdf::Result<()> {
    match name.split_once('/') {
        Some((group, _)) if file.group(group)?.is_none() => file.add_group(group).map(drop),
        _ => Ok(()),
    }
}

/// C strings end at a NUL.
fn without_nul(value: AttributeValue) -> AttributeValue {
    match value {
        AttributeValue::Str(text) => text.replace('\0', " ").into(),
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_groups_and_missing_values_read_back() -> Result<()> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("größe test.nc");
        let mut writer = NetcdfWriter::create(&path, "test")?;
        writer.time_axis(&[Span::new(0.0, 10.0), Span::new(10.0, 30.0), Span::new(30.0, 31.0)])?;
        writer.latitude_axis(&[0.5, 1.5], &[[0.0, 1.0], [1.0, 2.0]])?;
        writer.define(
            Variable::new("snow", &["time", "lat"], "mm", "snow").single().with_missing().compressed(),
        )?;
        writer.write_rows("snow", 1, &[1.0, 2.0, 3.0, 4.0])?;
        writer.index_axis("posterior/chain", "chain", 2)?;
        writer.put(Variable::new("posterior/rate", &["chain", "lat"], "1", "rate"), &[5.0, 6.0, 7.0, 8.0])?;
        writer.put(Variable::new("scalar", &[], "1", "scalar"), &[9.0])?;
        writer.labels("band", "lat", "band", &["équateur", "north"])?;
        assert!(!path.exists());
        writer.finish()?;

        let file = netcdf::open(&path).unwrap();
        let read = |name| file.variable(name).unwrap().get_values::<f64, _>(..).unwrap();
        assert_eq!(read("time"), [5.0, 20.0, 30.5]);
        assert_eq!(read("time_bounds")[2..4], [10.0, 30.0]);
        assert!(read("snow")[..2].iter().all(|value| value.is_nan()));
        assert_eq!(read("snow")[2..], [1.0, 2.0, 3.0, 4.0]);
        assert_eq!(read("posterior/rate"), [5.0, 6.0, 7.0, 8.0]);
        assert_eq!(read("scalar"), [9.0]);
        assert_eq!(file.variable("band").unwrap().get_string(0).unwrap(), "équateur");
        Ok(())
    }
}
