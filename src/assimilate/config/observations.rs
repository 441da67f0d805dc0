//! The tables under `[observations]`, with their defaults.

use serde::{Deserialize, Serialize};

use crate::assimilate::w3::Store;
use crate::formats::smos::Pass;
use crate::gravity::corrections::Baseline;
use crate::run::config::Patterns;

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
