//! What each record says about its own noise: its size and its autoregression.

use faer::Mat;

use super::network::{Gauge, Network};
use crate::linalg::dense::{add_scaled, dot};
use crate::linalg::statistics::median;

/// The paper takes a parabola out of records longer than this, and a line out of the others.
const YEARS_FOR_A_PARABOLA: usize = 50;
/// A record's variance and autocorrelation lean on the network's with the weight of so many years.
const NETWORK_WEIGHT_YEARS: f64 = 8.0;
/// The standard deviation that is assumed when no record is long enough to show its noise.
const TYPICAL_SIGMA_MM: f64 = 35.0;
/// Annual means are rounded to this.
const LEAST_SIGMA_MM: f64 = 1.0;

#[derive(Clone, Debug)]
pub struct Variability {
    /// Standard deviation of the detrended record.
    pub sigma_mm: f64,
    /// Autoregressive coefficients, from lag 1.
    pub coefficients: Vec<f64>,
    /// The innovation's standard deviation that gives the autoregression a variance of `sigma_mm`².
    pub innovation_mm: f64,
    /// The detrended record scaled to unit length, with zeros in its gaps.
    pub direction: Vec<f64>,
}

/// Least-squares residuals of `values` after an offset for each segment of steps and a polynomial in
/// time. They are zero outside the segments. Also returns their degrees of freedom.
pub fn polynomial_residuals(values: &[f64], segments: &[Vec<usize>], degree: i32) -> (Vec<f64>, usize) {
    let centred = |value: &dyn Fn(usize) -> f64| {
        let mut column = vec![0.0; values.len()];
        for segment in segments {
            let mean = segment.iter().map(|&step| value(step)).sum::<f64>() / segment.len() as f64;
            segment.iter().for_each(|&step| column[step] = value(step) - mean);
        }
        column
    };
    let remove = |column: &mut [f64], basis: &[Vec<f64>]| {
        for unit in basis {
            let share = dot(column, unit);
            add_scaled(column, -share, unit);
        }
    };
    let mut basis: Vec<Vec<f64>> = Vec::new();
    for power in 1..=degree {
        let mut column = centred(&|step| (step as f64).powi(power));
        remove(&mut column, &basis);
        let length = dot(&column, &column).sqrt();
        if length > 1e-6 {
            basis.push(column.iter().map(|value| value / length).collect());
        }
    }
    let mut residuals = centred(&|step| values[step]);
    remove(&mut residuals, &basis);
    let count: usize = segments.iter().map(Vec::len).sum();
    (residuals, count.saturating_sub(segments.len() + basis.len()))
}

fn detrended(gauge: &Gauge) -> (Vec<f64>, usize) {
    let degree = if gauge.observed_steps().count() > YEARS_FOR_A_PARABOLA { 2 } else { 1 };
    polynomial_residuals(&gauge.heights, &gauge.datum_segments(), degree)
}

/// Yule-Walker coefficients by Levinson's recursion, and the innovation's share of the variance.
/// `correlations` starts at lag 0.
fn yule_walker(correlations: &[f64]) -> (Vec<f64>, f64) {
    let (mut coefficients, mut unexplained) = (Vec::<f64>::new(), 1.0);
    for lag in 1..correlations.len() {
        let predicted: f64 =
            coefficients.iter().enumerate().map(|(p, c)| c * correlations[lag - 1 - p]).sum();
        let reflection = (correlations[lag] - predicted) / unexplained;
        let mirrored = coefficients.iter().zip(coefficients.iter().rev());
        coefficients = mirrored.map(|(c, mirror)| c - reflection * mirror).chain([reflection]).collect();
        unexplained *= 1.0 - reflection * reflection;
    }
    (coefficients, unexplained)
}

/// Autocorrelations are those of the records with zeros in the gaps. Such sequences are positive
/// definite, and so are their blends, which makes every autoregression stationary.
pub fn estimate(network: &Network, order: usize) -> Vec<Variability> {
    let records: Vec<(Vec<f64>, usize)> = network.gauges.iter().map(detrended).collect();
    let variances = records.iter().filter(|(_, dof)| *dof >= 3).map(|(r, dof)| dot(r, r) / *dof as f64);
    let usual_variance = median(variances).unwrap_or(TYPICAL_SIGMA_MM.powi(2));

    let directions: Vec<Vec<f64>> = (records.iter())
        .map(|(residuals, _)| {
            let length = dot(residuals, residuals).sqrt();
            residuals.iter().map(|r| if length > 1e-6 { r / length } else { 0.0 }).collect()
        })
        .collect();
    // Each record's autocorrelation, times its degrees of freedom.
    let weighted: Vec<Vec<f64>> = (directions.iter().zip(&records))
        .map(|(unit, (_, dof))| {
            let lagged = |lag: usize| unit.iter().zip(unit.iter().skip(lag)).map(|(a, b)| a * b).sum::<f64>();
            (0..=order).map(|lag| *dof as f64 * lagged(lag)).collect()
        })
        .collect();
    let total = |lag: usize| weighted.iter().map(|sums| sums[lag]).sum::<f64>();
    let mut usual: Vec<f64> = (0..=order).map(|lag| total(lag) / (total(0) + NETWORK_WEIGHT_YEARS)).collect();
    usual[0] = 1.0;

    let blend = |own: f64, weight: f64, usual: f64| {
        (own + NETWORK_WEIGHT_YEARS * usual) / (weight + NETWORK_WEIGHT_YEARS)
    };
    (records.iter().zip(directions).zip(&weighted))
        .map(|(((residuals, dof), direction), sums)| {
            let variance = blend(dot(residuals, residuals), *dof as f64, usual_variance);
            let sigma_mm = variance.sqrt().max(LEAST_SIGMA_MM);
            let correlations: Vec<f64> =
                (0..=order).map(|lag| blend(sums[lag], sums[0], usual[lag])).collect();
            let (coefficients, unexplained) = yule_walker(&correlations);
            Variability { sigma_mm, coefficients, innovation_mm: sigma_mm * unexplained.sqrt(), direction }
        })
        .collect()
}

/// The records' correlations with one another. As a Gram matrix it is positive semi-definite in spite
/// of the gaps, which pull pairs with little overlap towards zero.
pub fn empirical_correlation(records: &[Variability], steps: usize) -> Mat<f64> {
    let directions = Mat::from_fn(records.len(), steps, |i, step| records[i].direction[step]);
    let mut correlation = &directions * directions.transpose();
    correlation.diagonal_mut().fill(1.0);
    correlation
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levinson_recovers_a_second_order_process() {
        let (a, b) = (0.5, -0.3);
        let first = a / (1.0 - b);
        let second = a * first + b;
        let (coefficients, unexplained) = yule_walker(&[1.0, first, second]);
        assert!((coefficients[0] - a).abs() < 1e-12 && (coefficients[1] - b).abs() < 1e-12);
        assert!((unexplained - (1.0 - a * first - b * second)).abs() < 1e-12);
    }

    #[test]
    fn detrending_removes_a_parabola_across_a_gap_and_a_datum_jump() {
        let mut heights: Vec<f64> = (0..80).map(|k| f64::from(7000 + 3 * k - k * k)).collect();
        heights[20..30].fill(f64::NAN);
        heights[50..].iter_mut().for_each(|height| *height += 20_000.0);
        let (residuals, dof) = detrended(&Gauge { heights, datum_jumps: vec![50], ..Gauge::default() });
        assert_eq!(dof, 70 - 4);
        assert!(residuals.iter().all(|residual| residual.abs() < 1e-8));
    }
}
