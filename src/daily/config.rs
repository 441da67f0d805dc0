//! The settings of `geomass daily`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::process::learn::FEWEST_PAIRS;
use super::process::model::Model;
use super::process::prior_mean::Part;
use super::smoother::schedule::Method;
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::run::config::{Patterns, input_with_normals, within};

/// The most days in a run or in a model series: 273 years.
pub const MAX_DAYS: usize = 100_000;
const MAX_DEGREE: usize = 180;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub input: Input,
    pub simulate: Option<Simulate>,
    pub process: ProcessSettings,
    pub solver: Solver,
    pub output: Output,
}

input_with_normals! { default max_degree = 40; }

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Simulate {
    pub start: Date,
    pub days: usize,
    /// How many of the days have no data, at random places.
    pub gaps: usize,
    pub seed: u64,
    /// By default the process model if a file or a series gives one, and otherwise the simulated Earth.
    pub truth: Option<Truth>,
    /// The length of the simulated model series, where neither a file nor a series is given.
    pub series_days: usize,
    /// A folder for the daily normal equations.
    pub save_normals: Option<PathBuf>,
}

impl Default for Simulate {
    fn default() -> Self {
        let start = Date::new(2008, 1, 1).expect("a valid date");
        Self { start, days: 90, gaps: 0, seed: 1, truth: None, series_days: 3650, save_normals: None }
    }
}

/// What the simulated satellites observe a realisation of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Truth {
    Earth,
    Process,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ProcessSettings {
    /// By default the file's own, or else autoregressive.
    pub model: Option<Model>,
    pub series: Patterns,
    /// The variable of a series of grids.
    pub variable: Option<String>,
    /// In place of `series`: several, which are summed.
    pub models: Vec<ModelFiles>,
    /// A process model, or a mascon result with a learnt prior.
    pub file: Option<PathBuf>,
    /// By default found by cross-validation.
    pub shrinkage: Option<f64>,
    /// The parts of the series' climatology that make the prior mean. By default all that can be trusted.
    pub restore: Option<Vec<Part>>,
    pub save: Option<PathBuf>,
}

/// The series of one geophysical model.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ModelFiles {
    pub series: Patterns,
    pub variable: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Solver {
    pub sigmas: bool,
    /// Draws of each day's error, which are made only together with the sigmas.
    pub samples: usize,
    pub method: Method,
}

impl Default for Solver {
    fn default() -> Self {
        Self { sigmas: true, samples: 0, method: Method::default() }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Output {
    pub grid: bool,
    pub resolution_deg: f64,
    /// A folder for one ICGEM file a day.
    pub icgem: Option<PathBuf>,
}

impl Default for Output {
    fn default() -> Self {
        Self { grid: true, resolution_deg: 1.0, icgem: None }
    }
}

impl Config {
    /// Makes every check that needs no file.
    pub fn check(&self) -> Result<()> {
        let Self { input, simulate, process, output, .. } = self;
        within("input.max_degree", input.max_degree, 2..=MAX_DEGREE)?;
        within("solver.samples", self.solver.samples, 0..=1000)?;
        within("output.resolution_deg", output.resolution_deg, 0.25..=10.0)?;
        process.shrinkage.map(|weight| within("process.shrinkage", weight, 0.0..=1.0)).transpose()?;
        let refuse = |is_wrong: bool, key: &str, reason: &str| {
            if is_wrong { Err(Error::at_key(key, reason)) } else { Ok(()) }
        };
        let dates = input.start.zip(input.end);
        refuse(dates.is_some_and(|(start, end)| end <= start), "input.end", "must be after input.start")?;
        let (has_one, has_several) = (!process.series.is_empty(), !process.models.is_empty());
        refuse(has_one && has_several, "process.models", "give either this or process.series, not both")?;
        for (index, model) in process.models.iter().enumerate() {
            refuse(model.series.is_empty(), &format!("process.models[{index}].series"), "names no file")?;
        }
        let (has_file, has_series) = (process.file.is_some(), has_one || has_several);
        refuse(has_file && has_series, "process.file", "give either this or process.series, not both")?;
        refuse(
            has_file && process.shrinkage.is_some(),
            "process.shrinkage",
            "applies to a series, not to process.file",
        )?;
        refuse(!has_one && process.variable.is_some(), "process.variable", "needs process.series")?;
        let Some(simulate) = simulate else {
            let reason = "give the daily normal equations, or a [simulate] table";
            refuse(input.normals.is_empty() && dates.is_none(), "input.normals", reason)?;
            return refuse(
                !has_file && !has_series,
                "process.series",
                "give a model series to learn from, or process.file: a process model, or a mascon result with a learnt prior",
            );
        };
        refuse(
            !input.normals.is_empty(),
            "input.normals",
            "give either this or a [simulate] table, not both",
        )?;
        for (key, is_set) in [("input.start", input.start.is_some()), ("input.end", input.end.is_some())] {
            refuse(is_set, key, "a simulation takes its dates from simulate.start and simulate.days")?;
        }
        for (key, path) in [("input.apriori", &input.apriori), ("input.spans", &input.spans)] {
            refuse(path.is_some(), key, "applies to input.normals, not to a simulation")?;
        }
        within("simulate.days", simulate.days, 1..=MAX_DAYS)?;
        within("simulate.gaps", simulate.gaps, 0..=simulate.days)?;
        within("simulate.series_days", simulate.series_days, FEWEST_PAIRS + 1..=MAX_DAYS).map(drop)
    }
}
