//! The tables `[dynamic]` and `[simulate.level1b]`.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::run::config::within;

pub const MAX_FILTER_ORDER: usize = 400;
/// The noise of a range rate is least near 3 mHz, and a shorter filter than this cannot follow that dip.
const FILTER_LENGTH_S: f64 = 400.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DynamicSettings {
    /// By default K-band, and the laser on a day that has nothing else.
    pub ranging: Option<Ranging>,
    /// Without them, empirical accelerations stand in.
    pub accelerometers: bool,
    /// The step between the nodes of the empirical accelerations.
    pub empirical_minutes: f64,
    pub arc_hours: f64,
    /// Of the autoregressive model of the noise. 0 is white noise. By default it follows from the ranging's step.
    pub filter_order: Option<usize>,
    pub outlier_sigmas: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ranging {
    KBand,
    Laser,
}

impl Default for DynamicSettings {
    fn default() -> Self {
        Self {
            ranging: None,
            accelerometers: true,
            empirical_minutes: 15.0,
            arc_hours: 6.0,
            filter_order: None,
            outlier_sigmas: 6.0,
        }
    }
}

impl DynamicSettings {
    pub fn filter_order_at(&self, step_s: f64) -> usize {
        self.filter_order.unwrap_or((FILTER_LENGTH_S / step_s).round() as usize)
    }

    pub fn check(&self) -> Result<()> {
        within("dynamic.empirical_minutes", self.empirical_minutes, 5.0..=180.0)?;
        within("dynamic.arc_hours", self.arc_hours, 1.0..=if self.accelerometers { 24.0 } else { 12.0 })?;
        within("dynamic.filter_order", self.filter_order.unwrap_or(0), 0..=MAX_FILTER_ORDER)?;
        within("dynamic.outlier_sigmas", self.outlier_sigmas, 4.0..=f64::INFINITY).map(drop)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SimulatedInstruments {
    /// Between range rates. By default that of the real instrument.
    pub interval_s: Option<u32>,
    /// Of the water. By default 20 more than are estimated.
    pub max_degree: Option<usize>,
    /// Factors on the water and on the instruments' noise.
    pub signal: f64,
    pub noise: f64,
}

impl Default for SimulatedInstruments {
    fn default() -> Self {
        Self { interval_s: None, max_degree: None, signal: 1.0, noise: 1.0 }
    }
}
