//! The tables of the config, with their defaults.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::calibration::Calibration;
use crate::assimilate::w3::{Output, ParameterSet, Store};
use crate::earth::time::Date;
use crate::formats::smos::Pass;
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

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Forcing {
    pub files: Patterns,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
    /// Which of a file's stations is run.
    pub station: Option<String>,
    pub start: Option<Date>,
    pub end: Option<Date>,
    /// South, north, west and east.
    pub bounds: Option<[f64; 4]>,
    /// `FILE` or `FILE#NAME`, with the catchments whose cells are run.
    pub outline: Option<String>,
    /// The property that names them.
    pub name_property: Option<String>,
    pub fill: Fill,
    pub variables: Variables,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Fill {
    #[default]
    None,
    Interpolate,
    Climatology,
    Zero,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Variables {
    pub date: Option<String>,
    #[serde(deserialize_with = "name_or_table")]
    pub precipitation: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub tmin: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub tmax: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub shortwave: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub wind: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub pressure: Mapping,
    #[serde(deserialize_with = "name_or_table")]
    pub albedo: Mapping,
    pub wind_height_m: Option<f64>,
    #[serde(deserialize_with = "name_or_table")]
    pub snowfall: Snowfall,
    /// Unset, it is recognised from the files.
    pub accumulation: Option<Accumulation>,
}

/// What is added to the precipitation, where that is rain alone.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Snowfall {
    pub name: Option<String>,
    pub units: Option<String>,
}

/// What an amount of precipitation or radiation is the amount of.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Accumulation {
    /// Its whole step.
    Step,
    /// The hour before its time stamp, as in ERA5.
    Hour,
    /// The time since 00 UTC, as in ERA5-Land.
    SinceMidnight,
}

/// Where one quantity is in the files.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mapping {
    pub name: Option<String>,
    pub units: Option<String>,
    pub fill: Option<Fill>,
}

/// A name alone stands for the table that has only that name.
fn name_or_table<'de, D: serde::Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<T, D::Error> {
    struct Either<T>(PhantomData<T>);
    impl<'de, T: Deserialize<'de>> serde::de::Visitor<'de> for Either<T> {
        type Value = T;

        fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
            formatter.write_str("a name in quotes, or a table with name and units")
        }

        fn visit_str<E: serde::de::Error>(self, name: &str) -> Result<T, E> {
            let table = toml::Table::from_iter([("name".to_owned(), name.into())]);
            T::deserialize(table).map_err(E::custom)
        }

        fn visit_map<A: serde::de::MapAccess<'de>>(self, table: A) -> Result<T, A::Error> {
            T::deserialize(serde::de::value::MapAccessDeserializer::new(table))
        }
    }
    deserializer.deserialize_any(Either(PhantomData))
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

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Observations {
    pub soil_moisture: SoilMoisture,
    pub storage: Storage,
}

#[derive(Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SoilMoisture {
    pub files: Patterns,
    pub variable: Option<String>,
    pub sigma: Option<f64>,
    pub error_scale: f64,
    pub updates: Option<Vec<Store>>,
    pub rescale: bool,
    pub rescale_seasons: Option<bool>,
    pub pass: Pass,
    pub smap_pass: Pass,
    pub max_dqx: f64,
    pub max_rfi_probability: f64,
}

impl Default for SoilMoisture {
    fn default() -> Self {
        Self {
            files: Patterns::default(),
            variable: None,
            sigma: None,
            error_scale: 1.0,
            updates: None,
            rescale: true,
            rescale_seasons: None,
            pass: Pass::Ascending,
            smap_pass: Pass::Both,
            max_dqx: 0.1,
            max_rfi_probability: 0.2,
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Storage {
    pub files: Patterns,
    pub variable: Option<String>,
    pub sigma: Option<f64>,
    pub error_scale: f64,
    pub updates: Vec<Store>,
    pub baseline: Baseline,
    pub footprint: Footprint,
    pub correlation_km: f64,
    pub outside: Option<Outside>,
    pub persistence_days: f64,
    /// What the files may not say.
    pub rebound_removed: Option<bool>,
}

impl Default for Storage {
    fn default() -> Self {
        Self {
            files: Patterns::default(),
            variable: None,
            sigma: None,
            error_scale: 1.0,
            updates: Store::ALL.to_vec(),
            baseline: Baseline::default(),
            footprint: Footprint::Cell,
            correlation_km: 0.0,
            outside: None,
            persistence_days: 90.0,
            rebound_removed: None,
        }
    }
}

/// How much the storage that GRACE sees beyond a footprint's cells differs from theirs.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "toml::Value", into = "toml::Value")]
pub enum Outside {
    /// Storage is taken for a measurement of the cells alone, with errors that do not last.
    Off,
    Auto,
    Millimetres(f64),
}

impl TryFrom<toml::Value> for Outside {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        match (value.as_str(), value.as_bool(), number_in(&value)) {
            (Some("auto"), ..) => Ok(Self::Auto),
            (_, Some(false), _) => Ok(Self::Off),
            (.., Some(sigma)) if (0.0..=1e6).contains(&sigma) => Ok(Self::Millimetres(sigma)),
            _ => Err(format!("expected \"auto\", false or a standard deviation in mm, found {value}")),
        }
    }
}

impl From<Outside> for toml::Value {
    fn from(outside: Outside) -> Self {
        match outside {
            Outside::Off => false.into(),
            Outside::Auto => "auto".into(),
            Outside::Millimetres(sigma) => sigma.into(),
        }
    }
}

/// The cells whose mean one value of storage stands for.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "toml::Value", into = "toml::Value")]
pub enum Footprint {
    Cell,
    /// The cells that get the same series from the files.
    Source,
    Degrees(f64),
}

impl TryFrom<toml::Value> for Footprint {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        match (value.as_str(), number_in(&value)) {
            (Some("cell"), _) => Ok(Self::Cell),
            (Some("source"), _) => Ok(Self::Source),
            (_, Some(degrees)) if (0.01..=360.0).contains(&degrees) => Ok(Self::Degrees(degrees)),
            _ => {
                Err(format!("expected \"cell\", \"source\" or a size of 0.01 to 360 degrees, found {value}"))
            }
        }
    }
}

impl From<Footprint> for toml::Value {
    fn from(footprint: Footprint) -> Self {
        match footprint {
            Footprint::Cell => "cell".into(),
            Footprint::Source => "source".into(),
            Footprint::Degrees(degrees) => degrees.into(),
        }
    }
}

pub fn number_in(value: &toml::Value) -> Option<f64> {
    value.as_float().or(value.as_integer().map(|whole| whole as f64))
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
