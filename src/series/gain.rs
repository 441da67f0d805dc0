//! Gain factors, which restore the variation within a mascon from a land model, as JPL gives them with its grids.

use std::path::Path;

use crate::error::{Error, Result};
use crate::formats::cf_grid::{GridAxes, GridVariable};

/// The factors are a variable of this name, which is not CF's packing attribute of the same name.
const VARIABLE: &str = "scale_factor";

pub const NOTE: &str = "The grid is multiplied by its gain factors where it has any. They come from a land model, \
                        and do not apply to glaciers, ice sheets or groundwater trends.";

/// The factor of each of some cells of a grid.
pub struct Gains(Vec<f64>);

impl Gains {
    /// A cell without a factor, as at sea, keeps its value. Without a file all do.
    pub fn read(path: Option<&Path>, axes: &GridAxes, cells: &[usize]) -> Result<Self> {
        let Some(path) = path else { return Ok(Self(Vec::new())) };
        let variable = GridVariable::open(&[path], VARIABLE)?;
        if variable.steps.len() > 1 {
            return Err(Error::in_file(path, format!("{VARIABLE} must be one map, without a time axis")));
        }
        // The file may count longitudes another way, but its cells must be the grid's.
        let same_cell = |&cell: &usize| {
            let (lat, lon) = axes.centre(cell);
            let size = axes.solid_angle(cell);
            let found = variable.axes.cell_at(lat, lon);
            found.filter(|&found| (variable.axes.solid_angle(found) / size - 1.0).abs() < 0.01)
        };
        let Some(own) = cells.iter().map(same_cell).collect::<Option<Vec<usize>>>() else {
            let problem = format!("{VARIABLE} has {}, but the grid has {axes}", variable.axes);
            return Err(Error::in_file(path, problem));
        };
        let factors = variable.read_cells(0..1, &own)?;
        Ok(Self(factors.into_iter().map(|factor| if factor.is_nan() { 1.0 } else { factor }).collect()))
    }

    /// `values` run through the cells for one step after another.
    pub fn of_values(&self, mut values: Vec<f64>) -> Vec<f64> {
        values.iter_mut().zip(self.0.iter().cycle()).for_each(|(value, factor)| *value *= factor);
        values
    }

    /// A factor may be negative, but a sigma may not.
    pub fn of_sigmas(&self, sigmas: Vec<f64>) -> Vec<f64> {
        self.of_values(sigmas).into_iter().map(f64::abs).collect()
    }
}
