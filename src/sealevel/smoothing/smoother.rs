//! The smoothed estimate: every year's rates given all the data, over the mixture of models.
//!
//! Conditioning the rates on the whitened innovations gives the means and variances of the paper's
//! Rauch-Tung-Striebel pass without a product of two state covariances, and it also gives the covariance
//! between years, which the errors of trends need.

use faer::prelude::*;

use crate::linalg::dense::{add_product, all_threads};
use crate::sealevel::kalman::filter::Filter;
use crate::sealevel::kalman::mixture::{self, Mixture};
use crate::sealevel::kalman::terms::CovarianceTerms;
use crate::sealevel::model::network::Network;
use crate::sealevel::model::noise::{NoiseShapes, Term};

/// A mean and its standard deviation, value by value.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Uncertain {
    pub mean: Vec<f64>,
    pub sigma: Vec<f64>,
}

pub struct Smoothed {
    /// mm/yr of global mean, by year and source. A year's rate carries sea level on to the next.
    pub rates: Uncertain,
    /// Pairs by years: the sum of the rates.
    pub total_rates: Mat<f64>,
    /// The covariance of that sum between years, given the pair.
    pub total_rate_covariance: Mat<f64>,
    /// The correlation between the sources' last rates, given the pair.
    pub source_correlation: Mat<f64>,
    /// By source: the share of its rate's prior variance that is left in the year that the data know best.
    pub unresolved: Vec<f64>,
    /// mm/yr of relative sea level, by gauge.
    pub land_motion: Uncertain,
    /// The probability of each pair, by year and pair. Those of the last year are the weights of the mixture.
    pub probabilities: Vec<Vec<f64>>,
    /// By pair, and of the whole mixture.
    pub log_likelihoods: Vec<f64>,
    pub log_likelihood: f64,
}

/// The mean and error of a mixture whose members, the rows of `means`, share their variances.
pub fn mix(means: MatRef<f64>, weights: &[f64], variance: impl Fn(usize) -> f64) -> Uncertain {
    let mut mixed = Uncertain::default();
    for (index, members) in means.col_iter().enumerate() {
        let mean: f64 = members.iter().zip(weights).map(|(value, weight)| weight * value).sum();
        let spread: f64 =
            members.iter().zip(weights).map(|(value, weight)| weight * (value - mean).powi(2)).sum();
        mixed.mean.push(mean);
        mixed.sigma.push((variance(index).max(0.0) + spread).sqrt());
    }
    mixed
}

impl Smoothed {
    pub fn new(network: &Network, shapes: &NoiseShapes, filter: &Filter, mixture: &Mixture) -> Self {
        let (steps, sources) = (network.steps, network.source_count);
        let initial = shapes.structure.initial_rate_mm_per_year.powi(2);
        let prior = |j: usize, k: usize| initial + filter.levels.variance(Term::Rate) * j.min(k) as f64;
        // The prior covariance of a source's rate in year j with its contribution up to year k.
        let with_contribution = Mat::from_fn(steps, steps, |j, k| (0..k).map(|t| prior(j, t)).sum::<f64>());

        let mut means = Mat::zeros(mixture.innovations.nrows(), steps * sources);
        let mut variances: Vec<f64> =
            (0..steps * sources).map(|row| prior(row / sources, row / sources)).collect();
        let mut total_rate_covariance = Mat::from_fn(steps, steps, |j, k| sources as f64 * prior(j, k));
        let mut last = Mat::<f64>::identity(sources, sources) * prior(steps - 1, steps - 1);
        let with_data = |step: usize| {
            let observed = filter.observations.in_year(step);
            let mut values = Mat::zeros(steps * sources, observed.len());
            for (column, at) in observed.iter().enumerate() {
                let fingerprints = &network.gauges[at.gauge].fingerprints;
                let by_year = values.col_as_slice_mut(column).chunks_mut(sources);
                for (year, covariance) in by_year.zip(with_contribution.col_as_slice(step)) {
                    year.iter_mut().zip(fingerprints).for_each(|(value, y)| *value = y * covariance);
                }
            }
            values
        };
        filter.forward(steps * sources, with_data, |step, cross| {
            let innovations = mixture.innovations.get(.., filter.innovations_in(step));
            add_product(means.as_mut(), 1.0, innovations, cross.transpose(), all_threads());
            let mut totals = Mat::zeros(steps, cross.ncols());
            for column in 0..cross.ncols() {
                let values = cross.col_as_slice(column);
                variances.iter_mut().zip(values).for_each(|(variance, value)| *variance -= value * value);
                let by_year = totals.col_as_slice_mut(column).iter_mut().zip(values.chunks(sources));
                by_year.for_each(|(total, year)| *total = year.iter().sum::<f64>());
            }
            add_product(
                total_rate_covariance.as_mut(),
                -1.0,
                totals.as_ref(),
                totals.transpose(),
                all_threads(),
            );
            let newest = cross.subrows((steps - 1) * sources, sources);
            add_product(last.as_mut(), -1.0, newest, newest.transpose(), all_threads());
        });

        let combinations = mixture.pairs.combinations();
        let (weights, log_likelihood) = mixture::probabilities(mixture.final_log_likelihoods());
        let rates = &combinations * means;
        let entries: Vec<usize> =
            (0..network.gauges.len()).filter_map(|i| filter.space.land_motion(i)).collect();
        let land = Mat::from_fn(combinations.ncols(), entries.len(), |row, i| {
            mixture.final_states[(row, entries[i])]
        });
        let mut land_motion =
            mix((&combinations * land).as_ref(), &weights, |i| filter.final_variances[entries[i]]);
        land_motion.mean.resize(network.gauges.len(), 0.0);
        land_motion.sigma.resize(network.gauges.len(), 0.0);
        Self {
            rates: mix(rates.as_ref(), &weights, |row| variances[row]),
            total_rates: Mat::from_fn(rates.nrows(), steps, |pair, step| {
                (0..sources).map(|source| rates[(pair, step * sources + source)]).sum()
            }),
            total_rate_covariance,
            source_correlation: Mat::from_fn(sources, sources, |a, b| {
                last[(a, b)] / (last[(a, a)] * last[(b, b)]).sqrt()
            }),
            unresolved: (0..sources)
                .map(|source| {
                    let share = |step: usize| variances[step * sources + source].max(0.0) / prior(step, step);
                    (0..steps).map(share).fold(1.0, f64::min)
                })
                .collect(),
            land_motion,
            probabilities: mixture
                .log_likelihoods
                .iter()
                .map(|year| mixture::probabilities(year).0)
                .collect(),
            log_likelihoods: mixture.final_log_likelihoods().to_vec(),
            log_likelihood,
        }
    }

    pub fn weights(&self) -> &[f64] {
        self.probabilities.last().map_or(&[], Vec::as_slice)
    }
}

/// The smoothed slow sea level h, by year and gauge, on each record's datum: the record less its smoothed
/// autoregressive and white noise. NaN where the record has no value.
pub fn slow_heights(terms: &CovarianceTerms, mixture: &Mixture, weights: &[f64]) -> Vec<f64> {
    let (network, filter) = (terms.network, terms.filter);
    let combination = MatRef::from_row_major_slice(weights, 1, weights.len()) * mixture.pairs.combinations();
    let solved = filter.backward((combination * &mixture.innovations).as_ref());
    let mut noise = Mat::<f64>::zeros(1, solved.ncols());
    for term in [Term::Autoregressive, Term::LocalAutoregressive, Term::White, Term::LocalWhite] {
        noise += terms.apply(term, &solved) * filter.levels.variance(term);
    }
    let mut heights = vec![f64::NAN; network.steps * network.gauges.len()];
    for (column, at) in filter.observations.list.iter().enumerate() {
        let height = network.gauges[at.gauge].heights[at.step];
        heights[at.step * network.gauges.len() + at.gauge] = height - noise[(0, column)];
    }
    heights
}
