//! The errors of GRACE's storage: given, read, or estimated from the centres.

use tracing::{info, warn};

use super::storage::Storage;
use crate::earth::seasonal::{SeasonalModel, Terms};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::linalg::dense::dot;
use crate::linalg::statistics::{mean, median};
use crate::separate::posterior::anomalies;
use crate::separate::problem::of_cell;

/// Collocation takes this many months that all centres share.
const MIN_COMMON_EPOCHS: usize = 12;

/// No error is taken to be smaller, in mm, unless the user says so.
const LEAST_SIGMA: f64 = 1.0;

/// Estimated errors are raised in an epoch that stands out by more.
const SPIKE_SIGMAS: f64 = 3.0;

impl Storage {
    /// The errors of the first centre by epoch and cell, and where they come from.
    pub fn errors(&self, given: Option<f64>, spans: &[Span]) -> Result<(Vec<f64>, &'static str)> {
        let (observed, cells) = (&self.centres[0], self.centres[0].len() / spans.len());
        let series = |values: &[f64], cell: usize| of_cell(values, cell, cells).collect::<Vec<_>>();
        if let Some(sigma) = given {
            return Ok((vec![sigma; observed.len()], "errors.storage_mm"));
        }
        if let Some(sigmas) = self.sigmas.as_ref().filter(|_| self.centres.len() < 3) {
            if observed
                .iter()
                .zip(sigmas)
                .any(|(value, &sigma)| value.is_finite() && (sigma.is_nan() || sigma <= 0.0))
            {
                let problem = "has values whose sigma is zero or missing; give errors.storage_mm instead";
                return Err(Error::at_key("input.storage", problem));
            }
            return Ok((sigmas.clone(), "the file's sigmas"));
        }
        let estimate = |cell: usize| match self.centres.len() {
            1 => scatter(spans, &series(observed, cell)),
            _ => collocate(&self.centres.iter().map(|centre| series(centre, cell)).collect::<Vec<_>>()),
        };
        let sigmas: Vec<f64> = (0..cells).map(estimate).collect();
        let Some(typical) = median(sigmas.iter().copied().filter(|sigma| sigma.is_finite())) else {
            let problem = format!(
                "must be given: estimating it takes {MIN_COMMON_EPOCHS} months that all of input.storage share"
            );
            return Err(Error::at_key("errors.storage_mm", problem));
        };
        let source = match self.centres.len() {
            1 => "the scatter from month to month",
            2 => "the difference of two centres",
            _ => "collocation of the centres",
        };
        if self.centres.len() == 1 {
            warn!("input.storage gives no errors, so they come from {source}; errors.storage_mm sets them");
        }
        let sigmas: Vec<f64> = sigmas
            .into_iter()
            .map(|sigma| if sigma.is_finite() { sigma } else { typical }.max(LEAST_SIGMA))
            .collect();
        let of_epoch = |t: usize| {
            let (spike, sigmas) = (spike(observed, &sigmas, t), &sigmas);
            if spike > SPIKE_SIGMAS {
                info!(
                    "the storage of {} stands out by {spike:.1} sigmas; its errors are raised as much",
                    spans[t]
                );
            }
            sigmas.iter().map(move |sigma| if spike > SPIKE_SIGMAS { spike * sigma } else { *sigma })
        };
        Ok(((0..spans.len()).flat_map(of_epoch).collect(), source))
    }
}

/// How far an epoch lies outside the range of the two before and the two after it, in sigmas, as an rms over
/// the cells. Months in which the ground track repeats are many times worse than the rest.
fn spike(values: &[f64], sigmas: &[f64], t: usize) -> f64 {
    let (cells, epochs) = (sigmas.len(), values.len() / sigmas.len());
    let square = |cell: usize| {
        let known = |other: usize| Some(values[other * cells + cell]).filter(|value| value.is_finite());
        let (before, after) =
            ((0..t).rev().filter_map(known).take(2), (t + 1..epochs).filter_map(known).take(2));
        let around: Vec<f64> = before.chain(after).collect();
        let [low, high] = [f64::min, f64::max].map(|pick| around.iter().copied().fold(f64::NAN, pick));
        // At the ends of the record a season's slope looks the same.
        known(t)
            .filter(|_| around.len() > 2)
            .map(|value| ((value - high).max(low - value).max(0.0) / sigmas[cell]).powi(2))
    };
    mean((0..cells).filter_map(square)).sqrt()
}

/// The first series' error by the three-cornered hat: its differences from two others share nothing else.
/// Two series share their difference equally.
fn collocate(centres: &[Vec<f64>]) -> f64 {
    let common: Vec<usize> =
        (0..centres[0].len()).filter(|&t| centres.iter().all(|centre| centre[t].is_finite())).collect();
    if common.len() < MIN_COMMON_EPOCHS {
        return f64::NAN;
    }
    let difference = |other: &Vec<f64>| anomalies(common.iter().map(|&t| centres[0][t] - other[t]));
    let differences: Vec<Vec<f64>> = centres[1..].iter().map(difference).collect();
    let covariance = |a: usize, b: usize| dot(&differences[a], &differences[b]) / (common.len() - 1) as f64;
    let equal_share = 0.5 * (0..differences.len()).map(|a| covariance(a, a)).fold(f64::INFINITY, f64::min);
    let pairs: Vec<f64> =
        (0..differences.len()).flat_map(|a| (0..a).map(move |b| covariance(a, b))).collect();
    // Centres share some of their errors, and then the estimate can come out below zero.
    if pairs.is_empty() { equal_share } else { mean(&pairs).max(0.1 * equal_share) }.sqrt()
}

/// The sigma of white noise with the second differences that trend and seasons leave of a series.
fn scatter(spans: &[Span], values: &[f64]) -> f64 {
    let known = spans.iter().zip(values).filter(|(_, value)| value.is_finite());
    let (times, values): (Vec<f64>, Vec<f64>) = known.map(|(span, value)| (span.mid(), value)).unzip();
    if times.len() < MIN_COMMON_EPOCHS {
        return f64::NAN;
    }
    let left = SeasonalModel::new(&times, Terms::SemiAnnual).residuals(&values);
    let differences = left.windows(3).map(|three| (three[0] - 2.0 * three[1] + three[2]).abs());
    1.4826 * median(differences).unwrap_or(f64::NAN) / 6_f64.sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::{normal, stream};

    #[test]
    fn each_estimate_of_the_error_finds_the_noise_that_was_added() {
        let spans: Vec<Span> =
            (0..3000).map(|t| Span::new(30.0 * f64::from(t), 30.0 * f64::from(t + 1))).collect();
        let mut stream = stream(1, "test", 0, 0);
        let mut centre = |sigma: f64, datum: f64| -> Vec<f64> {
            let signal = |t: usize| if t % 50 == 7 { f64::NAN } else { 100.0 * (t as f64 / 20.0).sin() };
            (0..3000).map(|t| signal(t) + datum + sigma * normal(&mut stream)).collect()
        };
        let centres = [centre(10.0, 0.0), centre(20.0, 70.0), centre(15.0, -5.0)];
        for (count, expected) in [(1, 10.0), (2, 250_f64.sqrt()), (3, 10.0)] {
            let storage = Storage { centres: centres[..count].to_vec(), sigmas: None };
            let found = storage.errors(None, &spans).unwrap().0[0];
            assert!((found / expected - 1.0).abs() < 0.08, "{count} centres: {found}");
        }
        let mut spoilt = centres[0].clone();
        spoilt[100] += 300.0;
        let sigmas = Storage { centres: vec![spoilt], sigmas: None }.errors(None, &spans).unwrap().0;
        assert!((250.0..350.0).contains(&sigmas[100]) && sigmas[101] == sigmas[0]);
    }
}
