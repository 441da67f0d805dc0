//! Every number of the result.

use faer::Mat;

use super::calibration::search::Calibration;
use super::kalman::pass::FilterPass;
use super::model::variability::Variability;
use super::model::years::Spans;
use super::smoothing::estimate::{Estimate, Summary};
use super::smoothing::smoother;
use crate::error::Result;

/// A source counts as not told apart if the gauges never halve its rate's prior variance: the prior then
/// weighs more than they do.
const UNRESOLVED_SHARE: f64 = 0.5;

pub struct Solution {
    pub calibration: Calibration,
    /// Only rank 0 has it.
    pub main_run: Option<MainRun>,
    /// One for each of the problem's variants.
    pub further_runs: Vec<Summary>,
}

/// What is kept of the main run once its filter, which is large, has been dropped.
pub struct MainRun {
    pub estimate: Estimate,
    /// The covariance of global mean sea level between years, in mm².
    pub gmsl_covariance: Mat<f64>,
    /// Its standard deviation over the pairs of models, by year.
    pub gmsl_model_spread: Vec<f64>,
    /// The smoothed records in mm, by year and gauge.
    pub slow_heights: Vec<f64>,
    pub records: Vec<Variability>,
    pub truncated_years: usize,
}

impl MainRun {
    pub fn new(pass: FilterPass, spans: &Spans) -> Result<Self> {
        let estimate = Estimate::new(&pass, spans)?;
        Ok(Self {
            gmsl_covariance: estimate.global_mean.covariance(),
            gmsl_model_spread: estimate.global_mean.model_spread(),
            slow_heights: smoother::slow_heights(&pass.terms(), &pass.mixture, estimate.smoothed.weights()),
            truncated_years: pass.filter.truncated_years(),
            records: pass.shapes.records,
            estimate,
        })
    }

    /// Says what a user must know before trusting the rates.
    pub fn warn(&self, source_names: &[&str]) {
        let shares = source_names.iter().zip(&self.estimate.smoothed.unresolved);
        let unresolved: Vec<&str> =
            shares.filter(|(_, share)| **share > UNRESOLVED_SHARE).map(|(name, _)| *name).collect();
        let (gauges, sources) = (self.records.len(), source_names.len());
        if unresolved.is_empty() && gauges < sources {
            tracing::warn!(
                "{gauges} gauges are too few to tell {sources} sources apart; see rate_correlation"
            );
        } else if !unresolved.is_empty() {
            tracing::warn!(
                "too few gauges, or too close together, to tell the sources apart: the rates of {} and their errors \
                 come largely from the prior, noise.initial_rate_mm_per_year",
                unresolved.join(", ")
            );
        }
        if self.truncated_years > 0 {
            tracing::warn!(
                "the innovations' covariance was ill-conditioned in {} years, and was cut to its leading eigenvectors",
                self.truncated_years
            );
        }
    }
}
