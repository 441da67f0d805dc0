//! The settings of `geomass mascon`.

mod input;
mod uncertainty;

use std::path::PathBuf;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::earth::earthquakes::Earthquake;
use crate::earth::grid::RESOLUTIONS_DEG;
use crate::earth::shape::EarthShape;
use crate::error::{Error, Result};
use crate::run::config::{Common, Patterns, keys, positive, within};
pub use input::{Input, Mission, Simulate};
use uncertainty::{DEFAULT_SAMPLES, Uncertainty};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(remote = "Self", default, deny_unknown_fields)]
pub struct Config {
    pub input: Input,
    pub simulate: Option<Simulate>,
    pub grid: GridSettings,
    pub prior: Option<PriorSettings>,
    pub constraint: ConstraintSettings,
    pub solver: SolverSettings,
    pub uncertainty: Uncertainty,
    pub forward: Forward,
    pub hybrid: Option<Hybrid>,
    pub leakage: Leakage,
    pub output: Output,
}

impl Serialize for Config {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

/// Some defaults depend on the prior, and are filled in here so that results and checkpoints record them.
impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut config = Self::deserialize(deserializer)?;
        (config.grid.resolution_deg, config.grid.shape) =
            (Some(config.resolution_deg()), Some(config.shape()));
        (config.uncertainty.samples, config.output.compress) =
            (Some(config.samples()), Some(config.compresses()));
        Ok(config)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GridSettings {
    pub resolution_deg: Option<f64>,
    pub shape: Option<EarthShape>,
    /// `builtin`, `none` or a file of outlines.
    pub regions: String,
}

impl Default for GridSettings {
    fn default() -> Self {
        Self { resolution_deg: None, shape: None, regions: "builtin".into() }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PriorSettings {
    pub model: PriorModel,
    pub earthquakes: Earthquakes,
    /// An earlier result, whose learnt prior is taken.
    pub file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PriorModel {
    #[default]
    Components,
    /// The paper's, as without the table.
    Constraint,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(
    untagged,
    expecting = "expected \"builtin\", false, a file, or a list of tables with name, date, lat, lon and magnitude"
)]
pub enum Earthquakes {
    Switch(bool),
    /// `builtin`, or a file.
    Named(String),
    Listed(Vec<Earthquake>),
}

impl Default for Earthquakes {
    fn default() -> Self {
        Self::Named("builtin".into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Weights {
    Adaptive,
    Uniform,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TimeLinks {
    Continuous,
    Intramonthly,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lambda {
    Auto,
    Fixed(f64),
}

impl Serialize for Lambda {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Auto => serializer.serialize_str("auto"),
            Self::Fixed(value) => serializer.serialize_f64(*value),
        }
    }
}

impl<'de> Deserialize<'de> for Lambda {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(deserializer)? {
            toml::Value::String(word) if word == "auto" => Ok(Self::Auto),
            toml::Value::Float(value) => Ok(Self::Fixed(value)),
            toml::Value::Integer(value) => Ok(Self::Fixed(value as f64)),
            other => Err(de::Error::custom(format!("expected \"auto\" or a number, not {other}"))),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ConstraintSettings {
    pub weights: Weights,
    pub lambda: Lambda,
    pub distance_km: f64,
    pub time_days: f64,
    pub time: TimeLinks,
}

impl Default for ConstraintSettings {
    fn default() -> Self {
        let (weights, time) = (Weights::Adaptive, TimeLinks::Continuous);
        Self { weights, lambda: Lambda::Auto, distance_km: 200.0, time_days: 10.0, time }
    }
}

impl ConstraintSettings {
    fn check(&self, table: &str) -> Result<()> {
        if let Lambda::Fixed(lambda) = self.lambda {
            positive(&format!("{table}.lambda"), lambda)?;
        }
        within(&format!("{table}.distance_km"), self.distance_km, 10.0..=20_000.0)?;
        within(&format!("{table}.time_days"), self.time_days, 0.0..=36_525.0).map(drop)
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SolverSettings {
    pub tolerance: f64,
    pub max_iterations: usize,
    pub coarse_correction: bool,
    /// Whether like epochs of normal equations share a factor, and their matrices are rounded in early iterations.
    /// By default they do if the matrices are large enough to gain by it.
    pub shared_factors: Option<bool>,
}

impl Default for SolverSettings {
    fn default() -> Self {
        Self { tolerance: 1e-3, max_iterations: 1000, coarse_correction: true, shared_factors: None }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Forward {
    pub model: Patterns,
    /// Stores that are added up. By default the one with a customary name for total storage.
    pub variables: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Hybrid {
    pub land: Changes,
    pub ocean: Changes,
}

/// How one half of a hybrid differs from the rest of the config.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Changes {
    pub weights: Option<Weights>,
    pub lambda: Option<Lambda>,
    pub distance_km: Option<f64>,
    pub time_days: Option<f64>,
    pub time: Option<TimeLinks>,
    pub forward_model: Option<bool>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Leakage {
    pub regions: Vec<String>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Output {
    pub grid: bool,
    pub compress: Option<bool>,
    /// Whether the learnt prior writes `mascon_lwe_error` in place of the packed draws.
    pub draws: bool,
    pub epochs: OutputEpochs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OutputEpochs {
    Observed,
    /// Every calendar month, gaps included.
    Monthly,
}

impl Default for Output {
    fn default() -> Self {
        Self { grid: true, compress: None, draws: false, epochs: OutputEpochs::Observed }
    }
}

/// The settings of one inversion. A hybrid makes two.
#[derive(Clone, Copy, Debug)]
pub struct Variant {
    /// `constraint`, `hybrid.land` or `hybrid.ocean`.
    pub table: &'static str,
    pub constraint: ConstraintSettings,
    pub forward_model: bool,
}

/// Something that each inversion of a run has.
pub enum Inversions<T> {
    Single(T),
    Hybrid { land: T, ocean: T },
}

impl<T> Inversions<T> {
    pub fn as_ref(&self) -> Inversions<&T> {
        match self {
            Self::Single(single) => Inversions::Single(single),
            Self::Hybrid { land, ocean } => Inversions::Hybrid { land, ocean },
        }
    }

    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Inversions<U> {
        match self {
            Self::Single(single) => Inversions::Single(change(single)),
            Self::Hybrid { land, ocean } => Inversions::Hybrid { land: change(land), ocean: change(ocean) },
        }
    }

    /// In the order in which they are solved.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        match self {
            Self::Single(single) => vec![single],
            Self::Hybrid { land, ocean } => vec![land, ocean],
        }
        .into_iter()
    }
}

impl Config {
    /// The settings of the learnt prior, if that is the one in use.
    pub fn learnt_prior(&self) -> Option<&PriorSettings> {
        self.prior.as_ref().filter(|prior| prior.model == PriorModel::Components)
    }

    pub fn resolution_deg(&self) -> f64 {
        self.grid.resolution_deg.unwrap_or(self.learnt_prior().map_or(2.0, |_| 1.0))
    }

    pub fn shape(&self) -> EarthShape {
        self.grid.shape.unwrap_or(self.learnt_prior().map_or(EarthShape::Sphere, |_| EarthShape::Ellipsoid))
    }

    pub fn samples(&self) -> usize {
        self.uncertainty.samples.unwrap_or(self.learnt_prior().map_or(0, |_| DEFAULT_SAMPLES))
    }

    /// The settings of the error budget, if the run gives errors.
    pub fn budget(&self) -> Option<&Uncertainty> {
        Some(&self.uncertainty).filter(|settings| self.samples() > 0 || settings.lists_alternatives())
    }

    pub fn compresses(&self) -> bool {
        self.output.compress.unwrap_or(self.learnt_prior().is_some())
    }

    /// From the attribute `config` of a result.
    pub fn of_result(text: &str) -> Option<Self> {
        Common::strip(text)?.try_into().ok()
    }

    /// The first key on which the mascons depend, if the two configs differ in one. Paths do not count.
    pub fn first_difference_of_solution(&self, other: &Self) -> Option<String> {
        const FREE: [&str; 7] = [
            "simulate.save_normals",
            "uncertainty",
            "leakage",
            "solver.max_iterations",
            "output.grid",
            "output.compress",
            "output.draws",
        ];
        const PATHS: [&str; 11] = [
            "input.fields",
            "input.normals",
            "input.centres",
            "input.degree1",
            "input.low_degrees",
            "input.gia",
            "input.gad",
            "input.apriori",
            "input.spans",
            "prior.file",
            "forward.model",
        ];
        let [ours, theirs] = [self, other].map(|config| {
            toml::Table::try_from(config).map(|table| keys::flatten(&table)).unwrap_or_default()
        });
        let is_among = |key: &str, tables: &[&str]| tables.iter().any(|table| keys::is_within(key, table));
        let differs = |key: &&String| match (ours.get(*key), theirs.get(*key)) {
            _ if is_among(key, &FREE) => false,
            (Some(ours), Some(theirs)) if is_among(key, &PATHS) => (ours == "[]") != (theirs == "[]"),
            (ours, theirs) => ours != theirs,
        };
        ours.keys().chain(theirs.keys()).find(differs).cloned()
    }

    pub fn has_forward_model(&self) -> bool {
        !self.forward.model.is_empty()
            || self.simulate.as_ref().is_some_and(|simulate| simulate.model_error.is_some())
    }

    pub fn variants(&self) -> Inversions<Variant> {
        let base = self.constraint;
        let variant = |table, changes: Changes| Variant {
            table,
            constraint: ConstraintSettings {
                weights: changes.weights.unwrap_or(base.weights),
                lambda: changes.lambda.unwrap_or(base.lambda),
                distance_km: changes.distance_km.unwrap_or(base.distance_km),
                time_days: changes.time_days.unwrap_or(base.time_days),
                time: changes.time.unwrap_or(base.time),
            },
            forward_model: changes.forward_model.unwrap_or(self.has_forward_model()),
        };
        match &self.hybrid {
            None => Inversions::Single(variant("constraint", Changes::default())),
            Some(hybrid) => Inversions::Hybrid {
                land: variant("hybrid.land", hybrid.land),
                ocean: variant("hybrid.ocean", hybrid.ocean),
            },
        }
    }

    pub fn check(&self) -> Result<()> {
        self.input.check(self.simulate.as_ref())?;
        if !self.forward.model.is_empty()
            && self.simulate.as_ref().is_some_and(|simulate| simulate.model_error.is_some())
        {
            return Err(Error::at_key("simulate.model_error", "cannot be used with forward.model"));
        }
        self.check_prior()?;
        self.constraint.check("constraint")?;
        for variant in self.variants().iter() {
            variant.constraint.check(variant.table)?;
            if variant.forward_model && !self.has_forward_model() {
                return Err(Error::at_key(
                    &format!("{}.forward_model", variant.table),
                    "needs forward.model",
                ));
            }
        }
        if self.forward.model.is_empty() && !self.forward.variables.is_empty() {
            return Err(Error::at_key("forward.variables", "needs forward.model"));
        }
        within("solver.tolerance", self.solver.tolerance, 1e-16..=0.5)?;
        within("solver.max_iterations", self.solver.max_iterations, 1..=1_000_000)?;
        self.uncertainty.check(self.simulate.is_some())
    }

    fn check_prior(&self) -> Result<()> {
        let refuse = |is_wrong: bool, key: &str, reason: &str| {
            if is_wrong { Err(Error::at_key(key, reason)) } else { Ok(()) }
        };
        let is_monthly = self.output.epochs == OutputEpochs::Monthly;
        if self.learnt_prior().is_none() {
            within("grid.resolution_deg", self.resolution_deg(), 1.0..=*RESOLUTIONS_DEG.end())?;
            let reason = "needs the learnt prior: [prior] with model = \"components\"";
            refuse(self.prior.as_ref().is_some_and(|prior| prior.file.is_some()), "prior.file", reason)?;
            refuse(self.uncertainty.add_to.is_some(), "uncertainty.add_to", reason)?;
            return refuse(is_monthly, "output.epochs", reason);
        }
        within("grid.resolution_deg", self.resolution_deg(), RESOLUTIONS_DEG)?;
        refuse(
            self.hybrid.is_some(),
            "hybrid",
            "belongs to the paper's constraint, so it cannot be used with [prior]",
        )?;
        if self.constraint != ConstraintSettings::default() {
            tracing::warn!("[constraint] is not used, since [prior] selects the learnt prior");
        }
        let is_restored = self.has_forward_model() || !self.input.gad.is_empty();
        refuse(
            is_monthly && is_restored,
            "output.epochs",
            "a forward model or GAD can be restored at the observed epochs alone",
        )
    }
}
