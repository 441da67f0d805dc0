//! A series' trend and seasons, with errors that allow for its correlation in time.

use nalgebra::{Matrix6, Vector6};

use super::Series;
use crate::earth::seasonal::{SeasonalFit, SeasonalModel, Terms};
use crate::linalg::statistics::median;

pub struct Summary {
    /// The fit's covariance comes from the posterior draws, or from `from_residuals` if there are none.
    pub fit: SeasonalFit,
    /// The same fit, with what it leaves taken as first-order autoregressive noise. These errors
    /// include the real variation from year to year.
    pub from_residuals: SeasonalFit,
}

impl Summary {
    pub fn of(series: &Series) -> Self {
        let present = series.observed_epochs();
        let kept = |column: &[f64]| present.iter().map(|&epoch| column[epoch]).collect::<Vec<_>>();
        let (times, values) = (kept(&series.times()), kept(&series.values));
        let model = SeasonalModel::new(&times, Terms::SemiAnnual);
        let mut from_residuals = model.fit(&values);
        if times.len() > model.terms().count() {
            from_residuals.covariance =
                autoregressive_covariance(&model, &times, &model.residuals(&values)).into();
        }
        let mut fit = from_residuals.clone();
        if !series.draws.is_empty() {
            let errors = series.draws.iter().map(|draw| Vector6::from(model.fit(&kept(draw)).parameters));
            let squares: Matrix6<f64> = errors.map(|error| error * error.transpose()).sum();
            fit.covariance = (squares / series.draws.len() as f64).into();
        }
        Self { fit, from_residuals }
    }
}

/// The median of the steps between rising `times`; NaN if there is none. Of two in the middle it is the
/// shorter, because the longer may be a gap in the record.
pub(super) fn median_step(times: &[f64]) -> f64 {
    let steps = times.windows(2).map(|pair| pair[1] - pair[0]);
    let tie_breaker = (steps.len() > 0 && steps.len().is_multiple_of(2)).then_some(f64::NEG_INFINITY);
    median(steps.chain(tie_breaker)).unwrap_or(f64::NAN)
}

/// The covariance W C Wᵀ of the parameters, for the fit's weights W and the noise covariance
/// C_kl = σ² r^(|t_k − t_l| / step). A running sum over the earlier epochs spares forming C.
fn autoregressive_covariance(model: &SeasonalModel, times: &[f64], residuals: &[f64]) -> Matrix6<f64> {
    let squares: f64 = residuals.iter().map(|residual| residual * residual).sum();
    let variance = squares / (times.len() - model.terms().count()) as f64;
    let lagged: f64 = residuals.windows(2).map(|pair| pair[0] * pair[1]).sum();
    let correlation = if lagged > 0.0 { lagged / squares } else { 0.0 };
    let step = median_step(times);
    let (mut covariance, mut earlier) = (Matrix6::<f64>::zeros(), Vector6::<f64>::zeros());
    for epoch in 0..times.len() {
        let weights = Vector6::from(model.weights(epoch));
        covariance += weights * (weights + earlier).transpose() + earlier * weights.transpose();
        let decay = times.get(epoch + 1).map_or(0.0, |next| correlation.powf((next - times[epoch]) / step));
        earlier = (earlier + weights) * decay;
    }
    covariance * variance
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::time::Span;
    use crate::linalg::random::{normal, stream};

    /// Twenty years of months of red noise.
    fn noise(case: u64) -> Series {
        let mut random = stream(1, "red noise", case, 0);
        let values = (0..290).scan(0.0, |last, _| {
            *last = 0.7 * *last + normal(&mut random);
            Some(*last)
        });
        let spans: Vec<Span> =
            (0..240).map(|k| Span::new(30.4 * f64::from(k), 30.4 * f64::from(k + 1))).collect();
        Series::new("", "", "mm", &spans, values.skip(50).collect())
    }

    #[test]
    fn errors_match_the_spread_of_fits_to_red_noise() {
        let rms = |values: Vec<f64>| {
            (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt()
        };
        let fits: Vec<SeasonalFit> = (0..600).map(|case| Summary::of(&noise(case)).fit).collect();
        let with_draws = Series { draws: (600..1200).map(|case| noise(case).values).collect(), ..noise(0) };
        let posterior = Summary::of(&with_draws).fit;
        // White noise would give 0.43 of the trend's spread.
        for term in [1, 2] {
            let spread = rms(fits.iter().map(|fit| fit.parameters[term]).collect());
            let stated = rms(fits.iter().map(|fit| fit.covariance[term][term].sqrt()).collect());
            assert!((stated / spread - 1.0).abs() < 0.15, "{stated} against {spread}");
            assert!((posterior.covariance[term][term].sqrt() / spread - 1.0).abs() < 0.12);
        }
    }
}
