//! The tables of the config, with their defaults.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::calibration::Calibration;
use super::forcing::Forcing;
use super::observations::{Observations, Outside};
use crate::assimilate::w3::{Output, ParameterSet, Store};
use crate::earth::time::Date;
use crate::gravity::corrections::Baseline;
use crate::run::config::Patterns;

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub forcing: Forcing,
    pub model: Model,
    pub calibration: Option<Calibration>,
    pub ensemble: Ensemble,
    pub observations: Observations,
    pub analysis: Analysis,
    pub output: OutputSettings,
    pub scores: ScoreSettings,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub withheld: Vec<Withheld>,
    pub simulate: Option<Simulate>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Model {
    pub parameters: ParameterSet,
    pub spinup_years: u32,
    pub spinup: Option<SpinUp>,
    pub maps: Patterns,
    /// By customary name: one number, two for trees and grass, or twelve for the months.
    pub values: BTreeMap<String, toml::Value>,
    /// The result of an earlier calibration, or its file of parameters.
    pub calibration: Option<PathBuf>,
}

impl Default for Model {
    fn default() -> Self {
        Self {
            parameters: ParameterSet::V05,
            spinup_years: 10,
            spinup: None,
            maps: Patterns::default(),
            values: BTreeMap::new(),
            calibration: None,
        }
    }
}

/// The state in which a spin-up that repeats the record ends.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SpinUp {
    /// That of the record's last whole year.
    Last,
    Typical,
}

/// What the members differ in.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Errors {
    /// Each day's weather, as in the paper.
    Weather,
    /// Their parameters and the errors of the model too.
    All,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Ensemble {
    pub members: usize,
    pub seed: u64,
    pub split: Split,
    pub errors: Option<Errors>,
    pub perturbations: Perturbations,
}

impl Default for Ensemble {
    fn default() -> Self {
        Self {
            members: 100,
            seed: 1,
            split: Split::Auto,
            errors: None,
            perturbations: Perturbations::default(),
        }
    }
}

/// What ranks share out for the forecast.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Split {
    Auto,
    Members,
    Cells,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Perturbations {
    /// The largest relative error, which is uniform.
    pub precipitation: f64,
    /// Standard deviations in W/m² and K.
    pub shortwave: f64,
    pub temperature: f64,
    pub precipitation_correlation_km: f64,
    /// `Config::model_errors` fills these three in.
    pub parameters: Option<f64>,
    pub slow_precipitation: Option<f64>,
    pub slow_correlation_km: Option<f64>,
}

impl Default for Perturbations {
    fn default() -> Self {
        Self {
            precipitation: 0.6,
            shortwave: 50.0,
            temperature: 2.0,
            precipitation_correlation_km: 0.0,
            parameters: None,
            slow_precipitation: None,
            slow_correlation_km: None,
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Analysis {
    pub method: Method,
    pub localisation_km: f64,
    pub minimum_spread: f64,
    pub max_inflation: f64,
    pub update_parameters: Option<bool>,
    pub unmodelled_storage: Option<bool>,
}

impl Default for Analysis {
    fn default() -> Self {
        Self {
            method: Method::Enks,
            localisation_km: 0.0,
            minimum_spread: 0.05,
            max_inflation: 5.0,
            update_parameters: None,
            unmodelled_storage: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Enks,
    Enkf,
    None,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OutputSettings {
    pub step: Step,
    pub precision: Precision,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Step {
    #[default]
    Daily,
    Monthly,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Precision {
    #[default]
    Double,
    Single,
}

/// The days on which the run is scored.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ScoreSettings {
    pub start: Option<Date>,
    pub end: Option<Date>,
}

/// A series against which the run is scored, and which it never sees.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Withheld {
    pub file: PathBuf,
    pub variable: Output,
    pub name: Option<String>,
    pub column: Option<String>,
    /// Turns the values into the variable's units.
    pub scale: Option<f64>,
    /// Of the catchment, for streamflow that is given as a volume.
    pub area_km2: Option<f64>,
    /// The name of one of the outlines.
    pub catchment: Option<String>,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
}

#[derive(Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Simulate {
    pub seed: u64,
    /// The weather, unless `forcing.files` gives it.
    pub rows: usize,
    pub columns: usize,
    pub start: Date,
    pub years: u32,
    pub sources: Vec<ObservationKind>,
    pub soil_moisture_every_days: u32,
    pub soil_moisture_sigma: f64,
    pub storage_sigma: f64,
    /// Whether storage loses its mean over the baseline, as GRACE's does.
    pub anomalies: bool,
    /// The size of the errors in the truth's parameters, if it is not the members'.
    pub parameter_errors: Option<f64>,
}

impl Default for Simulate {
    fn default() -> Self {
        Self {
            seed: 1,
            rows: 6,
            columns: 6,
            start: Date::new(2010, 1, 1).expect("a valid date"),
            years: 4,
            sources: vec![ObservationKind::SoilMoisture, ObservationKind::Storage],
            soil_moisture_every_days: 3,
            soil_moisture_sigma: 0.03,
            storage_sigma: 5.0,
            anomalies: false,
            parameter_errors: None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ObservationKind {
    SoilMoisture,
    Storage,
}

impl ObservationKind {
    pub const ALL: [Self; 2] = [Self::SoilMoisture, Self::Storage];

    pub fn name(self) -> &'static str {
        ["soil_moisture", "storage"][self as usize]
    }
}

impl Config {
    pub fn observes(&self, kind: ObservationKind) -> bool {
        let files = match kind {
            ObservationKind::SoilMoisture => &self.observations.soil_moisture.files,
            ObservationKind::Storage => &self.observations.storage.files,
        };
        self.simulate.as_ref().map_or(!files.is_empty(), |simulate| simulate.sources.contains(&kind))
    }

    pub fn assimilates(&self) -> bool {
        self.analysis.method != Method::None && ObservationKind::ALL.iter().any(|&kind| self.observes(kind))
    }

    pub fn outside(&self) -> Outside {
        self.observations.storage.outside.unwrap_or(if self.is_calibrated() {
            Outside::Auto
        } else {
            Outside::Off
        })
    }

    pub fn baseline(&self) -> Baseline {
        let is_absolute = self.simulate.as_ref().is_some_and(|simulate| !simulate.anomalies);
        if is_absolute { Baseline::None } else { self.observations.storage.baseline }
    }

    /// The stores that a kind of observation may change. As in the paper, soil moisture reaches
    /// below the shallow soil only together with storage.
    pub fn updates(&self, kind: ObservationKind) -> &[Store] {
        match (kind, &self.observations.soil_moisture.updates) {
            (ObservationKind::Storage, _) => &self.observations.storage.updates,
            (_, Some(stores)) => stores,
            _ if self.observes(ObservationKind::Storage) => &Store::ALL,
            _ => &[Store::TopSoil, Store::ShallowSoil],
        }
    }
}
