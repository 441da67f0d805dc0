//! The means and sigmas of a cell's series, from the running sums of its chains.

use std::ops::Range;

use super::statistics::anomalies;
use crate::linalg::dense::add_scaled;
use crate::linalg::statistics::mean;
use crate::separate::problem::{Problem, of_cell};
use crate::separate::sampler::sums_per_epoch;
use crate::separate::solution::{CellSeries, Moments};

/// `sums` holds those of one chain after another, each over `kept` iterations.
pub fn cell_series(problem: &Problem, cell: usize, sums: &[f64], kept: usize) -> CellSeries {
    let (sampler, model, stores) = (&problem.sampler, &problem.sampler.model, problem.stores.len());
    let mut means = vec![0.0; sampler.layout.sums.len()];
    let share = 1.0 / (kept * sampler.settings.chains) as f64;
    sums.chunks(means.len()).for_each(|sums| add_scaled(&mut means, share, sums));
    let averages = Averages { problem, cell, means };

    let signals: Vec<_> = (0..model.factors).map(|factor| averages.signal(factor)).collect();
    let rebound = &signals[model.rebound()];
    let rate = model.trend(|t| rebound[t].mean);
    let nonlinear = anomalies(rebound.iter().zip(&model.years).map(|(at, year)| at.mean - rate * year));
    let total = |t: usize| problem.prior_water(cell, t) + averages.added(t, 0..stores);
    let total_sigma =
        |(t, anomaly): (usize, f64)| (averages.at(t)[3 * model.factors] - anomaly * anomaly).max(0.0).sqrt();
    let observed = &sampler.cells[cell];
    let fitted = |t: usize| {
        let added =
            (0..model.factors).map(|k| observed.loadings[t * model.factors + k] * averages.at(t)[3 * k]);
        problem.prior_storage(cell, t) + added.sum::<f64>()
    };
    let left =
        of_cell(&problem.storage, cell, problem.cells()).enumerate().map(|(t, storage)| storage - fitted(t));
    let datum = mean(left.filter(|left| left.is_finite()));
    CellSeries {
        signals,
        fitted_storage: (0..model.epochs()).map(|t| fitted(t) + datum).collect(),
        total: (0..model.epochs()).map(total).collect(),
        total_sigmas: averages.added_anomalies(0..stores).into_iter().enumerate().map(total_sigma).collect(),
        rebound_nonlinear_rms: mean(nonlinear.iter().map(|left| left * left)).sqrt(),
    }
}

/// The means of a cell's running sums, laid out as [`sums_per_epoch`] describes.
struct Averages<'a> {
    problem: &'a Problem,
    cell: usize,
    means: Vec<f64>,
}

impl Averages<'_> {
    fn at(&self, t: usize) -> &[f64] {
        &self.means[t * sums_per_epoch(self.problem.sampler.model.factors)..]
    }

    fn loading(&self, t: usize, factor: usize) -> f64 {
        let sampler = &self.problem.sampler;
        sampler.cells[self.cell].signal_loadings()[t * sampler.model.factors + factor]
    }

    /// The posterior mean of what `factors` add to the prior.
    fn added(&self, t: usize, factors: Range<usize>) -> f64 {
        factors.map(|k| self.loading(t, k) * self.at(t)[3 * k]).sum()
    }

    fn added_anomalies(&self, factors: Range<usize>) -> Vec<f64> {
        anomalies((0..self.problem.spans.len()).map(|t| self.added(t, factors.clone())))
    }

    fn signal(&self, factor: usize) -> Vec<Moments> {
        let Self { problem, cell, .. } = *self;
        let (link, model) = (problem.rebound_link(cell), &problem.sampler.model);
        let moments = |(t, anomaly): (usize, f64)| {
            let (sums, loading) = (&self.at(t)[3 * factor..], self.loading(t, factor));
            let prior = problem.prior_signal(cell, t, factor);
            // The rebound also has the detail that the storage cannot show.
            let years =
                if factor == model.rebound() && problem.smoothing.is_some() { model.years[t] } else { 0.0 };
            let (mean, detail_sigma) =
                (prior + loading * sums[0] + link.detail * years, link.detail_variance.sqrt() * years);
            let sigma = (loading.abs() * (sums[1] - sums[0] * sums[0]).max(0.0).sqrt()).hypot(detail_sigma);
            let (prior_sigma, scaling) = match problem.stores.get(factor) {
                Some(store) => {
                    let given = store.sigmas.as_ref().filter(|_| store.relative_sigma.is_none());
                    let spread =
                        given.map(|sigmas| sigmas[t * problem.cells() + cell]).filter(|spread| *spread > 0.0);
                    (spread.unwrap_or(loading), 1.0 + problem.factor_sigmas[cell][factor] * sums[0])
                }
                // Where the prior's rate is near zero, its sigma takes its place as the signal's size.
                None if prior.abs() > loading.abs() => (loading, mean / prior),
                None => (loading, 1.0 + sums[0] * if prior * loading < 0.0 { -1.0 } else { 1.0 }),
            };
            let anomaly_sigma = (sums[2] - anomaly * anomaly).max(0.0).sqrt().hypot(detail_sigma);
            Moments { mean, sigma, anomaly_sigma, propagated_sigma: sigma.hypot(prior_sigma * scaling) }
        };
        self.added_anomalies(factor..factor + 1).into_iter().enumerate().map(moments).collect()
    }
}
