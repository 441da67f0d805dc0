//! The result of `geomass mascon`, read one epoch at a time.

use std::path::Path;

use super::result_reader::ResultReader;
use crate::earth::grid::{Grid, RESOLUTIONS_DEG};
use crate::earth::regions::cells_named;
use crate::earth::time::Span;
use crate::error::Result;

pub const SOLUTION: &str = "mascon_lwe";
const ERROR_DRAWS: &str = "mascon_lwe_error";

/// Water heights are in cm, in the order of the grid's cells.
pub struct MasconResult {
    /// The open file, for reading the variables that have no method here.
    pub file: ResultReader,
    pub grid: Grid,
    pub spans: Vec<Span>,
    pub region_names: Vec<String>,
    pub region_of_cell: Vec<usize>,
    /// The number of posterior error draws; 0 if the run made none.
    pub draws: usize,
}

/// Whether `path` is a readable netCDF file with mascons in it.
pub fn is_mascon_result(path: &Path) -> bool {
    ResultReader::open(path).is_ok_and(|file| file.has(SOLUTION))
}

impl MasconResult {
    pub fn open(path: &Path) -> Result<Self> {
        let file = ResultReader::open(path)?;
        if !file.has(SOLUTION) {
            return Err(file.error(format!("is not a mascon result: it has no variable {SOLUTION}")));
        }
        let resolution = file.number("resolution_deg").filter(|degrees| RESOLUTIONS_DEG.contains(degrees));
        let grid =
            Grid::equal_area(resolution.ok_or_else(|| file.error("has no valid attribute resolution_deg"))?);
        let (spans, cells) = (file.spans()?, grid.cell_count());
        file.check_shape(SOLUTION, &[spans.len(), cells])?;

        let region_names = file.labels("region_name")?;
        file.check_shape("mascon_region", &[cells])?;
        let regions = file.values("mascon_region")?;
        if !regions.iter().all(|region| (0.0..region_names.len() as f64).contains(region)) {
            return Err(file.error("mascon_region points outside region_name"));
        }
        let region_of_cell = regions.iter().map(|&region| region as usize).collect();

        let mut draws = 0;
        if file.has(ERROR_DRAWS) {
            draws = file.shape(ERROR_DRAWS)?.first().copied().unwrap_or(0);
            file.check_shape(ERROR_DRAWS, &[draws, spans.len(), cells])?;
        }
        if file.text("converged").is_some_and(|word| word == "no") || file.number("converged") == Some(0.0) {
            tracing::warn!("{}: the solver had not converged when this result was written", path.display());
        }
        Ok(Self { file, grid, spans, region_names, region_of_cell, draws })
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
        self.complete(ERROR_DRAWS, &[draw, epoch])
    }

    /// The mascons of one of the run's regions, or of a built-in region or group.
    pub fn cells_named(&self, name: &str) -> Option<Vec<bool>> {
        cells_named(name, &self.grid, &self.region_names, &self.region_of_cell)
    }

    /// The part of a variable whose first indices are `leading`, in which nothing may be missing.
    pub fn complete(&self, variable: &str, leading: &[usize]) -> Result<Vec<f64>> {
        let values = self.file.slice(variable, leading)?;
        if values.iter().any(|value| !value.is_finite()) {
            return Err(self.file.error(format!("{variable} has missing values at index {leading:?}")));
        }
        Ok(values)
    }
}
