//! The table `[calibration]`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::assimilate::w3::{ADJUSTABLE, Adjustable};
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::run::config::{Patterns, within};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Calibration {
    pub file: PathBuf,
    pub column: Option<String>,
    /// Turns the values into mm/d.
    pub scale: Option<f64>,
    pub area_km2: Option<f64>,
    pub start: Option<Date>,
    pub end: Option<Date>,
    /// The outlines that have a gauge. Unset, all have.
    pub catchments: Option<Vec<String>>,
    /// Whether one set serves all of them.
    pub shared: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub others: Vec<OtherCatchment>,
    pub objective: Objective,
    /// Beside the flow's 1.
    pub storage_weight: f64,
    pub soil_moisture_weight: f64,
    /// Unset, all that are adjustable and that the config does not give.
    pub parameters: Option<Vec<String>>,
    pub bounds: BTreeMap<String, [f64; 2]>,
    pub population: usize,
    pub generations: usize,
    pub sets: usize,
    pub seed: u64,
    pub output: Option<PathBuf>,
}

impl Default for Calibration {
    fn default() -> Self {
        Self {
            file: PathBuf::new(),
            column: None,
            scale: None,
            area_km2: None,
            start: None,
            end: None,
            catchments: None,
            shared: false,
            others: Vec::new(),
            objective: Objective::Nse,
            storage_weight: 0.0,
            soil_moisture_weight: 0.0,
            parameters: None,
            bounds: BTreeMap::new(),
            population: 64,
            generations: 360,
            sets: 50,
            seed: 1,
            output: None,
        }
    }
}

/// A catchment outside the run that shares its parameters. Its weather is read with the settings of `[forcing]`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OtherCatchment {
    pub weather: Patterns,
    pub station: Option<String>,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
    pub file: PathBuf,
    pub column: Option<String>,
    pub scale: Option<f64>,
    pub area_km2: Option<f64>,
}

/// The score of the flow that the search raises.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Objective {
    /// The mean of the KGE of the flow and the KGE of its square root.
    Balanced,
    Kge,
    Nse,
}

impl Calibration {
    pub fn check(&self) -> Result<()> {
        if self.file.as_os_str().is_empty() {
            return Err(Error::at_key("calibration.file", "is needed: it holds the streamflow to fit"));
        }
        if let Some((start, end)) = self.start.zip(self.end).filter(|(start, end)| end.days() <= start.days())
        {
            return Err(Error::at_key(
                "calibration.end",
                format!("{end} must come after the start, {start}"),
            ));
        }
        within("calibration.storage_weight", self.storage_weight, 0.0..=1e3)?;
        within("calibration.soil_moisture_weight", self.soil_moisture_weight, 0.0..=1e3)?;
        within("calibration.population", self.population, 8..=100_000)?;
        within("calibration.generations", self.generations, 1..=1_000_000)?;
        within("calibration.sets", self.sets, 1..=100_000)?;
        for (index, other) in self.others.iter().enumerate() {
            let key = |name: &str| format!("calibration.others[{index}].{name}");
            other.latitude.map(|value| within(&key("latitude"), value, -90.0..=90.0)).transpose()?;
            other.longitude.map(|value| within(&key("longitude"), value, -180.0..=360.0)).transpose()?;
        }
        for name in self.parameters.iter().flatten() {
            adjustable("calibration.parameters", name)?;
        }
        for (name, &[least, most]) in &self.bounds {
            let key = format!("calibration.bounds.{name}");
            let [lowest, highest] = adjustable(&key, name)?.widest_bounds();
            if !(lowest <= least && least < most && most <= highest) {
                let message = format!(
                    "must be two rising numbers from {lowest} to {highest}, but is [{least}, {most}]"
                );
                return Err(Error::at_key(&key, message));
            }
        }
        Ok(())
    }

    /// Every set is one candidate of the population.
    pub fn candidates(&self) -> usize {
        self.population.max(self.sets)
    }
}

fn adjustable(key: &str, name: &str) -> Result<&'static Adjustable> {
    Adjustable::named(name).ok_or_else(|| {
        let known = Vec::from_iter(ADJUSTABLE.iter().map(|known| known.name)).join(", ");
        Error::at_key(key, format!("{name} is not among the parameters that can be fitted: {known}"))
    })
}
