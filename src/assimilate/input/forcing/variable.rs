//! One variable or column of the weather's files, step by step, whatever kind of file holds it.

use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::assimilate::ensemble::schedule::Days;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{Attributes, GridVariable, SiteVariable, Step, VariableInfo};
use crate::linalg::statistics::median;

pub struct Variable {
    pub name: String,
    /// As the files give them.
    pub units: Option<String>,
    /// The usual number of days between steps.
    pub spacing: f64,
    store: Store,
}

pub enum Store {
    Grid(Box<GridVariable>),
    /// One of the variable's sites.
    Station(Box<SiteVariable>, usize),
    Table {
        paths: Vec<PathBuf>,
        steps: Vec<Step>,
        rows: Vec<Row>,
    },
}

pub struct Row {
    pub value: f64,
    pub file: usize,
    pub line: usize,
}

impl Variable {
    pub fn new(name: String, units: Option<String>, store: Store) -> Self {
        let mut variable = Self { name, units, spacing: 1.0, store };
        variable.spacing = usual_spacing(variable.steps().iter().map(|step| step.time));
        variable
    }

    /// In time order.
    pub fn steps(&self) -> &[Step] {
        match &self.store {
            Store::Grid(grid) => &grid.steps,
            Store::Station(series, _) => &series.steps,
            Store::Table { steps, .. } => steps,
        }
    }

    pub fn steps_per_day(&self) -> usize {
        self.spacing.recip().round().max(1.0) as usize
    }

    /// The steps whose middles lie in `days`.
    pub fn steps_in(&self, days: &Days) -> Range<usize> {
        let from = |day: i64| self.steps().partition_point(|step| step.middle() < day as f64);
        from(days.start)..from(days.end)
    }

    /// From the first day in the files to the last.
    pub fn days(&self) -> Days {
        let day = |step: Option<&Step>| step.map_or(0, |step| step.middle().floor() as i64);
        day(self.steps().first())..day(self.steps().last()) + 1
    }

    /// The same without a first or a last day that lacks some of its steps.
    pub fn whole_days(&self) -> Days {
        let days = self.days();
        let is_partial = |day: i64| i64::from(self.steps_in(&(day..day + 1)).len() < self.steps_per_day());
        days.start + is_partial(days.start)..days.end - is_partial(days.end - 1)
    }

    pub fn grid(&self) -> Option<&GridVariable> {
        match &self.store {
            Store::Grid(grid) => Some(grid),
            _ => None,
        }
    }

    /// A station's latitude and longitude, if its file gives them, and its place among the file's stations.
    pub fn station(&self) -> Option<(Option<(f64, f64)>, usize)> {
        match &self.store {
            Store::Station(series, site) => Some((series.sites[*site].position, *site)),
            _ => None,
        }
    }

    /// What a netCDF file says of the variable and of itself.
    pub fn attributes(&self) -> Option<(&VariableInfo, &Attributes)> {
        match &self.store {
            Store::Grid(grid) => Some((grid.info(), grid.globals())),
            Store::Station(series, _) => Some((series.info(), series.globals())),
            Store::Table { .. } => None,
        }
    }

    /// The first file.
    pub fn path(&self) -> &Path {
        self.origin(0).0
    }

    fn origin(&self, step: usize) -> (&Path, Option<usize>) {
        match &self.store {
            Store::Grid(grid) => (grid.path(step), None),
            Store::Station(series, _) => (series.path(step), None),
            Store::Table { paths, rows, .. } => (&paths[rows[step].file], Some(rows[step].line)),
        }
    }

    /// Names the file that holds a day or comes nearest to it, and for a table the day's line.
    pub fn error(&self, day: i64, message: impl std::fmt::Display) -> Error {
        let steps = self.steps_in(&(day..day + 1));
        match self.origin(steps.start.min(self.steps().len().saturating_sub(1))) {
            (path, Some(line)) if !steps.is_empty() => Error::at_line(path, line, message),
            (path, _) => Error::in_file(path, message),
        }
    }

    /// Values by step and cell, NaN where missing. `cells` are on the files' grid; a site has cell 0 alone.
    pub fn read(&self, steps: Range<usize>, cells: &[usize]) -> Result<Vec<f64>> {
        match &self.store {
            Store::Grid(grid) => grid.read_cells(steps, cells),
            Store::Station(series, site) => series.read_cells(steps, &vec![*site; cells.len()]),
            Store::Table { rows, .. } => {
                Ok(rows[steps].iter().flat_map(|row| cells.iter().map(|_| row.value)).collect())
            }
        }
    }
}

/// The median gap in days between rising times.
pub fn usual_spacing(times: impl Iterator<Item = f64>) -> f64 {
    let times = Vec::from_iter(times);
    median(times.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0)).unwrap_or(1.0)
}
