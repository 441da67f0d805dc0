//! How well a modelled series fits an observed one. A score that the values do not define is NaN.

use serde::Serialize;

use crate::earth::time::Date;
use crate::linalg::dense::dot;
use crate::linalg::statistics::mean;

/// Two years of monthly values reach this far from the first to the last.
const TWO_YEARS_DAYS: f64 = 690.0;

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Scores {
    pub correlation: f64,
    /// After each series has lost its own mean of each calendar month; NaN for under two years.
    pub anomaly_correlation: f64,
    pub rmse: f64,
    /// Model less observations.
    pub bias: f64,
    pub nse: f64,
    pub kge: f64,
    pub percent_bias: f64,
    /// The share of the observations that lie within two sigmas of the model.
    pub within_two_sigmas: f64,
}

impl Scores {
    /// The name, the units and the description of each of [`Self::values`].
    pub const TEXTS: [[&str; 3]; 8] = [
        ["correlation", "1", "correlation"],
        ["anomaly_correlation", "1", "anomaly correlation"],
        ["rmse", "", "rmse"],
        ["bias", "", "bias"],
        ["nse", "1", "Nash-Sutcliffe efficiency"],
        ["kge", "1", "Kling-Gupta efficiency"],
        ["percent_bias", "%", "model less observations, over the observations"],
        ["within_two_sigmas", "1", "share of the observations within two sigmas of the model"],
    ];

    /// `times` are rising.
    pub fn new(times: &[f64], modelled: &[f64], sigmas: &[f64], observed: &[f64]) -> Self {
        let errors = differences(modelled, observed);
        let months = Vec::from_iter(times.iter().map(|&time| Date::from_days(time).month() as usize - 1));
        let has_two_years = times.first().zip(times.last()).is_some_and(|(a, b)| b - a > TWO_YEARS_DAYS);
        let is_within = |(error, sigma): (&f64, &f64)| match sigma.is_nan() {
            true => f64::NAN,
            false => f64::from(error.abs() <= 2.0 * sigma),
        };
        Self {
            correlation: correlation(modelled, observed),
            anomaly_correlation: match has_two_years {
                true => correlation_within(&months, modelled, observed),
                false => f64::NAN,
            },
            rmse: (dot(&errors, &errors) / times.len() as f64).sqrt(),
            bias: mean(&errors),
            nse: nse(modelled, observed),
            kge: kge(modelled, observed),
            percent_bias: percent_bias(modelled, observed),
            within_two_sigmas: mean(errors.iter().zip(sigmas).map(is_within)),
        }
    }

    pub fn values(self) -> [f64; Self::TEXTS.len()] {
        [
            self.correlation,
            self.anomaly_correlation,
            self.rmse,
            self.bias,
            self.nse,
            self.kge,
            self.percent_bias,
            self.within_two_sigmas,
        ]
    }
}

/// The Nash-Sutcliffe efficiency, which is 1 for a perfect model and 0 for the observations' mean.
pub fn nse(modelled: &[f64], observed: &[f64]) -> f64 {
    let errors = differences(modelled, observed);
    1.0 - ratio(dot(&errors, &errors) / errors.len() as f64, variance(observed))
}

/// The Kling-Gupta efficiency (Gupta et al. 2009): 1 less the distance of the correlation, the ratio of the standard
/// deviations and the ratio of the means from 1. A constant model counts as uncorrelated.
pub fn kge(modelled: &[f64], observed: &[f64]) -> f64 {
    let variability = ratio(variance(modelled), variance(observed)).sqrt();
    let correlation = if variability == 0.0 { 0.0 } else { correlation(modelled, observed) };
    let misses = [correlation, variability, ratio(mean(modelled), mean(observed))].map(|term| term - 1.0);
    1.0 - dot(&misses, &misses).sqrt()
}

/// It is positive where the model has too much.
pub fn percent_bias(modelled: &[f64], observed: &[f64]) -> f64 {
    100.0 * (ratio(mean(modelled), mean(observed)) - 1.0)
}

fn ratio(value: f64, scale: f64) -> f64 {
    if scale > 0.0 { value / scale } else { f64::NAN }
}

fn differences(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// Sums about the first value make it exactly 0 for a constant series.
pub fn variance(values: &[f64]) -> f64 {
    let shifted = || values.iter().map(|value| value - values[0]);
    let offset = shifted().sum::<f64>() / values.len() as f64;
    shifted().map(|value| (value - offset).powi(2)).sum::<f64>() / values.len() as f64
}

fn correlation(a: &[f64], b: &[f64]) -> f64 {
    correlation_within(&vec![0; a.len()], a, b)
}

/// The correlation of what is left when each of up to twelve groups has lost its mean.
fn correlation_within(groups: &[usize], a: &[f64], b: &[f64]) -> f64 {
    let [a, b] = [a, b].map(|values| {
        let mut sums = [[0.0; 2]; 12];
        for (&group, value) in groups.iter().zip(values) {
            sums[group] = [sums[group][0] + (value - values[0]), sums[group][1] + 1.0];
        }
        Vec::from_iter(
            groups
                .iter()
                .zip(values)
                .map(|(&group, value)| value - values[0] - sums[group][0] / sums[group][1]),
        )
    });
    dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shared_season_raises_the_correlation_but_not_that_of_the_anomalies() {
        let times = Vec::from_iter((0..48).map(|month| 15.0 + 30.4 * f64::from(month)));
        let series = |sign: f64| {
            Vec::from_iter((0..48).map(|month| [3.0, -3.0][month % 2] + sign * [1.0, -1.0][month / 24]))
        };
        let scores = Scores::new(&times, &series(1.0), &[1.0; 48], &series(-1.0));
        // The season has a variance of 9, and the anomalies, which are opposed, have 1.
        for (found, expected) in scores.values().into_iter().zip([0.8, -1.0, 2.0, 0.0, 0.6]) {
            assert!((found - expected).abs() < 1e-12, "{scores:?}");
        }
    }

    #[test]
    fn the_efficiencies_have_their_closed_forms() {
        let observed = [1.0, 2.0, 3.0, 6.0];
        let doubled = Scores::new(&observed, &observed.map(|flow| 2.0 * flow), &[1.0; 4], &observed);
        let expected = [1.0 - 50.0 / 14.0, 1.0 - 2f64.sqrt(), 100.0, 0.5];
        for (found, expected) in doubled.values()[4..].iter().zip(expected) {
            assert!((found - expected).abs() < 1e-12, "{doubled:?}");
        }
        // The mean flow scores 0 and 1 − √2.
        assert!(nse(&[3.0; 4], &observed).abs() < 1e-12);
        assert!((kge(&[3.0; 4], &observed) - (1.0 - 2f64.sqrt())).abs() < 1e-12);
        assert!([nse, kge, percent_bias].iter().all(|score| score(&observed, &[0.0; 4]).is_nan()));
        assert!(Scores::new(&[], &[], &[], &[]).values().iter().all(|score| score.is_nan()));
    }
}
