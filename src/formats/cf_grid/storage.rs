//! Grids of total water storage: JPL's and CSR's mascons, our own results, and their like.

use std::ops::Range;
use std::path::Path;

use super::variable::missing_variable;
use super::{GridAxes, GridVariable};
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};

const NAMES: [&str; 6] = ["lwe_thickness", "tws", "twsa", "ewh", "water_thickness", "storage"];

/// Storage and its standard error, read in mm whatever the file's units.
pub struct StorageGrid {
    pub variable: GridVariable,
    pub spans: Vec<Span>,
    to_mm: f64,
    sigma: Option<(GridVariable, f64)>,
}

impl StorageGrid {
    /// Opens the variable `name`, or else the first with one of the customary names.
    pub fn open(paths: &[impl AsRef<Path>], name: Option<&str>) -> Result<Self> {
        Self::open_with(paths, name, GridVariable::to_mm)
    }

    /// As `open`, but a variable that is no height of water is read in its own unit.
    pub fn open_in_any_unit(paths: &[impl AsRef<Path>], name: &str) -> Result<Self> {
        Self::open_with(paths, Some(name), |variable| Ok(variable.to_mm().unwrap_or(1.0)))
    }

    fn open_with(
        paths: &[impl AsRef<Path>],
        name: Option<&str>,
        to_mm: fn(&GridVariable) -> Result<f64>,
    ) -> Result<Self> {
        let names = name.as_ref().map_or(&NAMES[..], std::slice::from_ref);
        let variable = GridVariable::open_any(paths, names)?.ok_or_else(|| missing_variable(paths, names))?;
        let (name, steps) = (&variable.name, &variable.steps);
        if steps.is_empty() {
            return Err(Error::in_file(variable.path(0), format!("{name} has no time axis")));
        }
        let spans = spans_of(steps);

        let own = ["sigma", "uncertainty", "std"].map(|suffix| format!("{name}_{suffix}"));
        let sigma = GridVariable::open_any(paths, &[&own[0], &own[1], &own[2], "uncertainty"])?;
        let sigma = sigma.filter(|sigma| sigma.steps == *steps && sigma.axes.matches(&variable.axes));
        let sigma = sigma.map(|sigma| to_mm(&sigma).map(|factor| (sigma, factor))).transpose()?;
        Ok(Self { to_mm: to_mm(&variable)?, spans, sigma, variable })
    }

    pub fn axes(&self) -> &GridAxes {
        &self.variable.axes
    }

    /// The whole map of one step, in mm.
    pub fn read_step(&self, step: usize) -> Result<Vec<f64>> {
        Ok(scaled(self.variable.read_step(step)?, self.to_mm))
    }

    /// Storage in mm by (step, cell).
    pub fn read_cells(&self, steps: Range<usize>, cells: &[usize]) -> Result<Vec<f64>> {
        Ok(scaled(self.variable.read_cells(steps, cells)?, self.to_mm))
    }

    /// Standard errors in mm by (step, cell), if the files give them.
    pub fn read_sigmas(&self, steps: Range<usize>, cells: &[usize]) -> Result<Option<Vec<f64>>> {
        self.sigma
            .as_ref()
            .map(|(sigma, to_mm)| Ok(scaled(sigma.read_cells(steps, cells)?, *to_mm)))
            .transpose()
    }
}

/// The bounds of rising steps; without any, a daily step takes its day and any other its calendar month.
pub fn spans_of(steps: &[super::Step]) -> Vec<Span> {
    let short_gaps = steps.windows(2).filter(|pair| pair[1].time - pair[0].time < 1.5).count();
    let daily = 2 * short_gaps >= steps.len();
    let usual = |step: &super::Step| {
        if daily {
            Span::new(step.time.floor(), step.time.floor() + 1.0)
        } else {
            Date::from_days(step.time).month_span()
        }
    };
    steps.iter().map(|step| step.bounds.unwrap_or_else(|| usual(step))).collect()
}

fn scaled(mut values: Vec<f64>, factor: f64) -> Vec<f64> {
    values.iter_mut().for_each(|value| *value *= factor);
    values
}
