//! The settings of what is known by other means: sources' histories, altimetry and GNSS.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::formats::cf_grid::units::Speed;

/// One source's history, observed by other means.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KnownSource {
    pub source: String,
    /// A table, or a mascon result as `FILE` or `FILE#REGION`.
    pub file: String,
    pub column: Option<String>,
    pub sigma_column: Option<String>,
    /// Whether a table holds yearly rates. Without this, its unit says.
    pub rates: Option<bool>,
    pub first_year: Option<i32>,
    pub last_year: Option<i32>,
    pub correlation_years: Option<f64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Altimetry {
    pub column: Option<String>,
    /// What is added to the series. Without it, that follows from what the file says.
    pub rebound_mm_per_year: Option<f64>,
    pub drift_mm_per_year: f64,
    pub sigma_mm: f64,
}

impl Default for Altimetry {
    /// The trend is good to 0.4 mm/yr at 90 %, and the tie between two altimeters to 2 mm (Ablain et al. 2019).
    fn default() -> Self {
        Self { column: None, rebound_mm_per_year: None, drift_mm_per_year: 0.24, sigma_mm: 2.0 }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Gnss {
    pub positions: Option<PathBuf>,
    pub units: Option<Speed>,
    pub radius_km: f64,
}

impl Default for Gnss {
    fn default() -> Self {
        Self { positions: None, units: None, radius_km: 20.0 }
    }
}
