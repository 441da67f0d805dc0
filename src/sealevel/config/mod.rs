//! The settings of `geomass sealevel`.

mod known;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use self::known::KnownSource;
use self::known::{Altimetry, Gnss};
use super::calibration::screening::Thresholds;
use super::calibration::search::Search;
use super::fingerprint::patterns::{DEFAULT_RESOLUTION_DEG, RESOLUTIONS_DEG};
use super::model::model_errors::ModelErrors;
use super::model::network::REGION_COUNT;
use super::model::noise::{Correlation, FixedLevels, Levels, Structure, Term};
use super::model::years::Years;
use crate::error::{Error, Result};
use crate::formats::psmsl::YEARS;
use crate::run::config::{Patterns, positive, within};

/// The spans of the published reconstructions.
const CUSTOMARY_SPANS: [Years; 2] = [Years { first: 1901, last: 1990 }, Years { first: 1993, last: 2010 }];
const BASELINE_YEARS: i32 = 20;
const MOST_YEARS: i32 = 500;
const MOST_SOURCES: usize = 64;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub input: Input,
    pub known: Vec<KnownSource>,
    pub altimetry: Altimetry,
    pub gnss: Gnss,
    pub selection: Selection,
    pub model: Model,
    pub noise: Noise,
    pub screening: Screening,
    pub solver: Solver,
    pub trends: Trends,
    pub runs: Runs,
    pub simulate: Option<Simulate>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Input {
    pub gauges: Option<PathBuf>,
    pub gia: Patterns,
    pub ocean: Patterns,
    pub altimetry: Option<PathBuf>,
    pub gnss: Option<PathBuf>,
    pub first_year: i32,
    pub last_year: i32,
}

impl Default for Input {
    fn default() -> Self {
        Self {
            gauges: None,
            gia: Patterns::default(),
            ocean: Patterns::default(),
            altimetry: None,
            gnss: None,
            first_year: 1900,
            last_year: 2010,
        }
    }
}

/// What becomes of a gauge that a rebound or an ocean model lacks.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MissingInModel {
    Drop,
    Fill,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Selection {
    pub min_years: usize,
    pub window_years: usize,
    pub long_record_years: Option<usize>,
    pub missing_in_model: MissingInModel,
    pub min_months: usize,
    pub flagged_stations: bool,
    pub suspect_values: bool,
    pub regions: Vec<usize>,
    pub exclude: Vec<i32>,
}

impl Default for Selection {
    fn default() -> Self {
        Self {
            min_years: 20,
            window_years: 50,
            long_record_years: None,
            missing_in_model: MissingInModel::Drop,
            min_months: 11,
            flagged_stations: false,
            suspect_values: false,
            regions: (1..=REGION_COUNT).collect(),
            exclude: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OceanUse {
    /// Each series' least-squares parabola, as in the paper.
    Trend,
    Annual,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Errors {
    Full,
    /// As in the paper, the sources, their fingerprints and one pair of models are taken to be right.
    Plain,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Model {
    pub sources: Vec<String>,
    pub errors: Errors,
    pub ocean: OceanUse,
    pub rotation: bool,
    pub resolution_deg: f64,
}

impl Default for Model {
    fn default() -> Self {
        Self {
            sources: ["uniform", "greenland", "west_antarctica"].map(String::from).to_vec(),
            errors: Errors::Full,
            ocean: OceanUse::Trend,
            rotation: true,
            resolution_deg: DEFAULT_RESOLUTION_DEG,
        }
    }
}

/// A noise level: a number, or "auto" for maximum likelihood.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(try_from = "toml::Value", into = "toml::Value")]
pub struct Level(Option<f64>);

impl TryFrom<toml::Value> for Level {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        match value {
            toml::Value::Float(level) => Ok(Self(Some(level))),
            toml::Value::Integer(level) => Ok(Self(Some(level as f64))),
            toml::Value::String(word) if word == "auto" => Ok(Self(None)),
            other => Err(format!("expected a number or \"auto\", found {other}")),
        }
    }
}

impl From<Level> for toml::Value {
    fn from(level: Level) -> Self {
        level.0.map_or_else(|| "auto".into(), Self::Float)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Noise {
    pub rate_mm_per_year: Level,
    pub height_mm: Level,
    pub local_height_mm: Level,
    pub land_motion_mm_per_year: Level,
    pub autoregressive: Level,
    pub local_autoregressive: Level,
    pub white: Level,
    pub local_white: Level,
    pub regional_rate_mm_per_year: Level,
    pub rebound_error: f64,
    pub fingerprint_error: f64,
    pub other_melt: f64,
    pub autoregressive_order: usize,
    pub correlation: Correlation,
    pub correlation_km: f64,
    pub height_km: f64,
    pub initial_rate_mm_per_year: f64,
}

impl Default for Noise {
    fn default() -> Self {
        let auto = Level::default();
        Self {
            rate_mm_per_year: auto,
            height_mm: auto,
            local_height_mm: auto,
            land_motion_mm_per_year: auto,
            autoregressive: auto,
            local_autoregressive: auto,
            white: auto,
            local_white: auto,
            regional_rate_mm_per_year: auto,
            // These two are a little over the spreads between published rebound models and fingerprints.
            rebound_error: 0.25,
            fingerprint_error: 0.15,
            other_melt: 1.0,
            autoregressive_order: 1,
            correlation: Correlation::Exponential,
            correlation_km: 1500.0,
            height_km: 1500.0,
            initial_rate_mm_per_year: 1.0,
        }
    }
}

impl Noise {
    /// The level that the user set, if any.
    fn fixed(&self, term: Term, errors: Errors) -> Option<f64> {
        let level = match term {
            Term::Autoregressive | Term::LocalAutoregressive if self.autoregressive_order == 0 => {
                Level(Some(0.0))
            }
            Term::Rate => self.rate_mm_per_year,
            Term::Height => self.height_mm,
            Term::LocalHeight => self.local_height_mm,
            Term::LandMotion => self.land_motion_mm_per_year,
            Term::Autoregressive => self.autoregressive,
            Term::LocalAutoregressive => self.local_autoregressive,
            Term::White => self.white,
            Term::LocalWhite => self.local_white,
            Term::RegionalRate if errors == Errors::Plain => Level(Some(0.0)),
            Term::RegionalRate => self.regional_rate_mm_per_year,
        };
        level.0
    }

    pub fn levels(&self, errors: Errors) -> FixedLevels {
        FixedLevels(Term::ALL.map(|term| self.fixed(term, errors)))
    }

    pub fn structure(&self, config: &Config) -> Structure {
        let is_full = config.model.errors == Errors::Full;
        let (rebound, fingerprint) = (self.rebound_error, self.fingerprint_error);
        let model_errors = ModelErrors { rebound, fingerprint, other_melt: self.other_melt };
        Structure {
            autoregressive_order: self.autoregressive_order,
            correlation: self.correlation,
            correlation_km: self.correlation_km,
            height_km: self.height_km,
            initial_rate_mm_per_year: self.initial_rate_mm_per_year,
            max_condition: config.solver.max_condition,
            model_errors: if is_full { model_errors } else { ModelErrors::default() },
            averages_rate_levels: is_full && self.rate_mm_per_year.0.is_none(),
            counts_ocean_mean: is_full,
        }
    }

    /// `table` is the place of these keys in the config.
    fn check(&self, table: &str) -> Result<()> {
        let key = |name: &str| format!("{table}.{name}");
        let levels = self.levels(Errors::Full).or(Levels::typical());
        for term in Term::ALL {
            within(&key(term.key()), levels[term], 0.0..=1000.0)?;
        }
        if [Term::Autoregressive, Term::LocalAutoregressive, Term::White, Term::LocalWhite]
            .iter()
            .all(|&t| levels[t] < 1e-6)
        {
            return Err(Error::at_key(
                &key("white"),
                "the white and autoregressive levels cannot all be zero",
            ));
        }
        within(&key("rebound_error"), self.rebound_error, 0.0..=10.0)?;
        within(&key("fingerprint_error"), self.fingerprint_error, 0.0..=10.0)?;
        within(&key("other_melt"), self.other_melt, 0.0..=100.0)?;
        within(&key("autoregressive_order"), self.autoregressive_order, 0..=5)?;
        positive(&key("correlation_km"), self.correlation_km)?;
        positive(&key("height_km"), self.height_km)?;
        within(&key("initial_rate_mm_per_year"), self.initial_rate_mm_per_year, 1e-3..=100.0)?;
        Ok(())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Screening {
    pub rounds: usize,
    pub sigmas: f64,
    pub land_motion_sigmas: f64,
}

impl Default for Screening {
    fn default() -> Self {
        Self { rounds: 4, sigmas: 5.0, land_motion_sigmas: 3.5 }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Solver {
    pub max_iterations: usize,
    pub max_condition: f64,
}

impl Default for Solver {
    fn default() -> Self {
        Self { max_iterations: 60, max_condition: 1e10 }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Trends {
    pub spans: Option<Vec<Years>>,
    pub baseline: Option<Years>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Runs {
    pub regions: bool,
    pub leave_out_sectors: usize,
    pub leave_out_gauges: Vec<Vec<i32>>,
    /// Each changes some keys of `[noise]`.
    pub noise: Vec<toml::Table>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Simulate {
    pub gauges: usize,
    pub gia_models: usize,
    pub ocean_models: usize,
    pub rates: Vec<f64>,
    pub seed: u64,
}

impl Default for Simulate {
    fn default() -> Self {
        Self { gauges: 120, gia_models: 4, ocean_models: 3, rates: vec![0.8, 0.3, 0.5], seed: 1 }
    }
}

impl Config {
    pub fn years(&self) -> Years {
        Years { first: self.input.first_year, last: self.input.last_year }
    }

    pub fn spans(&self) -> Vec<Years> {
        let customary =
            CUSTOMARY_SPANS.into_iter().filter(|&span| self.years().contains(span) && span != self.years());
        self.trends.spans.clone().unwrap_or_else(|| [self.years()].into_iter().chain(customary).collect())
    }

    pub fn baseline(&self) -> Years {
        let Years { first, last } = self.years();
        self.trends.baseline.unwrap_or(Years { first: first.max(last + 1 - BASELINE_YEARS), last })
    }

    pub fn search(&self) -> Search {
        let (structure, errors) = (self.noise.structure(self), self.model.errors);
        let is_free = |&term: &Term| {
            self.noise.fixed(term, errors).is_none()
                && !(term == Term::Rate && structure.averages_rate_levels)
        };
        Search {
            structure,
            start: self.noise.levels(errors).or(Levels::typical()),
            free: Term::ALL.into_iter().filter(is_free).collect(),
            thresholds: Thresholds {
                sigmas: self.screening.sigmas,
                land_motion_sigmas: self.screening.land_motion_sigmas,
            },
            screening_rounds: self.screening.rounds,
            max_passes: self.solver.max_iterations,
        }
    }

    /// `[noise]` as each entry of `runs.noise` changes it.
    pub fn noise_variants(&self) -> Result<Vec<Noise>> {
        let variant = |(index, changes): (usize, &toml::Table)| {
            let key = format!("runs.noise[{index}]");
            let mut table = toml::Table::try_from(&self.noise).map_err(Error::other)?;
            table.extend(changes.clone());
            let noise: Noise =
                table.try_into().map_err(|cause: toml::de::Error| Error::at_key(&key, cause.message()))?;
            noise.check(&key).map(|()| noise)
        };
        self.runs.noise.iter().enumerate().map(variant).collect()
    }

    pub fn check(&self) -> Result<()> {
        let Input { first_year, last_year, .. } = self.input;
        within("input.first_year", first_year, YEARS)?;
        within("input.last_year", last_year, first_year + 2..=first_year + MOST_YEARS)?;
        within("selection.window_years", self.selection.window_years, 2..=MOST_YEARS as usize)?;
        within("selection.min_years", self.selection.min_years, 2..=self.selection.window_years)?;
        if let Some(years) = self.selection.long_record_years {
            within("selection.long_record_years", years, 2..=MOST_YEARS as usize)?;
        }
        within("selection.min_months", self.selection.min_months, 1..=12)?;
        for &region in &self.selection.regions {
            within("selection.regions", region, 1..=REGION_COUNT)?;
        }
        if !(1..=MOST_SOURCES).contains(&self.model.sources.len()) {
            return Err(Error::at_key("model.sources", format!("needs from 1 to {MOST_SOURCES} sources")));
        }
        within("model.resolution_deg", self.model.resolution_deg, RESOLUTIONS_DEG)?;
        self.noise.check("noise")?;
        self.noise_variants()?;
        within("screening.sigmas", self.screening.sigmas, 3.0..=f64::INFINITY)?;
        within("screening.land_motion_sigmas", self.screening.land_motion_sigmas, 2.0..=f64::INFINITY)?;
        within("solver.max_iterations", self.solver.max_iterations, 1..=10_000)?;
        within("solver.max_condition", self.solver.max_condition, 1.0..=1e14)?;
        let spans = self.spans().into_iter().map(|span| ("trends.spans", span, 3));
        for (key, span, shortest) in spans.chain([("trends.baseline", self.baseline(), 1)]) {
            if !self.years().contains(span) {
                return Err(Error::at_key(key, format!("{span} is not within {}", self.years())));
            }
            if span.count() < shortest {
                return Err(Error::at_key(key, format!("{span} is shorter than {shortest} years")));
            }
        }
        if self.spans().is_empty() {
            return Err(Error::at_key("trends.spans", "needs at least one span"));
        }
        if self.runs.leave_out_sectors == 1 {
            return Err(Error::at_key("runs.leave_out_sectors", "one sector would leave out every gauge"));
        }
        self.check_known()?;
        self.check_simulation()
    }

    fn check_known(&self) -> Result<()> {
        for years in self.known.iter().filter_map(|known| known.correlation_years) {
            within("known.correlation_years", years, 0.0..=1000.0)?;
        }
        if let Some(rate) = self.altimetry.rebound_mm_per_year {
            within("altimetry.rebound_mm_per_year", rate, -1.0..=1.0)?;
        }
        within("altimetry.drift_mm_per_year", self.altimetry.drift_mm_per_year, 0.0..=10.0)?;
        within("altimetry.sigma_mm", self.altimetry.sigma_mm, 0.01..=1000.0)?;
        within("gnss.radius_km", self.gnss.radius_km, 0.01..=500.0)?;
        if self.input.gnss.is_some() && self.noise.land_motion_mm_per_year.0 == Some(0.0) {
            return Err(Error::at_key(
                "input.gnss",
                "observes the land motion, so its noise level cannot be 0",
            ));
        }
        Ok(())
    }

    fn check_simulation(&self) -> Result<()> {
        let Some(simulate) = &self.simulate else { return Ok(()) };
        if self.input.gauges.is_some() || !self.input.gia.is_empty() || !self.input.ocean.is_empty() {
            return Err(Error::at_key("simulate", "stands in for the input files: give one or the other"));
        }
        within("simulate.gauges", simulate.gauges, 1..=5000)?;
        within("simulate.gia_models", simulate.gia_models, 1..=1000)?;
        within("simulate.ocean_models", simulate.ocean_models, 1..=100)?;
        if simulate.rates.len() != self.model.sources.len() {
            return Err(Error::at_key("simulate.rates", "needs one rate for each of model.sources"));
        }
        simulate.rates.iter().try_for_each(|&rate| within("simulate.rates", rate, -100.0..=100.0).map(drop))
    }
}
