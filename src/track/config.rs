//! The settings of `geomass track`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::background::settings::BackgroundSettings;
use super::dynamic::settings::{DynamicSettings, SimulatedInstruments};
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::run::config::{Patterns, positive, within};

const MAX_DEGREE: usize = 180;
const MAX_SIMULATED_DAYS: usize = 20_000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub input: Input,
    pub background: BackgroundSettings,
    pub noise: Noise,
    pub dynamic: DynamicSettings,
    pub simulate: Option<Simulate>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Input {
    pub lgd: Patterns,
    pub level1b: Patterns,
    pub max_degree: usize,
    pub start: Option<Date>,
    pub end: Option<Date>,
}

impl Default for Input {
    fn default() -> Self {
        Self {
            lgd: Patterns::default(),
            level1b: Patterns::default(),
            max_degree: 60,
            start: None,
            end: None,
        }
    }
}

impl Input {
    pub fn period(&self) -> Span {
        Span::between(self.start, self.end)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Noise {
    /// The band to which gravity differences are filtered.
    pub band_mhz: [f64; 2],
    /// How far the filter reaches to either side. By default four periods of the band's lower edge.
    pub trim_s: Option<f64>,
    /// The white noise of gravity differences 30 s apart. By default each day's is measured at sea.
    pub sigma_nm_s2: Option<f64>,
}

impl Default for Noise {
    fn default() -> Self {
        Self { band_mhz: [2.0, 11.0], trim_s: None, sigma_nm_s2: None }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Simulate {
    pub observations: Observations,
    pub start: Date,
    pub days: usize,
    pub seed: u64,
    /// A folder for the simulated files.
    pub save: Option<PathBuf>,
    pub level1b: SimulatedInstruments,
}

impl Default for Simulate {
    fn default() -> Self {
        let start = Date::new(2020, 7, 1).expect("a valid date");
        Self {
            observations: Observations::Lgd,
            start,
            days: 10,
            seed: 1,
            save: None,
            level1b: SimulatedInstruments::default(),
        }
    }
}

impl Simulate {
    pub fn dates(&self) -> impl Iterator<Item = Date> {
        (0..self.days).map(|day| self.start.plus_days(day as i64))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Observations {
    /// Line-of-sight gravity differences.
    Lgd,
    Level1b,
}

impl Config {
    pub fn observations(&self) -> Observations {
        match &self.simulate {
            Some(simulate) => simulate.observations,
            None if self.input.level1b.is_empty() => Observations::Lgd,
            None => Observations::Level1b,
        }
    }

    /// Makes the checks that hold for every method and need no file.
    pub fn check(&self) -> Result<()> {
        let Self { input, background, noise, simulate, .. } = self;
        let sources = [!input.lgd.is_empty(), !input.level1b.is_empty(), simulate.is_some()];
        if sources.into_iter().filter(|&given| given).count() != 1 {
            return Err(Error::input("give exactly one of input.lgd, input.level1b and a [simulate] table"));
        }
        within("input.max_degree", input.max_degree, 2..=MAX_DEGREE)?;
        if input.period().length() <= 0.0 {
            return Err(Error::at_key("input.end", "must come after input.start"));
        }
        if let Some(degree) = background.max_degree {
            within("background.max_degree", degree, input.max_degree..=usize::MAX)?;
        }
        if self.observations() == Observations::Lgd {
            background.refuse_force_files()?;
        }
        if !background.climatology.is_empty() && background.static_field.is_none() {
            return Err(Error::at_key(
                "background.climatology",
                "needs background.static, from which it departs",
            ));
        }
        if let Some(simulate) = simulate {
            within("simulate.days", simulate.days, 1..=MAX_SIMULATED_DAYS)?;
        }
        let [low, high] = noise.band_mhz;
        within("noise.band_mhz", low, 0.2..=50.0)?;
        if !(1.2 * low..=100.0).contains(&high) {
            let reason = "the upper edge must be at least 1.2 times the lower, and at most 100";
            return Err(Error::at_key("noise.band_mhz", reason));
        }
        // A filter shorter than two periods lets the long waves through.
        noise.trim_s.map(|trim| within("noise.trim_s", trim, (2e3 / low).floor()..=20_000.0)).transpose()?;
        noise.sigma_nm_s2.map(|sigma| positive("noise.sigma_nm_s2", sigma)).transpose().map(drop)
    }
}
