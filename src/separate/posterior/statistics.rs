//! Means and variances of samples.

use std::borrow::Borrow;

/// NaN if there are no values.
pub fn mean(values: impl IntoIterator<Item = impl Borrow<f64>>) -> f64 {
    let mut count = 0;
    let sum: f64 = values.into_iter().inspect(|_| count += 1).map(|value| *value.borrow()).sum();
    sum / f64::from(count)
}

pub fn variance(values: &[f64]) -> f64 {
    let mean = mean(values);
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() - 1) as f64
}

/// The values less their mean.
pub fn anomalies(values: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let level = mean(values.clone());
    values.map(|value| value - level).collect()
}
