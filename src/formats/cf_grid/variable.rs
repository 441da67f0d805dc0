//! One gridded variable, which may be split over files by time, read a window at a time.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::axes::{FileAxis, GridAxes, Window};
use super::file::{self, Packing, Role, VariableInfo, list_variables};
use super::time_axis::{Step, TimeUnits};
use super::units;
use crate::earth::time::{Date, Span};
use crate::error::{Error, InFile, Result};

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
    /// The part last read stays open, with the library's cache of its chunks.
    open: Mutex<Option<(usize, netcdf::File)>>,
}

/// The variable's share of one file.
struct Part {
    path: PathBuf,
    roles: Vec<Role>,
    lat: FileAxis,
    lon: FileAxis,
    units: String,
    packing: Packing,
    steps: Vec<Step>,
}

impl GridVariable {
    /// Opens `name` in those of `paths` that hold it. Letter case is ignored.
    pub fn open(paths: &[impl AsRef<Path>], name: &str) -> Result<Self> {
        Self::open_any(paths, &[name])?.ok_or_else(|| missing_variable(paths, &[name]))
    }

    /// Opens the first of `names` that any file holds, as a variable's name or its standard name.
    pub fn open_any(paths: &[impl AsRef<Path>], names: &[&str]) -> Result<Option<Self>> {
        let rank = |info: &VariableInfo| {
            let named = names.iter().position(|name| info.name.eq_ignore_ascii_case(name));
            let standard = names.iter().position(|name| info.standard_name.as_deref() == Some(name));
            named.or(standard.map(|position| position + names.len()))
        };
        Self::open_best(paths, rank)
    }

    /// Opens the variable to which `rank` gives the lowest number.
    pub fn open_best(
        paths: &[impl AsRef<Path>],
        rank: impl Fn(&VariableInfo) -> Option<usize>,
    ) -> Result<Option<Self>> {
        let lists = paths.iter().map(|path| list_variables(path.as_ref())).collect::<Result<Vec<_>>>()?;
        let ranked = lists.iter().flatten().filter_map(|info| Some((rank(info)?, &info.name)));
        let Some((_, name)) = ranked.min_by_key(|(rank, _)| *rank) else { return Ok(None) };
        let holders = paths.iter().zip(&lists).filter(|(_, list)| list.iter().any(|info| info.name == *name));
        let parts = holders.map(|(path, _)| Part::open(path.as_ref(), name)).collect::<Result<_>>()?;
        Self::join(name, parts).map(Some)
    }

    fn join(name: &str, parts: Vec<Part>) -> Result<Self> {
        let axes_of = |part: &Part| GridAxes { lat: part.lat.axis.clone(), lon: part.lon.axis.clone() };
        let (first, axes) = (&parts[0], axes_of(&parts[0]));
        for part in &parts[1..] {
            let problem = if !axes_of(part).matches(&axes) {
                format!("is on another grid ({}) than in {} ({axes})", axes_of(part), first.path.display())
            } else if units::canonical(&part.units) != units::canonical(&first.units) {
                format!("is in \"{}\", but in \"{}\" in {}", part.units, first.units, first.path.display())
            } else if part.steps.is_empty() != first.steps.is_empty() {
                format!("has a time axis in only one of this file and {}", first.path.display())
            } else {
                continue;
            };
            return Err(Error::in_file(&part.path, format!("{name} {problem}")));
        }
        let mut places: Vec<_> =
            (0..parts.len()).flat_map(|p| (0..parts[p].steps.len()).map(move |i| (p, i))).collect();
        let step = |&(part, index): &(usize, usize)| parts[part].steps[index];
        places.sort_by(|a, b| step(a).time.total_cmp(&step(b).time));
        if let Some(pair) = places.windows(2).find(|pair| step(&pair[0]).time == step(&pair[1]).time) {
            let (date, other) = (Date::from_days(step(&pair[0]).time), parts[pair[0].0].path.display());
            return Err(Error::in_file(
                &parts[pair[1].0].path,
                format!("{name} repeats {date}, which {other} has"),
            ));
        }
        let steps = places.iter().map(step).collect();
        if places.is_empty() {
            places.push((0, 0));
        }
        Ok(Self {
            name: name.into(),
            units: first.units.clone(),
            axes,
            steps,
            parts,
            places,
            open: Mutex::new(None),
        })
    }

    /// The file that holds a step, for messages.
    pub fn path(&self, step: usize) -> &Path {
        &self.parts[self.places[step].0].path
    }

    /// The factor that turns the values into mm of water.
    pub fn to_mm(&self) -> Result<f64> {
        units::water_height_to_mm(&self.units).ok_or_else(|| {
            let problem = format!("{} is in \"{}\", which is not mm, cm, m or kg m-2", self.name, self.units);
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
        let mut open = self.open.lock().expect("no reader panics");
        for run in self.places[steps].chunk_by(|a, b| *b == (a.0, a.1 + 1)) {
            let (index, first) = run[0];
            let part = &self.parts[index];
            let file = match open.take() {
                Some((held, file)) if held == index => file,
                _ => file::open(&part.path)?,
            };
            part.read(&file, &self.name, first..first + run.len(), window, &mut values)?;
            *open = Some((index, file));
        }
        Ok(values)
    }
}

pub(super) fn missing_variable(paths: &[impl AsRef<Path>], names: &[&str]) -> Error {
    let wanted = names.join(" or ");
    let Some(path) = paths.first().map(AsRef::as_ref) else {
        return Error::input(format!("no file gives {wanted}"));
    };
    let held: Vec<String> =
        list_variables(path).unwrap_or_default().into_iter().map(|info| info.name).collect();
    let held = if held.is_empty() { "nothing on a latitude-longitude grid".into() } else { held.join(", ") };
    Error::in_file(path, format!("has no grid named {wanted}; it holds {held}"))
}

impl Part {
    fn open(path: &Path, name: &str) -> Result<Self> {
        let file = file::open(path)?;
        let variable = file.variable(name).ok_or_else(|| missing_variable(&[path], &[name]))?;
        let roles = file::roles(&file, &variable);
        let (mut lat, mut lon, mut steps) = (None, None, None);
        for (dimension, role) in variable.dimensions().iter().zip(&roles) {
            let label = dimension.name();
            let fault =
                |problem: String| Error::in_file(path, format!("dimension {label} of {name}: {problem}"));
            let coordinate = || file::coordinate(&file, &label).expect("its role came from its coordinate");
            let values = || file::coordinate_values(&file, &coordinate());
            match role {
                Role::Latitude if lat.is_none() => {
                    lat = Some(
                        values()
                            .and_then(|(centres, bounds)| FileAxis::latitude(centres, bounds))
                            .map_err(fault)?,
                    );
                }
                Role::Longitude if lon.is_none() => {
                    lon = Some(
                        values()
                            .and_then(|(centres, bounds)| FileAxis::longitude(centres, bounds))
                            .map_err(fault)?,
                    );
                }
                Role::Time if steps.is_none() => {
                    steps = Some(read_steps(&file, &coordinate()).map_err(fault)?)
                }
                Role::Month if steps.is_none() => {
                    let middle = |month: u8| Step { time: 15.0 + 30.4 * f64::from(month), bounds: None };
                    steps = Some((0..12).map(middle).collect());
                }
                Role::Other if dimension.len() == 1 => {}
                _ => {
                    let length = dimension.len();
                    return Err(fault(format!(
                        "has length {length}; a grid has one latitude, longitude and time only"
                    )));
                }
            }
        }
        // A file of one step often keeps its time beside the map, not as a dimension of it.
        let lone_time = file.variable("time").filter(|time| time.len() == 1 && steps.is_none());
        let steps = steps.or_else(|| read_steps(&file, &lone_time?).ok()).unwrap_or_default();
        let (Some(lat), Some(lon)) = (lat, lon) else { return Err(missing_variable(&[path], &[name])) };
        let units = file::text_attribute(&variable, "units").unwrap_or_default();
        Ok(Self { path: path.into(), roles, lat, lon, units, packing: Packing::of(&variable), steps })
    }

    fn read(
        &self,
        file: &netcdf::File,
        name: &str,
        steps: Range<usize>,
        window: &Window,
        values: &mut Vec<f64>,
    ) -> Result<()> {
        let stored = |axis: &FileAxis, range: &Range<usize>| {
            if axis.falling { axis.stored - range.end..axis.stored - range.start } else { range.clone() }
        };
        let range = |role: &Role| match role {
            Role::Latitude => stored(&self.lat, &window.rows),
            Role::Longitude => stored(&self.lon, &window.columns),
            Role::Time | Role::Month => steps.clone(),
            Role::Other => 0..1,
        };
        let ranges: Vec<_> = self.roles.iter().map(range).collect();
        let variable = file.variable(name).ok_or_else(|| missing_variable(&[&self.path], &[name]))?;
        let mut block = variable.get_values::<f64, _>(&ranges[..]).in_file(&self.path)?;
        self.packing.unpack(&mut block);

        let stride = |wanted: &[Role]| {
            let position = self.roles.iter().position(|role| wanted.contains(role));
            position.map_or(0, |position| ranges[position + 1..].iter().map(|range| range.len()).product())
        };
        let offsets = |axis: &FileAxis, count: usize, stride: usize| -> Vec<usize> {
            (0..count).map(|i| stride * if axis.falling { count - 1 - i } else { i }).collect()
        };
        let rows = offsets(&self.lat, window.rows.len(), stride(&[Role::Latitude]));
        let columns = offsets(&self.lon, window.columns.len(), stride(&[Role::Longitude]));
        let step_stride = stride(&[Role::Time, Role::Month]);
        for step in 0..steps.len() {
            for row in &rows {
                values.extend(columns.iter().map(|column| block[step * step_stride + row + column]));
            }
        }
        Ok(())
    }
}

fn read_steps(file: &netcdf::File, time: &netcdf::Variable) -> Result<Vec<Step>, String> {
    let spelling = file::text_attribute(time, "units").unwrap_or_default();
    let units = TimeUnits::parse(&spelling, file::text_attribute(time, "calendar").as_deref())?;
    let (times, bounds) = file::coordinate_values(file, time)?;
    if times.is_empty() {
        return Err("has no steps".into());
    }
    let step = |(i, &time): (usize, &f64)| {
        let pair = |bounds: &Vec<f64>| {
            Ok::<_, String>(Span::new(units.decode(bounds[2 * i])?, units.decode(bounds[2 * i + 1])?))
        };
        match bounds.as_ref().map(pair).transpose()? {
            Some(Span { start, end }) if end < start => {
                Err(format!("the step that starts on {} ends before it", Date::from_days(start)))
            }
            bounds => {
                Ok(Step { time: units.decode(time)?, bounds: bounds.filter(|span| span.length() > 0.0) })
            }
        }
    };
    times.iter().enumerate().map(step).collect()
}
