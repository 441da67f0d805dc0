//! One variable of any result or CF grid as maps of latitude and longitude, in the file's own unit.

use std::path::Path;

use super::cf_grid::{Axis, GridAxes, GridVariable, StorageGrid, list_variables, units};
use super::daily_result::DailyResult;
use super::result_reader::ResultReader;
use crate::earth::grid::Grid;
use crate::earth::regrid::Edges;
use crate::earth::shape::EarthShape;
use crate::earth::time::Span;
use crate::earth::transform::CellTransform;
use crate::error::Result;

/// The name of water height in the maps of JPL's mascons, and of ours.
pub const WATER_HEIGHT: &str = "lwe_thickness";
/// The cells on which the coefficients of a `daily` result become maps. They are those of the mascons' maps.
const DAILY_STEP_DEG: f64 = 0.5;

pub struct Maps {
    /// The open file, for its attributes.
    pub file: ResultReader,
    pub name: String,
    pub units: String,
    pub axes: GridAxes,
    /// Empty for a variable without time, whose one map is step 0.
    pub spans: Vec<Span>,
    /// The surface on which the cells' areas are measured.
    pub shape: EarthShape,
    source: Source,
}

enum Source {
    Grid(Box<GridVariable>),
    Coefficients(Box<DailyResult>, CellTransform),
}

/// An axis whose centres lie half-way between its edges.
pub fn axis_between(edges: Vec<[f64; 2]>) -> Axis {
    Axis { centres: edges.iter().map(|[lower, upper]| lower.midpoint(*upper)).collect(), edges }
}

/// The axes of a grid from [`Grid::global`].
pub fn global_axes(grid: &Grid) -> GridAxes {
    let columns = grid.cells().take(grid.rings[0].cells).map(|cell| [cell.west, cell.east]);
    let rows = grid.rings.iter().map(|ring| [ring.south_deg, ring.north_deg]);
    GridAxes { lat: axis_between(rows.collect()), lon: axis_between(columns.collect()) }
}

pub fn edges(axes: &GridAxes) -> Edges<'_> {
    Edges { rows: &axes.lat.edges, columns: &axes.lon.edges }
}

impl Maps {
    /// Opens `variable`, or else total water storage, or else the file's only grid.
    pub fn open(path: &Path, variable: Option<&str>) -> Result<Self> {
        let file = ResultReader::open(path)?;
        let shape = shape_of(&file);
        if variable.is_none() && DailyResult::is_in(&file) {
            let (result, grid) = (DailyResult::new(ResultReader::open(path)?)?, Grid::global(DAILY_STEP_DEG));
            let (transform, spans) = (CellTransform::new(&grid, result.max_degree), result.spans.clone());
            let (name, units, axes) = (WATER_HEIGHT.into(), "cm".into(), global_axes(&grid));
            return Ok(Self {
                file,
                name,
                units,
                axes,
                spans,
                shape,
                source: Source::Coefficients(result.into(), transform),
            });
        }
        let mut held = list_variables(path)?;
        held.retain(|info| {
            !info.name.ends_with("_sigma") && !["cell_area", "covered_fraction"].contains(&info.name.as_str())
        });
        let only = if let [only] = &held[..] { Some(only.name.as_str()) } else { None };
        let (grid, spans) = match variable.or(only) {
            Some(name) => match GridVariable::open(&[path], name)? {
                grid if grid.steps.is_empty() => (grid, Vec::new()),
                _ => StorageGrid::open_in_any_unit(&[path], name).map(|grid| (grid.variable, grid.spans))?,
            },
            None => StorageGrid::open(&[path], None).map(|grid| (grid.variable, grid.spans))?,
        };
        let (name, units, axes) = (grid.name.clone(), grid.units.clone(), grid.axes.clone());
        Ok(Self { file, name, units, axes, spans, shape, source: Source::Grid(grid.into()) })
    }

    /// The standard errors of the same maps, if the file has them under our name for them.
    pub fn sigmas(&self) -> Result<Option<Self>> {
        let name = format!("{}_sigma", self.name);
        let sigmas = self.file.has(&name).then(|| Self::open(self.file.path(), Some(&name))).transpose()?;
        Ok(sigmas.filter(|sigmas| sigmas.spans == self.spans && sigmas.axes.matches(&self.axes)))
    }

    /// The map of one step by rows from the south-west, with NaN where there is no value.
    pub fn read(&self, step: usize) -> Result<Vec<f64>> {
        match &self.source {
            Source::Grid(grid) => grid.read_step(step),
            Source::Coefficients(result, transform) => {
                Ok(transform.cell_means(&result.anomaly("", step)?.water_cm().collect::<Vec<_>>()))
            }
        }
    }

    /// The steps whose mid-point is in `period`, of which there must be one.
    pub fn steps_within(&self, period: Span) -> Result<Vec<usize>> {
        let is_kept = |step: &usize| self.spans.get(*step).is_none_or(|span| period.contains(span.mid()));
        let steps: Vec<usize> = (0..self.spans.len().max(1)).filter(is_kept).collect();
        if steps.is_empty() {
            Err(self.file.error("has no epoch between --start and --end"))
        } else {
            Ok(steps)
        }
    }

    /// The spans of some steps, which are none for a variable without time.
    pub fn spans_of(&self, steps: &[usize]) -> Vec<Span> {
        steps.iter().filter_map(|&step| self.spans.get(step).copied()).collect()
    }

    /// Whether each of some steps has data, if the file marks those that a prior has filled in.
    pub fn observed(&self, steps: &[usize]) -> Option<Vec<bool>> {
        let flags = self.file.shaped("observed", &[self.spans.len()]).ok()?;
        steps.iter().map(|&step| Some(*flags.get(step)? != 0.0)).collect()
    }

    /// The factor to mm of water, for a use that needs a load.
    pub fn to_mm(&self) -> Result<f64> {
        units::water_height_to_mm(&self.units).ok_or_else(|| {
            self.file.error(format!(
                "{} is in \"{}\", which is not mm, cm, m or kg m-2 of water",
                self.name, self.units
            ))
        })
    }

    /// The true area of a cell over its area on the sphere.
    pub fn area_ratio(&self, cell: usize) -> f64 {
        let bounds = self.axes.bounds(cell);
        if bounds.area_m2() > 0.0 { self.shape.area_m2(bounds) / bounds.area_m2() } else { 1.0 }
    }
}

/// Whether `geomass convert` regridded the file from a result on the ellipsoid, whose areas its masses then need.
pub fn is_regridded_on_ellipsoid(path: &Path) -> bool {
    ResultReader::open(path)
        .is_ok_and(|file| file.job().as_deref() == Some("regrid") && shape_of(&file) == EarthShape::Ellipsoid)
}

fn shape_of(file: &ResultReader) -> EarthShape {
    let is_ellipsoid = file.text("shape").as_deref() == Some(EarthShape::Ellipsoid.name());
    if is_ellipsoid { EarthShape::Ellipsoid } else { EarthShape::Sphere }
}
