//! What is kept of the main run once its filter, which is large, has been dropped.

use faer::Mat;

use super::calibration::Pass;
use super::global_mean::derivative_weights;
use super::runs::{Estimate, Spans};
use super::smoother;
use super::variability::Variability;

/// A source counts as not told apart if the gauges never halve its rate's prior variance: the prior then
/// weighs more than they do.
const UNRESOLVED_SHARE: f64 = 0.5;

pub struct Solution {
    pub estimate: Estimate,
    /// Pairs by spans.
    pub model_trends: Mat<f64>,
    /// By year and gauge.
    pub slow_heights: Vec<f64>,
    pub records: Vec<Variability>,
    pub truncated_years: usize,
}

impl Solution {
    pub fn new(pass: Pass, spans: &Spans) -> Self {
        let estimate = Estimate::new(&pass, spans);
        Self {
            model_trends: &estimate.global_mean.curves
                * derivative_weights(pass.network.steps, &spans.trends, 1),
            slow_heights: smoother::slow_heights(&pass.terms(), &pass.mixture, estimate.smoothed.weights()),
            truncated_years: pass.filter.truncated_years(),
            records: pass.shapes.records,
            estimate,
        }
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
