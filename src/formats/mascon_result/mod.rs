//! The result of `geomass mascon`, read one epoch at a time.

pub mod errors;
#[cfg(test)]
pub mod testing;

use std::path::Path;

use super::result_reader::ResultReader;
use crate::earth::coastline::{Land, Side};
use crate::earth::grid::{Grid, RESOLUTIONS_DEG};
use crate::earth::regions::{BuiltinRegion, are_builtin, cells_named};
use crate::earth::shape::EarthShape;
use crate::earth::shore::CellShares;
use crate::earth::surface::Surface;
use crate::earth::time::Span;
use crate::error::Result;
use errors::{DRAWS, ErrorSeries, LOW_DEGREE_TERMS, PACKED_DRAWS, Pair};

pub const SOLUTION: &str = "mascon_lwe";
pub const EARTHQUAKES: &str = "earthquake_lwe";
/// The long name of `step_norm` where the solver was conjugate residuals.
pub const RESIDUAL_FALL: &str = "size of the preconditioned residual over its first";
const SHORE_LAND: &str = "shore_land_lwe";

/// Water heights are in cm, in the order of the grid's cells.
pub struct MasconResult {
    /// The open file, for reading the variables that have no method here.
    pub file: ResultReader,
    pub grid: Grid,
    pub shape: EarthShape,
    pub spans: Vec<Span>,
    /// Whether each epoch has data. The others are filled in by the prior.
    pub observed: Vec<bool>,
    /// The cells whose mass the result splits between land and sea, in rising order. The paper's constraint has none.
    pub shore: Vec<usize>,
    pub region_names: Vec<String>,
    pub region_of_cell: Vec<usize>,
    /// The number of posterior error draws; 0 if the run made none.
    pub draws: usize,
    error_draws: ErrorSeries,
    low_degree_errors: ErrorSeries,
}

/// A weighted sum over a field of [`MasconResult::epoch_with_shore`]: places in the field, each with its weight.
pub struct Weights(pub Vec<(usize, f64)>);

impl Weights {
    pub fn nonzero(all: impl IntoIterator<Item = f64>) -> Self {
        Self(all.into_iter().enumerate().filter(|&(_, weight)| weight != 0.0).collect())
    }

    pub fn sum(&self, field: &[f64]) -> f64 {
        self.0.iter().map(|&(place, weight)| weight * field[place]).sum()
    }

    pub fn total(&self) -> f64 {
        self.0.iter().map(|&(_, weight)| weight).sum()
    }
}

/// Whether `path` is a readable netCDF file with mascons in it.
pub fn is_mascon_result(path: &Path) -> bool {
    ResultReader::open(path).is_ok_and(|file| file.has(SOLUTION))
}

/// The mascon result at `path`, if it is one whose maps keep each side's mass in that side's cells.
pub fn with_masked_maps(path: &Path) -> Result<Option<MasconResult>> {
    let Ok(file) = ResultReader::open(path) else { return Ok(None) };
    let is_one = file.has(SOLUTION) && file.has("land_mask");
    if file.job().as_deref() == Some("mascon") && !file.has(SOLUTION) {
        tracing::warn!(
            "{}: this map was cut from its mascons, so coastal cells are split by area and filled epochs pass for \
             observed ones; the whole result gives better figures",
            path.display()
        );
    }
    drop(file);
    is_one.then(|| MasconResult::open(path)).transpose()
}

fn read_shore(file: &ResultReader, epochs: usize, cells: usize) -> Result<Vec<usize>> {
    if !file.has(SHORE_LAND) && !file.has("shore") {
        return Ok(Vec::new());
    }
    let shore = file.values("shore")?;
    if !shore.iter().all(|cell| (0.0..cells as f64).contains(cell)) || !shore.is_sorted_by(|a, b| a < b) {
        return Err(file.error("shore must hold indices of mascons in rising order"));
    }
    file.check_shape(SHORE_LAND, &[epochs, shore.len()])?;
    Ok(shore.into_iter().map(|cell| cell as usize).collect())
}

impl MasconResult {
    pub fn open(path: &Path) -> Result<Self> {
        let file = ResultReader::open(path)?;
        if !file.has(SOLUTION) {
            return Err(file.error(format!("is not a mascon result: it has no variable {SOLUTION}")));
        }
        let resolution = file.number("resolution_deg").filter(|degrees| RESOLUTIONS_DEG.contains(degrees));
        let grid = Grid::equal_area(
            resolution.ok_or_else(|| file.altered("has no valid attribute resolution_deg"))?,
        );
        let (spans, cells) = (file.spans()?, grid.cell_count());
        file.check_mascons(&grid)?;
        file.check_shape(SOLUTION, &[spans.len(), cells])?;

        let region_names = file.labels("region_name")?;
        file.check_shape("mascon_region", &[cells])?;
        let regions = file.values("mascon_region")?;
        if !regions.iter().all(|region| (0.0..region_names.len() as f64).contains(region)) {
            return Err(file.error("mascon_region points outside region_name"));
        }
        let region_of_cell = regions.iter().map(|&region| region as usize).collect();

        if file.text("converged").is_some_and(|word| word == "no") || file.number("converged") == Some(0.0) {
            tracing::warn!("{}: the solver had not converged when this result was written", path.display());
        }
        let shape = match file.text("shape").as_deref() {
            None | Some("sphere") => EarthShape::Sphere,
            Some("ellipsoid") => EarthShape::Ellipsoid,
            Some(_) => return Err(file.error("the attribute shape is neither sphere nor ellipsoid")),
        };
        let observed = match file.has("observed") {
            true => file.shaped("observed", &[spans.len()])?.into_iter().map(|flag| flag != 0.0).collect(),
            false => vec![true; spans.len()],
        };
        let shore = read_shore(&file, spans.len(), cells)?;
        let open = |names| ErrorSeries::open(&file, names, spans.len(), [cells, shore.len()]);
        let error_draws = open(if file.has(DRAWS[0]) { DRAWS } else { PACKED_DRAWS })?;
        let (draws, low_degree_errors) = (error_draws.count, open(LOW_DEGREE_TERMS)?);
        Ok(Self {
            file,
            grid,
            shape,
            spans,
            observed,
            shore,
            region_names,
            region_of_cell,
            draws,
            error_draws,
            low_degree_errors,
        })
    }

    /// The true area of each mascon.
    pub fn areas_m2(&self) -> Vec<f64> {
        self.grid.cells().map(|cell| self.shape.area_m2(cell)).collect()
    }

    pub fn observed_epochs(&self) -> Vec<usize> {
        (0..self.spans.len()).filter(|&epoch| self.observed[epoch]).collect()
    }

    /// Whether a model of glacial rebound was taken out of the input.
    pub fn rebound_removed(&self) -> bool {
        self.file.text("rebound_removed").is_some_and(|word| word == "yes")
    }

    pub fn epoch(&self, epoch: usize) -> Result<Vec<f64>> {
        self.complete(SOLUTION, &[epoch])
    }

    /// One draw of the solution's error, whose mean is zero.
    pub fn error_draw(&self, draw: usize, epoch: usize) -> Result<Vec<f64>> {
        self.error_draws.read(&self.file, 0, draw, epoch)
    }

    /// Each cell's mean, and then the land's part of that in each shore cell.
    pub fn epoch_with_shore(&self, epoch: usize) -> Result<Vec<f64>> {
        self.with_shore(|part| self.complete([SOLUTION, SHORE_LAND][part], &[epoch]))
    }

    pub fn error_draw_with_shore(&self, draw: usize, epoch: usize) -> Result<Vec<f64>> {
        self.with_shore(|part| self.error_draws.read(&self.file, part, draw, epoch))
    }

    /// The number of terms of the low degrees' error, whose variances add up.
    pub fn low_degree_terms(&self) -> usize {
        self.low_degree_errors.count
    }

    pub fn low_degree_error_with_shore(&self, term: usize, epoch: usize) -> Result<Vec<f64>> {
        self.with_shore(|part| self.low_degree_errors.read(&self.file, part, term, epoch))
    }

    /// Each field of a variable without time, with the shore; none if the result lacks the variable.
    pub fn rate_fields(&self, names: Pair) -> Result<Vec<Vec<f64>>> {
        let count = if self.file.has(names[0]) { self.file.shape(names[0])?.first().copied() } else { None };
        let (count, lengths) = (count.unwrap_or(0), [self.grid.cell_count(), self.shore.len()]);
        let part = |term: usize, part: usize| {
            self.file.check_shape(names[part], &[count, lengths[part]])?;
            self.complete(names[part], &[term])
        };
        (0..count).map(|term| self.with_shore(|at| part(term, at))).collect()
    }

    /// `read` gives part 0, which is on the mascons, or part 1, on the land of the shore cells.
    fn with_shore(&self, read: impl Fn(usize) -> Result<Vec<f64>>) -> Result<Vec<f64>> {
        let mut field = read(0)?;
        if !self.shore.is_empty() {
            field.extend(read(1)?);
        }
        Ok(field)
    }

    /// The land's share of the area of each shore cell.
    pub fn shore_land_shares(&self) -> Vec<f64> {
        Land.fractions_of_boxes(&Vec::from_iter(self.shore.iter().map(|&cell| self.grid.bounds(cell))))
    }

    /// The sum over a region of each cell's height times its `size`. Shore cells count by side, and others by area.
    pub fn weights_by_side(&self, shares: &[CellShares], size: impl Fn(usize) -> f64) -> Weights {
        let mut all: Vec<f64> =
            shares.iter().enumerate().map(|(cell, shares)| shares.of_area * size(cell)).collect();
        for &cell in &self.shore {
            // The sea's part is the cell's mean less the land's part.
            all[cell] = shares[cell].of_sea * size(cell);
            all.push((shares[cell].of_land - shares[cell].of_sea) * size(cell));
        }
        Weights::nonzero(all)
    }

    /// The height of water on one side of a shore cell, or the mean of any other cell.
    pub fn height_on(&self, side: Side, cell: usize) -> Weights {
        let Ok(at) = self.shore.binary_search(&cell) else { return Weights(vec![(cell, 1.0)]) };
        let (land, share) =
            (self.grid.cell_count() + at, side.share(Land.fractions_of_boxes(&[self.grid.bounds(cell)])[0]));
        Weights(match side {
            _ if share <= 0.0 => vec![(cell, 1.0)],
            Side::Land => vec![(land, 1.0 / share)],
            Side::Sea => vec![(cell, 1.0 / share), (land, -1.0 / share)],
        })
    }

    /// The built-in region that `name` stands for, unless one of the user's regions has taken the name.
    pub fn builtin_region(&self, name: &str) -> Option<BuiltinRegion> {
        let is_users = !are_builtin(&self.region_names) && self.region_names.iter().any(|own| own == name);
        BuiltinRegion::named(name).filter(|_| !is_users)
    }

    /// The mascons of one of the run's regions, or of a built-in region or group.
    pub fn cells_named(&self, name: &str) -> Option<Vec<bool>> {
        cells_named(name, &self.grid, &self.region_names, &self.region_of_cell)
    }

    /// The part of a variable whose first indices are `leading`, in which nothing may be missing.
    pub fn complete(&self, variable: &str, leading: &[usize]) -> Result<Vec<f64>> {
        errors::whole(&self.file, variable, leading, self.file.slice(variable, leading)?)
    }
}
