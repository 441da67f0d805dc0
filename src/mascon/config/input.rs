//! The settings that say where the data come from: `[input]` and `[simulate]`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::normals::EpochLength;
use crate::run::config::{Patterns, input_with_normals, within};

input_with_normals! {
    default max_degree = 60;
    pub fields: Patterns,
    pub degree1: Option<PathBuf>,
    pub low_degrees: Option<PathBuf>,
    pub c30_from: Option<Date>,
    pub gia: Option<PathBuf>,
    pub gad: Patterns,
    pub centres: Vec<CentreFiles>,
    pub exclude: Vec<Date>,
    pub exclude_weak: bool,
    pub epoch_days: Option<EpochLength>,
}

/// The Level-2 fields of one processing centre.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CentreFiles {
    /// By default the first entry of `fields`.
    pub name: Option<String>,
    pub fields: Patterns,
    pub degree1: Option<PathBuf>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Simulate {
    pub start: Date,
    pub epochs: usize,
    pub epoch_days: usize,
    /// Further epochs that are missing, at random places.
    pub gaps: usize,
    pub seed: u64,
    /// The error of a simulated forward model, as a share of the hydrology.
    pub model_error: Option<f64>,
    pub mission: Mission,
    /// A folder that gets each epoch's equations as a packed file.
    pub save_normals: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mission {
    /// One height, an even ground track, and whole epochs.
    Ideal,
    /// An orbit that decays through repeat cycles, and some short epochs.
    Realistic,
}

impl Default for Simulate {
    fn default() -> Self {
        let start = Date::new(2003, 4, 1).expect("a valid date");
        Self {
            start,
            epochs: 36,
            epoch_days: 10,
            gaps: 0,
            seed: 1,
            model_error: None,
            mission: Mission::Ideal,
            save_normals: None,
        }
    }
}

impl Input {
    pub(super) fn check(&self, simulate: Option<&Simulate>) -> Result<()> {
        self.check_centres()?;
        let sources =
            [!self.fields.is_empty(), !self.centres.is_empty(), !self.normals.is_empty(), simulate.is_some()];
        if sources.iter().filter(|&&given| given).count() != 1 {
            return Err(Error::input(
                "give exactly one of input.fields, input.normals and a [simulate] table, or else input.centres",
            ));
        }
        within("input.max_degree", self.max_degree, 2..=180)?;
        if self.period().length() <= 0.0 {
            return Err(Error::at_key("input.end", "must come after input.start"));
        }
        let of_normals = [
            ("apriori", self.apriori.is_some()),
            ("spans", self.spans.is_some()),
            ("ordering", self.ordering.is_some()),
            ("epoch_days", self.epoch_days.is_some()),
        ];
        if let Some((key, _)) = of_normals.iter().find(|(_, given)| *given && self.normals.is_empty()) {
            return Err(Error::at_key(&format!("input.{key}"), "applies to input.normals alone"));
        }
        let Some(simulate) = simulate else { return Ok(()) };
        let of_files = [
            ("degree1", self.degree1.is_some()),
            ("low_degrees", self.low_degrees.is_some()),
            ("gia", self.gia.is_some()),
            ("gad", !self.gad.is_empty()),
        ];
        if let Some((key, _)) = of_files.iter().find(|(_, given)| *given) {
            return Err(Error::at_key(&format!("input.{key}"), "does not apply to simulated input"));
        }
        within("simulate.epochs", simulate.epochs, 1..=20_000)?;
        within("simulate.epoch_days", simulate.epoch_days, 1..=366)?;
        within("simulate.gaps", simulate.gaps, 0..=20_000)?;
        simulate
            .model_error
            .map(|error| within("simulate.model_error", error, 0.0..=10.0))
            .transpose()
            .map(drop)
    }

    fn check_centres(&self) -> Result<()> {
        let of_each = [("fields", !self.fields.is_empty()), ("degree1", self.degree1.is_some())];
        if let Some((key, _)) = of_each.iter().find(|(_, given)| *given && !self.centres.is_empty()) {
            let reason = format!("cannot stand beside input.centres; give each centre its own {key}");
            return Err(Error::at_key(&format!("input.{key}"), reason));
        }
        match self.centres.iter().position(|centre| centre.fields.is_empty()) {
            Some(index) => Err(Error::at_key(&format!("input.centres[{index}].fields"), "names no file")),
            None => Ok(()),
        }
    }
}
