//! What the smoother estimates, as one vector, and what the gauges say of it.
//!
//! The vector holds the sources' slow rates by year and source, then by year each part of a rate that is new every
//! year, then each gauge's lasting rate. Conditioning it on the whitened innovations gives the means and variances
//! of the paper's Rauch-Tung-Striebel pass without a product of two state covariances, and it also gives the
//! covariance between years, which the errors of trends need.

use faer::prelude::*;

use super::posterior::Posterior;
use crate::linalg::dense::{add_product, add_product_lower, all_threads, mirror_lower};
use crate::sealevel::kalman::pass::FilterPass;
use crate::sealevel::model::model_errors::OceanMean;
use crate::sealevel::model::noise::Term;

/// A part of a source's rate that is independent from year to year.
struct Scatter {
    source: usize,
    variance: f64,
    /// Its covariance with that year's change of height at each gauge.
    with_gauges: Vec<f64>,
}

pub struct Unknowns {
    pub steps: usize,
    pub sources: usize,
    scatters: Vec<Scatter>,
    /// The number of gauges, or zero if they have no lasting rates.
    lasting_rates: usize,
}

impl Unknowns {
    pub fn of(pass: &FilterPass) -> Self {
        let (network, structure) = (&pass.network, &pass.shapes.structure);
        let of_history = |(source, &variance): (usize, &f64)| {
            let with_gauges = network.gauges.iter().map(|gauge| variance * gauge.fingerprints[source]);
            (variance > 0.0).then(|| Scatter { source, variance, with_gauges: with_gauges.collect() })
        };
        // The random walk of the regional sea has a mean over the ocean, which is global mean sea level too.
        let of_ocean = network.uniform_source.filter(|_| structure.counts_ocean_mean).map(|source| {
            let (mean, level) =
                (OceanMean::new(network, structure.height_km), pass.filter.levels.variance(Term::Height));
            let with_gauges = mean.with_gauges.iter().map(|value| level * value).collect();
            Scatter { source, variance: level * mean.variance, with_gauges }
        });
        let scatters = pass.shapes.source_scatter.iter().enumerate().filter_map(of_history).chain(of_ocean);
        Self {
            steps: network.steps,
            sources: network.source_count,
            scatters: scatters.collect(),
            lasting_rates: pass.filter.space.lasting_rates().len(),
        }
    }

    pub fn slow_rate(&self, step: usize, source: usize) -> usize {
        step * self.sources + source
    }

    fn scatter(&self, index: usize, step: usize) -> usize {
        (self.sources + index) * self.steps + step
    }

    /// The entries whose sum is a source's rate in a year.
    pub fn rate(&self, step: usize, source: usize) -> impl Iterator<Item = usize> + '_ {
        let own = self.scatters.iter().enumerate().filter(move |(_, scatter)| scatter.source == source);
        own.map(move |(index, _)| self.scatter(index, step)).chain([self.slow_rate(step, source)])
    }

    /// How many entries, all at the front, belong to the sources.
    fn of_sources(&self) -> usize {
        self.scatter(self.scatters.len(), 0)
    }

    pub fn lasting_rate(&self, gauge: usize) -> Option<usize> {
        (gauge < self.lasting_rates).then(|| self.of_sources() + gauge)
    }

    pub fn count(&self) -> usize {
        self.of_sources() + self.lasting_rates
    }

    /// The posterior given the gauges, at the filter's noise levels.
    pub fn given_gauges(&self, pass: &FilterPass) -> Posterior {
        let FilterPass { network, shapes, filter, mixture } = pass;
        let (steps, sources, size) = (self.steps, self.sources, self.of_sources());
        let prior = |j: usize, k: usize| shapes.structure.rate_covariance(filter.levels[Term::Rate], j, k);
        // The prior covariance of a source's rate in year j with its contribution up to year k.
        let with_contribution = Mat::from_fn(steps, steps, |j, k| (0..k).map(|t| prior(j, t)).sum::<f64>());

        let mut means = Mat::zeros(mixture.innovations.nrows(), self.count());
        let mut covariance = Mat::zeros(self.count(), self.count());
        for k in 0..steps {
            for (j, source) in (k..steps).flat_map(|j| (0..sources).map(move |source| (j, source))) {
                covariance[(self.slow_rate(j, source), self.slow_rate(k, source))] = prior(j, k);
            }
            for (index, scatter) in self.scatters.iter().enumerate() {
                covariance[(self.scatter(index, k), self.scatter(index, k))] = scatter.variance;
            }
        }
        let with_data = |step: usize| {
            let observed = filter.observations.in_year(step);
            let mut values = Mat::zeros(size, observed.len());
            for (column, at) in observed.iter().enumerate() {
                let fingerprints = &network.gauges[at.gauge].fingerprints;
                let (slow, scattered) = values.col_as_slice_mut(column).split_at_mut(steps * sources);
                for (year, covariance) in slow.chunks_mut(sources).zip(with_contribution.col_as_slice(step)) {
                    year.iter_mut().zip(fingerprints).for_each(|(value, y)| *value = y * covariance);
                }
                for (years, scatter) in scattered.chunks_mut(steps).zip(&self.scatters) {
                    years[..step].fill(scatter.with_gauges[at.gauge]);
                }
            }
            values
        };
        let explained = filter.forward(size, with_data, |step, cross| {
            let innovations = mixture.innovations.get(.., filter.innovations_in(step));
            add_product(means.subcols_mut(0, size), 1.0, innovations, cross.transpose(), all_threads());
            let block = covariance.submatrix_mut(0, 0, size, size);
            add_product_lower(block, -1.0, cross.as_ref(), cross.transpose(), all_threads());
        });

        // The lasting rates stand still in the filter's state, so its last year has them smoothed.
        let (lasting, count) = (filter.space.lasting_rates(), self.lasting_rates);
        means.subcols_mut(size, count).copy_from(mixture.final_states.get(.., lasting.clone()));
        covariance.submatrix_mut(size, 0, count, size).copy_from(-explained.get(.., lasting).transpose());
        covariance.submatrix_mut(size, size, count, count).copy_from(&filter.lasting_covariance);
        mirror_lower(covariance.as_mut());
        Posterior { means, covariance, log_likelihoods: mixture.final_log_likelihoods().to_vec() }
    }
}
