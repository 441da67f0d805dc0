//! Grids of total water storage: JPL's and CSR's mascons, our own results, and their like.

use std::ops::Range;
use std::path::Path;

use super::catalog::Catalog;
use super::spans::spans_of;
use super::variable::GridVariable;
use crate::earth::axes::GridAxes;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;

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
        let catalog = Catalog::open(paths)?;
        let named = |names: &[&str]| GridVariable::best_in(&catalog, |info| info.rank_among(names));
        let variable = named(names)?.ok_or_else(|| catalog.missing_grid(names))?;
        let (name, steps) = (&variable.name, &variable.steps);
        if steps.is_empty() {
            return Err(Error::in_file(variable.path(0), format!("{name} has no time axis")));
        }
        let spans = spans_of(variable.path(0), steps);

        let own = [
            format!("{name}_sigma"),
            format!("{name}_uncertainty"),
            format!("{name}_std"),
            format!("std_{name}"),
        ];
        let mut sigma_names: Vec<&str> = own.iter().map(String::as_str).collect();
        // JPL's plain `uncertainty` is that of the storage, and not of any other variable in the file.
        sigma_names.extend(variable.to_mm().is_ok().then_some("uncertainty"));
        let fits = |sigma: &GridVariable| {
            let fits = sigma.steps == *steps && sigma.axes.matches(&variable.axes);
            if !fits {
                let (path, sigma) = (sigma.path(0).display(), &sigma.name);
                tracing::warn!("{path}: {sigma} is not used, since it has other steps or cells than {name}");
            }
            fits
        };
        let sigma = named(&sigma_names)?.filter(fits);
        let factor = to_mm(&variable)?;
        let with_factor = |sigma: GridVariable| {
            if !sigma.units.is_empty() {
                return to_mm(&sigma).map(|own| (sigma, own));
            }
            assumed(sigma.path(0), format!("{} is in the units of {name}", sigma.name));
            Ok((sigma, factor))
        };
        let sigma = sigma.map(with_factor).transpose()?;
        if !variable.info().has_time && steps.len() == 12 && variable.path(0) == variable.path(11) {
            assumed(variable.path(0), "its twelve months, which have no year, are those of 2002");
        }
        Ok(Self { to_mm: factor, spans, sigma, variable })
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

fn scaled(mut values: Vec<f64>, factor: f64) -> Vec<f64> {
    values.iter_mut().for_each(|value| *value *= factor);
    values
}
