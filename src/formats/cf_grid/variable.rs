//! One gridded variable, which may be split over files by time, read a window at a time.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::array::{Array, LastOpen};
use super::attributes::Attributes;
use super::axes::FileAxis;
use super::catalog::Catalog;
use super::header::{Dimension, Layout, Role, VariableInfo};
use super::steps::FileSteps;
use super::time_axis::Step;
use super::units;
use crate::earth::axes::{GridAxes, Window};
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;

/// The most values in one read: a global grid of 1 arc minute has 233 million.
const MAX_VALUES: usize = 500_000_000;
/// `read_cells` takes this many values of its window at a time.
const BATCH_VALUES: usize = 1 << 22;
/// A window of up to this many cells is read whole, however few of them are wanted.
const SMALL_WINDOW: usize = if cfg!(test) { 1 } else { 4096 };
/// A larger one is split if it has over this many cells for each that is wanted. Tests split sooner.
const SPARSENESS: usize = if cfg!(test) { 1 } else { 16 };

pub struct GridVariable {
    pub name: String,
    /// As the file spells them; empty if it gives none.
    pub units: String,
    pub axes: GridAxes,
    /// In time order over all files. Empty without a time axis, and then step 0 is the one map. A `month`
    /// dimension of length 12 is given the months of 2002.
    pub steps: Vec<Step>,
    parts: Vec<Part>,
    /// For each step, its part and its index there.
    places: Vec<(usize, usize)>,
    last: LastOpen,
}

/// The variable's share of one file.
struct Part {
    array: Array,
    lat: Arc<PartAxis>,
    lon: Arc<PartAxis>,
    times: FileSteps,
}

/// An axis with the values that it was made from. Files that have the same values share it.
struct PartAxis {
    axis: FileAxis,
    centres: Arc<[f64]>,
    bounds: Option<Vec<f64>>,
}

impl GridVariable {
    /// Opens `name` in those of `paths` that hold it. Letter case is ignored.
    pub fn open(paths: &[impl AsRef<Path>], name: &str) -> Result<Self> {
        let catalog = Catalog::open(paths)?;
        Self::best_in(&catalog, |info| info.rank_among(&[name]))?.ok_or_else(|| catalog.missing_grid(&[name]))
    }

    /// Opens the first of `names` that any file holds, as a variable's name or its standard name.
    pub fn open_any(paths: &[impl AsRef<Path>], names: &[&str]) -> Result<Option<Self>> {
        Self::open_best(paths, |info| info.rank_among(names))
    }

    /// As [`Self::best_in`], for a caller that wants only one variable of the files.
    pub fn open_best(
        paths: &[impl AsRef<Path>],
        rank: impl Fn(&VariableInfo) -> Option<usize>,
    ) -> Result<Option<Self>> {
        if paths.is_empty() { Ok(None) } else { Self::best_in(&Catalog::open(paths)?, rank) }
    }

    /// Opens the gridded variable to which `rank` gives the lowest number.
    pub fn best_in(catalog: &Catalog, rank: impl Fn(&VariableInfo) -> Option<usize>) -> Result<Option<Self>> {
        let mut parts: Vec<Part> = Vec::new();
        for held in catalog.best(Layout::Grid, rank) {
            parts.push(Part::open(Array::new(held), parts.last())?);
        }
        FileSteps::keep_local_dates(parts.iter_mut().map(|part| (&*part.array.header, &mut part.times)));
        (!parts.is_empty()).then(|| Self::join(parts)).transpose()
    }

    fn join(parts: Vec<Part>) -> Result<Self> {
        let (first, axes) = (&parts[0], parts[0].axes());
        let (name, first_path) = (first.array.info.name.clone(), first.path().display());
        for part in &parts[1..] {
            part.array.check_units(&first.array)?;
            let is_shared = Arc::ptr_eq(&part.lat, &first.lat) && Arc::ptr_eq(&part.lon, &first.lon);
            let problem = if !is_shared && !part.axes().matches(&axes) {
                format!("is on another grid ({}) than in {first_path} ({axes})", part.axes())
            } else if part.times.steps.is_empty() != first.times.steps.is_empty() {
                format!("has a time axis in only one of this file and {first_path}")
            } else {
                continue;
            };
            return Err(Error::in_file(part.path(), format!("{name} {problem}")));
        }
        let mut places: Vec<_> =
            (0..parts.len()).flat_map(|p| (0..parts[p].times.steps.len()).map(move |i| (p, i))).collect();
        let step = |&(part, index): &(usize, usize)| parts[part].times.steps[index];
        places.sort_by(|a, b| step(a).time.total_cmp(&step(b).time));
        if let Some(pair) = places.windows(2).find(|pair| step(&pair[0]).time == step(&pair[1]).time) {
            let (date, other) = (Date::from_days(step(&pair[0]).time), parts[pair[0].0].path().display());
            return Err(Error::in_file(
                parts[pair[1].0].path(),
                format!("{name} repeats {date}, which {other} has"),
            ));
        }
        let steps = places.iter().map(step).collect();
        if places.is_empty() {
            places.push((0, 0));
            if parts.len() > 1 {
                assumed(first.path(), format!("its {name} is meant, although other files have one too"));
            }
        }
        let units = first.array.info.units.clone();
        Ok(Self { name, units, axes, steps, parts, places, last: LastOpen::default() })
    }

    /// The variable as its first file describes it.
    pub fn info(&self) -> &VariableInfo {
        &self.parts[0].array.info
    }

    /// The global attributes of its first file.
    pub fn globals(&self) -> &Attributes {
        &self.parts[0].array.header.globals
    }

    /// The file that holds a step, for messages.
    pub fn path(&self, step: usize) -> &Path {
        self.parts[self.places[step].0].path()
    }

    /// The factor that turns the values into mm of water.
    pub fn to_mm(&self) -> Result<f64> {
        units::water_height_to_mm(&self.units).ok_or_else(|| {
            let (name, units) = (&self.name, &self.units);
            let problem = match units.is_empty() {
                true => format!("{name} has no units; give it mm, cm, m or kg m-2, as `ncatted -a units,{name},c,c,mm` does"),
                false => format!("{name} is in \"{units}\", which is not mm, cm, m or kg m-2"),
            };
            Error::in_file(self.path(0), problem)
        })
    }

    /// The whole map of one step.
    pub fn read_step(&self, step: usize) -> Result<Vec<f64>> {
        self.read(step..step + 1, &self.axes.whole())
    }

    /// As [`Self::read_cells`], with NaN for the cells that are `None`.
    pub fn read_at(&self, steps: Range<usize>, cells: &[Option<usize>]) -> Result<Vec<f64>> {
        let present: Vec<usize> = cells.iter().flatten().copied().collect();
        let mut read = self.read_cells(steps.clone(), &present)?.into_iter();
        let places = steps.flat_map(|_| cells);
        Ok(places.map(|cell| cell.and_then(|_| read.next()).unwrap_or(f64::NAN)).collect())
    }

    /// Values by (step, cell) for some cells, reading only the windows around them.
    pub fn read_cells(&self, steps: Range<usize>, cells: &[usize]) -> Result<Vec<f64>> {
        let (window, width) = (self.axes.window_around(cells), self.axes.lon.len());
        if window.cells() > SMALL_WINDOW.max(SPARSENESS * cells.len()) {
            return self.read_halves(steps, cells, &window);
        }
        let place = |cell: &usize| {
            (cell / width - window.rows.start) * window.columns.len() + cell % width - window.columns.start
        };
        let places: Vec<usize> = cells.iter().map(place).collect();
        let size = window.cells().max(1);
        let batch = (BATCH_VALUES / size).max(1);
        let mut values = Vec::with_capacity(steps.len() * cells.len());
        for start in steps.clone().step_by(batch) {
            for map in self.read(start..steps.end.min(start + batch), &window)?.chunks(size) {
                values.extend(places.iter().map(|&place| map[place]));
            }
        }
        Ok(values)
    }

    /// Reads scattered cells as two groups, split across the longer side of their window.
    fn read_halves(&self, steps: Range<usize>, cells: &[usize], window: &Window) -> Result<Vec<f64>> {
        let width = self.axes.lon.len();
        let half = |cell: &usize| match window.rows.len() > window.columns.len() {
            true => usize::from(cell / width >= window.rows.start.midpoint(window.rows.end)),
            false => usize::from(cell % width >= window.columns.start.midpoint(window.columns.end)),
        };
        let (first, second): (Vec<usize>, Vec<usize>) = cells.iter().partition(|cell| half(cell) == 0);
        let mut halves = [self.read_cells(steps.clone(), &first)?, self.read_cells(steps.clone(), &second)?]
            .map(Vec::into_iter);
        Ok(steps.flat_map(|_| cells).filter_map(|cell| halves[half(cell)].next()).collect())
    }

    /// Values by (step, row, column).
    pub fn read(&self, steps: Range<usize>, window: &Window) -> Result<Vec<f64>> {
        let count = steps.len().saturating_mul(window.cells());
        if count > MAX_VALUES {
            let problem =
                format!("{count} values of {} at once are past the limit of {MAX_VALUES}", self.name);
            return Err(Error::in_file(self.path(0), problem));
        }
        let mut values = Vec::with_capacity(count);
        if count == 0 {
            return Ok(values);
        }
        for run in self.places[steps].chunk_by(|a, b| *b == (a.0, a.1 + 1)) {
            let (part, first) = run[0];
            self.parts[part].read(&self.last, first..first + run.len(), window, &mut values)?;
        }
        Ok(values)
    }
}

impl Part {
    fn open(array: Array, previous: Option<&Self>) -> Result<Self> {
        let (header, info) = (&array.header, &array.info);
        let (mut lat, mut lon, mut times) = (None, None, None);
        for dimension in &info.dimensions {
            let (label, length) = (&dimension.name, dimension.length);
            match (dimension.role, header.coordinate(label, Role::Time)) {
                (Role::Latitude, _) if lat.is_none() => {
                    lat = Some(PartAxis::read(&array, dimension, previous.map(|part| &part.lat))?);
                }
                (Role::Longitude, _) if lon.is_none() => {
                    lon = Some(PartAxis::read(&array, dimension, previous.map(|part| &part.lon))?);
                }
                (Role::Time, Some(time)) if times.is_none() => times = Some(FileSteps::read(header, time)?),
                (Role::Month, _) if times.is_none() => {
                    let middle = |month: u8| Step { time: 15.0 + 30.4 * f64::from(month), bounds: None };
                    times = Some(FileSteps::in_utc((0..12).map(middle).collect()));
                }
                (Role::Version, _) if length > 0 => {}
                (Role::Other | Role::Site, _) if length == 1 => {}
                _ => {
                    return Err(header.error(format!(
                        "dimension {label} of {}: has length {length}; a grid has one latitude, longitude and time \
                         only, so choose one {label}, as `ncks -d {label},0` does",
                        info.name
                    )));
                }
            }
        }
        // A file of one step often keeps its time beside the map, not as a dimension of it.
        let times =
            times.or_else(|| FileSteps::read(header, header.lone(Role::Time)?).ok()).unwrap_or_default();
        let (lat, lon) = lat.zip(lon).ok_or_else(|| header.error(format!("{} is not a grid", info.name)))?;
        Ok(Self { array, lat, lon, times })
    }

    fn path(&self) -> &Path {
        &self.array.header.path
    }

    fn axes(&self) -> GridAxes {
        GridAxes { lat: self.lat.axis.axis.clone(), lon: self.lon.axis.axis.clone() }
    }

    fn read(
        &self,
        last: &LastOpen,
        steps: Range<usize>,
        window: &Window,
        values: &mut Vec<f64>,
    ) -> Result<()> {
        let (lat, lon) = (&self.lat.axis, &self.lon.axis);
        let stored = |axis: &FileAxis, range: &Range<usize>| {
            if axis.falling { axis.stored - range.end..axis.stored - range.start } else { range.clone() }
        };
        let block = self.array.read(last, |role| match role {
            Role::Latitude => Some(stored(lat, &window.rows)),
            Role::Longitude => Some(stored(lon, &window.columns)),
            Role::Time | Role::Month => Some(steps.clone()),
            Role::Site | Role::Version | Role::Other => None,
        })?;
        let offsets = |axis: &FileAxis, count: usize, stride: usize| -> Vec<usize> {
            (0..count).map(|i| stride * if axis.falling { count - 1 - i } else { i }).collect()
        };
        let rows = offsets(lat, window.rows.len(), block.stride(&[Role::Latitude]));
        let columns = offsets(lon, window.columns.len(), block.stride(&[Role::Longitude]));
        let step_stride = block.stride(&[Role::Time, Role::Month]);
        for step in 0..steps.len() {
            for row in &rows {
                values.extend(columns.iter().map(|column| block.values[step * step_stride + row + column]));
            }
        }
        Ok(())
    }
}

impl PartAxis {
    fn read(array: &Array, dimension: &Dimension, previous: Option<&Arc<Self>>) -> Result<Arc<Self>> {
        let (header, name) = (&array.header, &array.info.name);
        let fault =
            |problem: String| header.error(format!("dimension {} of {name}: {problem}", dimension.name));
        let coordinate =
            header.coordinate(&dimension.name, dimension.role).expect("its role came from its coordinate");
        let (centres, bounds) = (header.values(coordinate)?, header.bounds(coordinate)?);
        if let Some(same) = previous.filter(|other| other.centres == centres && other.bounds == bounds) {
            return Ok(same.clone());
        }
        if ["m", "km", "rad", "radian", "radians"].contains(&units::canonical(&coordinate.units).as_str()) {
            return Err(fault(format!("is in {}, but a grid must be in degrees", coordinate.units)));
        }
        if centres.len() == 1 && bounds.is_none() {
            assumed(&header.path, format!("its one cell along {} is 0.5 degrees wide", dimension.name));
        }
        let build = if dimension.role == Role::Latitude { FileAxis::latitude } else { FileAxis::longitude };
        let axis = build(centres.to_vec(), bounds.clone()).map_err(fault)?;
        Ok(Arc::new(Self { axis, centres, bounds }))
    }
}
