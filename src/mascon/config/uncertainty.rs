//! The settings of the errors: `[uncertainty]`.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::run::config::{Patterns, within};

/// Under the learnt prior. Each draw of a whole mission adds about an eighth of the solution's time.
pub const DEFAULT_SAMPLES: usize = 8;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Uncertainty {
    pub samples: Option<usize>,
    pub seed: u64,
    /// A finished result, whose solution and draws are taken over.
    pub add_to: Option<PathBuf>,
    /// Other rebound models and tables than those of the input.
    pub gia: Patterns,
    pub degree1: Patterns,
    pub low_degrees: Patterns,
    /// The error of a correction that has no alternative, as a share of it.
    pub share: f64,
}

impl Default for Uncertainty {
    fn default() -> Self {
        let [gia, degree1, low_degrees] = Default::default();
        Self { samples: None, seed: 1, add_to: None, gia, degree1, low_degrees, share: 0.2 }
    }
}

impl Uncertainty {
    fn first_list(&self) -> Option<&'static str> {
        let lists = [("gia", &self.gia), ("degree1", &self.degree1), ("low_degrees", &self.low_degrees)];
        lists.into_iter().find(|(_, list)| !list.is_empty()).map(|(key, _)| key)
    }

    pub(super) fn lists_alternatives(&self) -> bool {
        self.first_list().is_some()
    }

    pub(super) fn check(&self, is_simulated: bool) -> Result<()> {
        if let Some(key) = self.first_list().filter(|_| is_simulated) {
            return Err(Error::at_key(&format!("uncertainty.{key}"), "does not apply to simulated input"));
        }
        within("uncertainty.share", self.share, 0.0..=1.0)?;
        within("uncertainty.samples", self.samples.unwrap_or(0), 0..=10_000).map(drop)
    }
}
