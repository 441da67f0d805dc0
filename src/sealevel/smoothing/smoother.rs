//! The smoothed estimate: every year's rates given all the data, over the mixture of models.

use faer::prelude::*;

use super::gnss::{self, GnssFit};
use super::histories;
use super::rate_levels::{self, ByPair};
use super::unknowns::Unknowns;
use crate::error::Result;
use crate::sealevel::kalman::mixture::{self, Mixture};
use crate::sealevel::kalman::pass::FilterPass;
use crate::sealevel::kalman::terms::CovarianceTerms;
use crate::sealevel::model::noise::Term;

/// A mean and its standard deviation, value by value.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Uncertain {
    pub mean: Vec<f64>,
    pub sigma: Vec<f64>,
}

impl Uncertain {
    /// The first value of each of `parts`, then the second of each, and so on.
    pub fn interleaved(parts: Vec<Self>) -> Self {
        let count = parts.first().map_or(0, |part| part.mean.len());
        let values = (0..count).flat_map(|at| parts.iter().map(move |part| (part.mean[at], part.sigma[at])));
        let (mean, sigma) = values.unzip();
        Self { mean, sigma }
    }
}

pub struct Smoothed {
    /// mm/yr of global mean, by year and source. A year's rate carries sea level on to the next.
    pub rates: Uncertain,
    pub by_source: Vec<RateSeries>,
    /// The sum of the sources.
    pub total: RateSeries,
    /// The correlation between the sources' last rates, given the pair.
    pub source_correlation: Mat<f64>,
    /// By source: the share of its rate's prior variance that is left in the year that the data know best.
    pub unresolved: Vec<f64>,
    /// Each gauge's lasting rate, in mm/yr of relative sea level.
    pub land_motion: Uncertain,
    /// The probability of each pair, by year and pair. Those of the last year are the weights of the mixture.
    pub probabilities: Vec<Vec<f64>>,
    /// By pair, and of the whole mixture.
    pub log_likelihoods: Vec<f64>,
    pub log_likelihood: f64,
    /// The levels of `Term::Rate` that are averaged over, each with its probability.
    pub rate_levels: Vec<(f64, f64)>,
    pub gnss: Option<GnssFit>,
}

/// A rate through the years.
pub struct RateSeries {
    /// Pairs by years.
    pub means: Mat<f64>,
    /// Between years, given the pair.
    pub covariance: Mat<f64>,
}

impl RateSeries {
    /// `entries` are the unknowns that add up to each value.
    fn of(posterior: &ByPair, entries: Vec<Vec<usize>>) -> Self {
        let ByPair { means, covariance, .. } = posterior;
        let summed = |matrix: MatRef<f64>| {
            Mat::from_fn(matrix.nrows(), entries.len(), |row, value| {
                entries[value].iter().map(|&entry| matrix[(row, entry)]).sum::<f64>()
            })
        };
        Self { means: summed(means.as_ref()), covariance: summed(summed(covariance.as_ref()).transpose()) }
    }

    fn mixed(&self, weights: &[f64]) -> Uncertain {
        mix(self.means.as_ref(), weights, |at| self.covariance[(at, at)])
    }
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
    pub fn new(pass: &FilterPass) -> Result<Self> {
        let (unknowns, pairs, structure) = (Unknowns::of(pass), pass.mixture.pairs, &pass.shapes.structure);
        let (steps, sources, level) = (unknowns.steps, unknowns.sources, pass.filter.levels[Term::Rate]);
        let mut posterior = unknowns.given_gauges(pass);
        histories::condition(&mut posterior, &pass.network.known, &unknowns, pairs)?;
        let gnss = gnss::condition(&mut posterior, pass, &unknowns)?;
        let unresolved = |source: usize| {
            let share = |step: usize| {
                let entry = unknowns.slow_rate(step, source);
                posterior.covariance[(entry, entry)].max(0.0) / structure.rate_covariance(level, step, step)
            };
            (0..steps).map(share).fold(1.0, f64::min)
        };
        let unresolved = (0..sources).map(unresolved).collect();
        let (posterior, rate_levels) = match structure.averages_rate_levels {
            true => rate_levels::average(&posterior, level, &unknowns, pairs)?,
            false => (ByPair::new(posterior, pairs), vec![(level, 1.0)]),
        };

        let (weights, log_likelihood) = mixture::probabilities(&posterior.log_likelihoods);
        let sum_of = |sources: std::ops::Range<usize>| {
            let entries = |step| sources.clone().flat_map(|source| unknowns.rate(step, source)).collect();
            RateSeries::of(&posterior, (0..steps).map(entries).collect())
        };
        let by_source: Vec<RateSeries> = (0..sources).map(|source| sum_of(source..source + 1)).collect();
        let last = (0..sources).map(|source| unknowns.rate(steps - 1, source).collect());
        let last = RateSeries::of(&posterior, last.collect()).covariance;
        let lasting =
            (0..pass.network.gauges.len()).map(|gauge| Vec::from_iter(unknowns.lasting_rate(gauge)));
        let earlier = pass.mixture.log_likelihoods[..steps - 1].iter();
        Ok(Self {
            rates: Uncertain::interleaved(by_source.iter().map(|series| series.mixed(&weights)).collect()),
            by_source,
            total: sum_of(0..sources),
            source_correlation: Mat::from_fn(sources, sources, |a, b| {
                last[(a, b)] / (last[(a, a)] * last[(b, b)]).sqrt()
            }),
            unresolved,
            land_motion: RateSeries::of(&posterior, lasting.collect()).mixed(&weights),
            probabilities: earlier.map(|year| mixture::probabilities(year).0).chain([weights]).collect(),
            log_likelihoods: posterior.log_likelihoods,
            log_likelihood,
            rate_levels,
            gnss,
        })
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
