//! Variances and anomalies of samples.

use crate::linalg::statistics::mean;

pub fn variance(values: &[f64]) -> f64 {
    let mean = mean(values);
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (values.len() - 1) as f64
}

/// The values less their mean.
pub fn anomalies(values: impl Iterator<Item = f64> + Clone) -> Vec<f64> {
    let level = mean(values.clone());
    values.map(|value| value - level).collect()
}
