//! A run's yearly precipitation, evaporation and runoff, by which a wrong unit in the weather shows at a glance.

use serde::Serialize;

use crate::earth::constants::DAYS_PER_YEAR;

/// In mm a year. The wettest places have about 12,000, and their wettest months come to three times that rate.
const WETTEST_YEARS: f64 = 13_000.0;
const WETTEST_MONTHS: f64 = 18_000.0;
const DESERT: f64 = 100.0;
/// All of the sunshine at the ground would evaporate little more.
const MOST_EVAPORATION: f64 = 3000.0;

/// Means over the domain and the run, in mm a year.
#[derive(Default, Serialize)]
pub struct WaterBudget {
    precipitation: f64,
    evaporation: f64,
    runoff: f64,
}

impl WaterBudget {
    /// Adds values of a result variable in mm/d, each weighted by its share of the days and the area of the run.
    pub fn add(&mut self, variable: &str, weighted_sum: impl FnOnce() -> f64) {
        let total = match variable {
            "precipitation" => &mut self.precipitation,
            "evaporation" => &mut self.evaporation,
            "streamflow" => &mut self.runoff,
            _ => return,
        };
        *total += DAYS_PER_YEAR * weighted_sum();
    }

    /// Logs the budget of a run of `days`, and warns of what no climate has.
    pub fn log(&self, days: usize) {
        let Self { precipitation, evaporation, runoff } = *self;
        tracing::info!(
            "mm a year: precipitation {precipitation:.0}, evaporation {evaporation:.0}, runoff {runoff:.0}"
        );
        let advice = "check forcing.variables.precipitation.units and forcing.variables.accumulation";
        let (is_long, is_years) = (days >= 28, days >= 365);
        if is_long && precipitation > if is_years { WETTEST_YEARS } else { WETTEST_MONTHS } {
            let place = if is_years { "no climate has" } else { "only the wettest monsoons bring" };
            tracing::warn!("{place} {precipitation:.0} mm of precipitation a year; {advice}");
        }
        if is_years && precipitation < DESERT {
            tracing::warn!(
                "only a desert has {precipitation:.0} mm of precipitation a year; if this is none, {advice}"
            );
        }
        if is_years && evaporation > MOST_EVAPORATION {
            tracing::warn!(
                "no climate evaporates {evaporation:.0} mm a year; check the units of radiation, wind and temperature"
            );
        }
    }
}
