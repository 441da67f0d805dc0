//! The chains of each cell brought together: draws, moments and diagnostics.
//!
//! Chains are always added in their own order, so no result depends on the number of ranks.

use std::ops::Range;

use rayon::prelude::*;

use super::diagnostics::{Diagnostics, Mixing};
use super::problem::Problem;
use super::sampler::record::draw;
use super::sampler::sums_per_epoch;
use crate::cluster::{Cluster, partition};
use crate::linalg::dense::add_scaled;

pub struct Posterior<'a> {
    pub problem: &'a Problem,
    pub cluster: &'a Cluster,
    /// This rank's.
    pub records: &'a [f64],
    /// The iterations after the burn-in.
    pub kept: usize,
}

/// One signal at one epoch, in mm.
#[derive(Clone, Copy)]
pub struct Moments {
    pub mean: f64,
    pub sigma: f64,
    /// Of the signal less its mean over time.
    pub anomaly_sigma: f64,
    /// The paper's equation 27, which adds the error of the prior signal once more.
    pub propagated_sigma: f64,
}

impl Posterior<'_> {
    /// The cells that this rank sums up.
    pub fn own_cells(&self) -> Range<usize> {
        self.cluster.share(self.problem.cells())
    }

    /// The draws that each chain has stored.
    pub fn stored(&self) -> usize {
        self.problem.sampler.layout.stored(self.kept)
    }

    /// Collective: for each own cell, what `extract` takes from its records, chain after chain.
    fn by_cell(&self, length: usize, extract: impl Fn(&[f64], &mut Vec<f64>)) -> Vec<Vec<f64>> {
        let (sampler, cells) = (&self.problem.sampler, self.problem.cells());
        let owners = partition::even(cells, self.cluster.size());
        let mut outgoing = vec![Vec::new(); owners.len()];
        for (unit, record) in
            self.cluster.share(sampler.units()).zip(self.records.chunks(sampler.layout.length()))
        {
            extract(record, &mut outgoing[owners.partition_point(|owned| owned.end <= unit % cells)]);
        }
        let mut by_cell = vec![Vec::new(); self.own_cells().len()];
        let incoming = self.cluster.exchange(outgoing);
        for (index, values) in incoming.iter().flat_map(|from_rank| from_rank.chunks(length)).enumerate() {
            let count = by_cell.len();
            by_cell[index % count].extend_from_slice(values);
        }
        by_cell
    }

    /// Collective: one number of every stored draw, for each own cell.
    pub fn draws(&self, field: usize) -> Vec<Vec<f64>> {
        let layout = &self.problem.sampler.layout;
        self.by_cell(self.stored(), |record, draws| draws.extend(layout.trace(record, field, self.kept)))
    }

    fn converted(&self, field: usize, convert: impl Fn(usize, &mut [f64])) -> Vec<Vec<f64>> {
        let mut by_cell = self.draws(field);
        self.own_cells().zip(&mut by_cell).for_each(|(cell, draws)| convert(cell, draws));
        by_cell
    }

    /// Collective: in mm/yr.
    pub fn uplift_rates(&self) -> Vec<Vec<f64>> {
        self.converted(draw::REBOUND_RATE, |cell, draws| self.problem.convert_to_uplift(cell, draws))
    }

    /// Collective: the trends of the rebound's or the groundwater's signal, in mm of water a year.
    pub fn water_rates(&self, factor: usize) -> Vec<Vec<f64>> {
        let model = &self.problem.sampler.model;
        let field = if factor == model.rebound() { draw::REBOUND_RATE } else { draw::GROUNDWATER_RATE };
        self.converted(field, |cell, draws| {
            let prior = model.trend(|t| self.problem.prior_signal(cell, t, factor));
            draws.iter_mut().for_each(|draw| *draw += prior);
        })
    }

    /// Collective: if there is such a store.
    pub fn groundwater_rates(&self) -> Option<Vec<Vec<f64>>> {
        self.problem.sampler.model.groundwater.map(|store| self.water_rates(store))
    }

    pub fn diagnose(&self, draws: &[Vec<f64>]) -> Vec<Mixing> {
        let diagnostics = Diagnostics::new(self.problem.sampler.settings.chains, self.stored());
        draws.par_iter().map(|draws| diagnostics.of(draws)).collect()
    }

    /// Collective: the cells of all ranks that pass a test.
    pub fn count(&self, own: impl IntoIterator<Item = bool>) -> usize {
        let mut count = [own.into_iter().filter(|&passes| passes).count() as f64];
        self.cluster.sum(&mut count);
        count[0] as usize
    }

    /// Collective: the means of the running sums over all chains and iterations.
    pub fn averages(&self) -> Averages<'_> {
        let sampler = &self.problem.sampler;
        let sums = &sampler.layout.sums;
        let average = |chains: Vec<f64>| {
            let mut means = vec![0.0; sums.len()];
            let share = 1.0 / (self.kept * sampler.settings.chains) as f64;
            chains.chunks(sums.len()).for_each(|sums| add_scaled(&mut means, share, sums));
            means
        };
        let by_cell =
            self.by_cell(sums.len(), |record, values| values.extend_from_slice(&record[sums.clone()]));
        Averages {
            problem: self.problem,
            first_cell: self.own_cells().start,
            by_cell: by_cell.into_iter().map(average).collect(),
        }
    }
}

pub struct Averages<'a> {
    problem: &'a Problem,
    first_cell: usize,
    by_cell: Vec<Vec<f64>>,
}

impl Averages<'_> {
    fn at(&self, cell: usize, t: usize) -> &[f64] {
        let length = sums_per_epoch(self.problem.sampler.model.factors);
        &self.by_cell[cell - self.first_cell][t * length..][..length]
    }

    fn loading(&self, cell: usize, t: usize, factor: usize) -> f64 {
        let sampler = &self.problem.sampler;
        sampler.cells[cell].loadings[t * sampler.model.factors + factor]
    }

    /// The mean of what `factors` add to the prior, less its own mean over time.
    fn added_anomalies(&self, cell: usize, factors: Range<usize>) -> Vec<f64> {
        let added =
            |t: usize| factors.clone().map(|k| self.loading(cell, t, k) * self.at(cell, t)[3 * k]).sum();
        let added: Vec<f64> = (0..self.problem.spans.len()).map(added).collect();
        let level = super::diagnostics::mean(&added);
        added.into_iter().map(|value| value - level).collect()
    }

    /// By epoch, for an own cell.
    pub fn signal(&self, cell: usize, factor: usize) -> Vec<Moments> {
        let problem = self.problem;
        let moments = |(t, anomaly): (usize, f64)| {
            let (sums, loading) = (&self.at(cell, t)[3 * factor..], self.loading(cell, t, factor));
            let prior = problem.prior_signal(cell, t, factor);
            let mean = prior + loading * sums[0];
            let sigma = loading.abs() * (sums[1] - sums[0] * sums[0]).max(0.0).sqrt();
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
            let anomaly_sigma = (sums[2] - anomaly * anomaly).max(0.0).sqrt();
            Moments { mean, sigma, anomaly_sigma, propagated_sigma: sigma.hypot(prior_sigma * scaling) }
        };
        self.added_anomalies(cell, factor..factor + 1).into_iter().enumerate().map(moments).collect()
    }

    /// By epoch, for an own cell: the sum of the stores, and the sigma of that sum less its mean over time.
    pub fn water(&self, cell: usize) -> Vec<(f64, f64)> {
        let stores = self.problem.stores.len();
        let moments = |(t, anomaly): (usize, f64)| {
            let sums = self.at(cell, t);
            let added: f64 = (0..stores).map(|k| self.loading(cell, t, k) * sums[3 * k]).sum();
            (
                self.problem.prior_water(cell, t) + added,
                (sums[3 * (stores + 1)] - anomaly * anomaly).max(0.0).sqrt(),
            )
        };
        self.added_anomalies(cell, 0..stores).into_iter().enumerate().map(moments).collect()
    }
}
