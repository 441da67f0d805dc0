//! A series' trend and seasons, with errors that allow for its correlation in time.

use super::Series;
use crate::earth::seasonal::{SeasonalFit, SeasonalModel, Terms};

type Covariance = [[f64; 6]; 6];

pub struct Summary {
    /// With the covariance of the posterior draws if there are any, and else that of `from_residuals`.
    pub fit: SeasonalFit,
    /// The same fit, with what it leaves taken as first-order autoregressive noise. These errors
    /// include the real variation from year to year.
    pub from_residuals: SeasonalFit,
}

impl Summary {
    pub fn of(series: &Series) -> Self {
        let present: Vec<usize> =
            (0..series.values.len()).filter(|&epoch| series.values[epoch].is_finite()).collect();
        let kept = |column: &[f64]| present.iter().map(|&epoch| column[epoch]).collect::<Vec<_>>();
        let (times, values) = (kept(&series.times()), kept(&series.values));
        let model = SeasonalModel::new(&times, Terms::SemiAnnual);
        let mut from_residuals = model.fit(&values);
        if times.len() > model.terms().count() {
            from_residuals.covariance = autoregressive_covariance(&model, &times, &model.residuals(&values));
        }
        let mut fit = from_residuals.clone();
        if !series.draws.is_empty() {
            fit.covariance = [[0.0; 6]; 6];
            for errors in series.draws.iter().map(|draw| model.fit(&kept(draw)).parameters) {
                add_product(&mut fit.covariance, 1.0 / series.draws.len() as f64, &errors, &errors);
            }
        }
        Self { fit, from_residuals }
    }
}

/// The middle one of the steps between rising `times`; NaN if there is none.
pub(super) fn median_step(times: &[f64]) -> f64 {
    let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable_by(f64::total_cmp);
    steps.get(steps.len().saturating_sub(1) / 2).copied().unwrap_or(f64::NAN)
}

/// W C Wᵀ for the fit's weights W and C_kl = σ² r^(|t_k − t_l| / step), summed by recursion.
fn autoregressive_covariance(model: &SeasonalModel, times: &[f64], residuals: &[f64]) -> Covariance {
    let squares: f64 = residuals.iter().map(|residual| residual * residual).sum();
    let variance = squares / (times.len() - model.terms().count()) as f64;
    let lagged: f64 = residuals.windows(2).map(|pair| pair[0] * pair[1]).sum();
    let correlation = if lagged > 0.0 { lagged / squares } else { 0.0 };
    let step = median_step(times);
    let (mut covariance, mut earlier) = ([[0.0; 6]; 6], [0.0; 6]);
    for epoch in 0..times.len() {
        let weights = model.weights(epoch);
        for (a, b) in [(&weights, &weights), (&weights, &earlier), (&earlier, &weights)] {
            add_product(&mut covariance, variance, a, b);
        }
        let decay = times.get(epoch + 1).map_or(0.0, |next| correlation.powf((next - times[epoch]) / step));
        earlier = std::array::from_fn(|term| decay * (earlier[term] + weights[term]));
    }
    covariance
}

fn add_product(sum: &mut Covariance, factor: f64, a: &[f64; 6], b: &[f64; 6]) {
    for (row, a) in sum.iter_mut().zip(a) {
        row.iter_mut().zip(b).for_each(|(entry, b)| *entry += factor * a * b);
    }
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
