//! The average over how fast the sources' rates may change.
//!
//! The gauges hardly fix that level, yet the trend of a run's last decades depends on it. So no one level is chosen.
//! Another level is the filter's, with observations that each yearly step of a rate is zero, and those need no
//! further pass of the filter.

use std::f64::consts::TAU;

use faer::prelude::*;

use super::posterior::Posterior;
use super::unknowns::Unknowns;
use crate::error::Result;
use crate::linalg::dense::{add_product, all_threads};
use crate::sealevel::kalman::mixture::{Pairs, probabilities};

/// The levels are the filter's times √2 to the powers from minus to plus this.
const HALF_OCTAVES: i32 = 5;

/// Each level with the logarithm of its prior probability. The prior is log-normal, with a factor of 2 as its sigma.
pub fn levels_around(centre: f64) -> Vec<(f64, f64)> {
    let octaves = || (-HALF_OCTAVES..=HALF_OCTAVES).map(|half| 0.5 * f64::from(half));
    let total: f64 = octaves().map(|octave| (-0.5 * octave * octave).exp()).sum();
    octaves().map(|octave| (centre * octave.exp2(), -0.5 * octave * octave - total.ln())).collect()
}

/// A posterior with a row of means for each pair. Where it averages over levels, `covariance` holds their spread too.
pub struct ByPair {
    pub means: Mat<f64>,
    pub covariance: Mat<f64>,
    pub log_likelihoods: Vec<f64>,
}

impl ByPair {
    pub fn new(Posterior { means, covariance, log_likelihoods }: Posterior, pairs: Pairs) -> Self {
        Self { means: pairs.combinations() * means, covariance, log_likelihoods }
    }

    /// The mixture of two posteriors, whose likelihoods include their prior probabilities.
    fn merged(mut self, other: Self) -> Self {
        let count = self.log_likelihoods.len();
        let weights = probabilities(&[&self.log_likelihoods[..], &other.log_likelihoods].concat()).0;
        let share: f64 = weights[count..].iter().sum();
        let mut gaps = other.means - &self.means;
        for pair in 0..count {
            let (within, mean) = probabilities(&[self.log_likelihoods[pair], other.log_likelihoods[pair]]);
            self.log_likelihoods[pair] = mean + 2f64.ln();
            let root = (weights[count + pair] * within[0]).sqrt();
            faer::zip!(self.means.row_mut(pair), gaps.row_mut(pair)).for_each(|faer::unzip!(mean, gap)| {
                *mean += within[1] * *gap;
                *gap *= root;
            });
        }
        faer::zip!(&mut self.covariance, &other.covariance)
            .for_each(|faer::unzip!(own, other)| *own += share * (*other - *own));
        add_product(self.covariance.as_mut(), 1.0, gaps.transpose(), gaps.as_ref(), all_threads());
        self
    }
}

/// `posterior` is at the level `centre`. Also returns each level with its probability.
pub fn average(
    posterior: &Posterior,
    centre: f64,
    unknowns: &Unknowns,
    pairs: Pairs,
) -> Result<(ByPair, Vec<(f64, f64)>)> {
    let (sources, count) = (unknowns.sources, unknowns.slow_rate(unknowns.steps - 1, 0));
    let steps = Mat::from_fn(count, unknowns.count(), |row, at| {
        f64::from(at == row + sources) - f64::from(at == row)
    });
    let forecast = posterior.forecast(&steps, &Mat::zeros(posterior.means.nrows(), count));
    let (levels, mut evidence) = (levels_around(centre), Vec::new());
    let mut at = |(level, log_prior): (f64, f64)| -> Result<ByPair> {
        let (mut changed, mut log_factor) = (posterior.clone(), log_prior);
        if level != centre {
            let precision = level.powi(-2) - centre.powi(-2);
            let errors = Mat::<f64>::identity(count, count) / precision;
            changed.update(&forecast, &forecast.innovations(&errors, precision.signum())?, pairs);
            // The ratio of the two priors is the density of those observations, but for this factor.
            log_factor += 0.5 * count as f64 * (TAU / precision.abs() * (centre / level).powi(2)).ln();
        }
        changed.log_likelihoods.iter_mut().for_each(|value| *value += log_factor);
        evidence.push(probabilities(&changed.log_likelihoods).1);
        Ok(ByPair::new(changed, pairs))
    };
    let mixture = levels[1..].iter().try_fold(at(levels[0])?, |mixture, &next| Ok(mixture.merged(at(next)?)));
    let mixture: Result<ByPair> = mixture;
    Ok((mixture?, levels.iter().map(|level| level.0).zip(probabilities(&evidence).0).collect()))
}
