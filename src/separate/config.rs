//! The settings of `geomass separate`.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::sampler::{Constraint, MAX_FACTORS, Sampling};
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::cf_grid::units::Speed;
use crate::formats::rate_grid::Quantity;
use crate::run::config::{Patterns, positive, within};

const MAX_ITERATIONS: usize = 1_000_000_000;
/// No monthly field of GRACE goes higher.
pub const MAX_FILTER_DEGREE: usize = 180;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub input: Input,
    /// Stores beyond the usual six, and usual ones that go by other names.
    pub stores: BTreeMap<String, StoreSettings>,
    pub resolution: ResolutionSettings,
    pub errors: Errors,
    pub rebound: Rebound,
    pub gnss: Gnss,
    pub wells: Wells,
    pub model: Priors,
    pub sampler: Sampling,
    pub simulate: Option<Simulate>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Input {
    pub storage: Patterns,
    pub storage_variable: Option<String>,
    pub storage_rebound: StorageRebound,
    pub stores: Patterns,
    pub rebound: Option<PathBuf>,
    pub gnss: Option<PathBuf>,
    /// The places of the stations, for a MIDAS table that has none.
    pub gnss_positions: Option<PathBuf>,
    /// A `mascon` result, whose elastic uplift is taken out of the GNSS rates.
    pub gnss_loads: Option<PathBuf>,
    pub wells: Option<PathBuf>,
    pub start: Option<Date>,
    pub end: Option<Date>,
    /// South, north, west and east, in degrees.
    pub bounds: Option<[f64; 4]>,
}

/// Whether the storage still holds the rebound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum StorageRebound {
    /// It does, unless its metadata say otherwise.
    #[default]
    Check,
    Present,
    /// The prior model was removed from it, and is added back.
    Restore,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StoreSettings {
    pub file: Patterns,
    /// A variable of a grid, or a column of a table.
    pub variable: Option<String>,
    /// Where the levels of a table apply.
    pub outline: Option<PathBuf>,
    pub feature: Option<String>,
    pub relative_sigma: Option<f64>,
    /// Whether it has been through the storage's filter already. By default its file's attributes tell.
    pub smoothed: Option<bool>,
}

/// How the stores and the rebound are brought to the resolution of the storage.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ResolutionSettings {
    pub filter: FilterChoice,
    /// This and the next stand in for the filter that the storage's file names.
    pub gaussian_km: Option<f64>,
    /// The file of a matrix, or a name such as `DDK3`.
    pub ddk: Option<PathBuf>,
    pub max_degree: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FilterChoice {
    /// That of the storage.
    #[default]
    Auto,
    /// Nothing is smoothed, as in the paper.
    None,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Errors {
    pub storage_mm: Option<f64>,
    /// For stores that come without a spread.
    pub stores_relative: f64,
    pub correlation_km: f64,
    pub correlated_share: f64,
}

impl Default for Errors {
    fn default() -> Self {
        Self { storage_mm: None, stores_relative: 0.3, correlation_km: 0.0, correlated_share: 0.8 }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Rebound {
    pub quantity: Option<Quantity>,
    pub units: Option<Speed>,
    /// In mm/yr of uplift.
    pub min_sigma: f64,
    pub relative_sigma: f64,
    pub sigma_from: ReboundSigma,
}

/// Where the prior sigma of the rebound comes from.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReboundSigma {
    Settings,
    /// The signal that the collocation of the GNSS sites finds, where there is one.
    Gnss,
}

impl Default for Rebound {
    fn default() -> Self {
        Self {
            quantity: None,
            units: None,
            min_sigma: 2.0,
            relative_sigma: 0.3,
            sigma_from: ReboundSigma::Settings,
        }
    }
}

/// Rates and sigmas are in mm/yr of uplift.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Gnss {
    pub units: Option<Speed>,
    pub reach_km: f64,
    pub max_sigma: f64,
    pub min_years: f64,
    pub outlier_sigmas: f64,
    pub withheld: f64,
    pub seed: u64,
    pub length_km: Option<f64>,
    pub signal: Option<f64>,
    pub site_noise: Option<f64>,
    /// The prior sigma of each component of the drift of the frame's origin; 0 estimates none.
    pub frame_sigma: f64,
    /// The sigma of the monthly term γ in the GNSS observation, as water height.
    pub monthly_sigma_mm: f64,
}

impl Default for Gnss {
    fn default() -> Self {
        Self {
            units: None,
            reach_km: 500.0,
            max_sigma: 2.0,
            min_years: 3.0,
            outlier_sigmas: 3.0,
            withheld: 0.2,
            seed: 1,
            length_km: None,
            signal: None,
            site_noise: None,
            frame_sigma: 0.0,
            monthly_sigma_mm: 5.0,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Wells {
    pub storage_coefficient: f64,
}

impl Default for Wells {
    fn default() -> Self {
        Self { storage_coefficient: 0.15 }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Priors {
    /// Whether the factors scale the stores' departures from their means, and not the stores.
    pub anomalies: bool,
    /// The paper's K_Q.
    pub innovation_scale: f64,
    /// ν; by default one more than the number of factors.
    pub degrees_of_freedom: Option<f64>,
}

impl Default for Priors {
    fn default() -> Self {
        Self { anomalies: false, innovation_scale: 0.01, degrees_of_freedom: None }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Simulate {
    pub rows: usize,
    pub columns: usize,
    pub months: usize,
    pub sites: usize,
    pub wells: usize,
    pub seed: u64,
}

impl Default for Simulate {
    fn default() -> Self {
        Self { rows: 20, columns: 35, months: 180, sites: 340, wells: 20, seed: 1 }
    }
}

fn within_if_given(key: &str, value: Option<f64>, low: f64, high: f64) -> Result<()> {
    value.map_or(Ok(()), |value| within(key, value, low..=high).map(drop))
}

impl Config {
    pub fn check(&self) -> Result<()> {
        self.check_input()?;
        self.sampler.check()?;
        self.resolution.check()?;
        let Self { errors, rebound, gnss, model, .. } = self;
        within_if_given("errors.storage_mm", errors.storage_mm, 1e-2, 1e5)?;
        within("errors.stores_relative", errors.stores_relative, 1e-6..=100.0)?;
        within("errors.correlation_km", errors.correlation_km, 0.0..=2000.0)?;
        within("errors.correlated_share", errors.correlated_share, 0.0..=0.99)?;
        within("rebound.min_sigma", rebound.min_sigma, 1e-3..=100.0)?;
        within("rebound.relative_sigma", rebound.relative_sigma, 0.0..=100.0)?;
        within("gnss.reach_km", gnss.reach_km, 0.0..=20_000.0)?;
        positive("gnss.max_sigma", gnss.max_sigma)?;
        within("gnss.min_years", gnss.min_years, 0.0..=100.0)?;
        within("gnss.outlier_sigmas", gnss.outlier_sigmas, 0.0..=1000.0)?;
        within("gnss.withheld", gnss.withheld, 0.0..=0.9)?;
        within_if_given("gnss.length_km", gnss.length_km, 10.0, 3000.0)?;
        within_if_given("gnss.signal", gnss.signal, 1e-2, 100.0)?;
        within_if_given("gnss.site_noise", gnss.site_noise, 0.0, 100.0)?;
        within("gnss.frame_sigma", gnss.frame_sigma, 0.0..=100.0)?;
        within("gnss.monthly_sigma_mm", gnss.monthly_sigma_mm, 1e-2..=1e6)?;
        within("wells.storage_coefficient", self.wells.storage_coefficient, 1e-6..=1.0)?;
        within("model.innovation_scale", model.innovation_scale, 1e-6..=10.0)?;
        within_if_given("model.degrees_of_freedom", model.degrees_of_freedom, 2.0, 1e6)?;
        for (name, store) in &self.stores {
            within_if_given(&format!("stores.{name}.relative_sigma"), store.relative_sigma, 1e-6, 100.0)?;
        }
        Ok(())
    }

    fn check_input(&self) -> Result<()> {
        let input = &self.input;
        let needs_gnss = self.sampler.constraint != Constraint::None;
        let files = [
            ("input.storage", !input.storage.is_empty(), true),
            ("input.stores", !input.stores.is_empty(), true),
            ("input.rebound", input.rebound.is_some(), true),
            ("input.gnss", input.gnss.is_some(), needs_gnss),
            ("input.wells", input.wells.is_some(), false),
            ("input.gnss_positions", input.gnss_positions.is_some(), false),
            ("input.gnss_loads", input.gnss_loads.is_some(), false),
        ];
        if let Some(simulate) = &self.simulate {
            let others = [
                ("input.start", input.start.is_some()),
                ("input.end", input.end.is_some()),
                ("input.bounds", input.bounds.is_some()),
                ("stores", !self.stores.is_empty()),
                ("resolution", self.resolution.names_a_filter()),
            ];
            let mut keys = files.iter().map(|&(key, given, _)| (key, given)).chain(others);
            return match keys.find(|&(_, given)| given) {
                Some((key, _)) => {
                    Err(Error::at_key(key, "has no use beside [simulate]; remove one of the two"))
                }
                None => simulate.check(),
            };
        }
        if let Some(&(key, ..)) = files.iter().find(|&&(_, given, needed)| needed && !given) {
            let choice =
                if key == "input.gnss" { "sampler.constraint = \"none\"" } else { "a [simulate] table" };
            return Err(Error::at_key(key, format!("is missing; give it, or {choice}")));
        }
        if input.start.zip(input.end).is_some_and(|(start, end)| start >= end) {
            return Err(Error::at_key("input.end", "must come after input.start"));
        }
        if let Some([south, north, west, east]) = input.bounds
            && !(-90.0 <= south
                && south < north
                && north <= 90.0
                && -360.0 <= west
                && west < east
                && east <= 360.0)
        {
            return Err(Error::at_key("input.bounds", "must be [south, north, west, east] in degrees"));
        }
        within("the number of [stores]", self.stores.len(), 0..=MAX_FACTORS - 1).map(drop)
    }
}

impl ResolutionSettings {
    fn names_a_filter(&self) -> bool {
        self.gaussian_km.is_some() || self.ddk.is_some() || self.max_degree.is_some()
    }

    fn check(&self) -> Result<()> {
        if self.filter == FilterChoice::None && self.names_a_filter() {
            return Err(Error::at_key(
                "resolution.filter",
                "is \"none\", so remove the other keys of [resolution]",
            ));
        }
        within_if_given("resolution.gaussian_km", self.gaussian_km, 0.0, 10_000.0)?;
        self.max_degree
            .map_or(Ok(()), |degree| within("resolution.max_degree", degree, 2..=MAX_FILTER_DEGREE).map(drop))
    }
}

impl Sampling {
    fn check(&self) -> Result<()> {
        within("sampler.trajectory_every", self.trajectory_every, 2..=1000)?;
        within("sampler.chains", self.chains, 1..=4096)?;
        within("sampler.iterations", self.iterations, 2..=MAX_ITERATIONS)?;
        if self.burn_in > self.iterations - 2 {
            let problem =
                format!("{} leaves nothing of the {} sampler.iterations", self.burn_in, self.iterations);
            return Err(Error::at_key("sampler.burn_in", problem));
        }
        within("sampler.stored_draws", self.stored_draws, 16..=1_000_000)?;
        within("sampler.target_r_hat", self.target_r_hat, 1.0..=2.0)?;
        within("sampler.target_ess", self.target_ess, 0.0..=1e7)?;
        within("sampler.target_share", self.target_share, 0.0..=1.0)?;
        if !self.until_mixed {
            return Ok(());
        }
        if self.constraint == Constraint::Greedy {
            return Err(Error::at_key("sampler.until_mixed", "\"greedy\" is an optimiser, and never mixes"));
        }
        // Thinning may leave half of the stored draws.
        if self.target_ess > (self.chains * self.stored_draws / 2) as f64 {
            let advice = "is more than the stored draws can show; raise sampler.stored_draws";
            return Err(Error::at_key("sampler.target_ess", advice));
        }
        within("sampler.max_iterations", self.max_iterations, self.iterations..=MAX_ITERATIONS).map(drop)
    }
}

impl Simulate {
    fn check(&self) -> Result<()> {
        within("simulate.rows", self.rows, 1..=200)?;
        within("simulate.columns", self.columns, 1..=350)?;
        within("simulate.months", self.months, 12..=600)?;
        within("simulate.sites", self.sites, 0..=5000)?;
        within("simulate.wells", self.wells, 0..=5000)?;
        within("simulate.rows x columns x months", self.rows * self.columns * self.months, 0..=8_000_000)
            .map(drop)
    }
}
