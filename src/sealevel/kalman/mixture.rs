//! The multi-model layer: how probable each pair of a rebound and an ocean model is.
//!
//! The filter is linear, so the data, each rebound model and each ocean model pass through it once, and
//! a pair's innovations, or anything else of it, are the data's less its two models'.

use faer::prelude::*;

use super::filter::Filter;
use crate::sealevel::model::network::Network;

/// Pairs are numbered rebound model by rebound model.
#[derive(Clone, Copy)]
pub struct Pairs {
    gia_count: usize,
    ocean_count: usize,
}

impl Pairs {
    pub fn of(network: &Network) -> Self {
        Self { gia_count: network.gia_count, ocean_count: network.ocean_count }
    }

    pub fn count(self) -> usize {
        self.gia_count * self.ocean_count
    }

    /// Pairs by series: the combination of the data and the models that makes each pair.
    pub fn combinations(self) -> Mat<f64> {
        let mut combinations = Mat::zeros(self.count(), 1 + self.gia_count + self.ocean_count);
        for pair in 0..self.count() {
            let (gia, ocean) = self.rows(pair);
            combinations[(pair, 0)] = 1.0;
            combinations[(pair, gia)] = -1.0;
            combinations[(pair, ocean)] = -1.0;
        }
        combinations
    }

    /// Each pair's sum of squares, from the sums of the products of every two series.
    pub fn squares(self, products: &Mat<f64>) -> impl Iterator<Item = f64> {
        (0..self.count()).map(move |pair| {
            let (gia, ocean) = self.rows(pair);
            products[(0, 0)]
                + products[(gia, gia)]
                + products[(ocean, ocean)]
                + 2.0 * (products[(gia, ocean)] - products[(0, gia)] - products[(0, ocean)])
        })
    }

    fn rows(self, pair: usize) -> (usize, usize) {
        (1 + pair / self.ocean_count, 1 + self.gia_count + pair % self.ocean_count)
    }
}

/// The data, then each rebound model, then each ocean model.
pub fn series(network: &Network, filter: &Filter) -> Mat<f64> {
    let observations = &filter.observations.list;
    let mut series = Mat::zeros(1 + network.gia_count + network.ocean_count, observations.len());
    for (column, at) in observations.iter().enumerate() {
        let gauge = &network.gauges[at.gauge];
        let values = std::iter::once(gauge.heights[at.step])
            .chain(gauge.gia_rates.iter().map(|rate| rate * at.step as f64))
            .chain(gauge.ocean_heights.iter().map(|heights| heights[at.step]));
        series.col_as_slice_mut(column).iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
    }
    series
}

pub struct Mixture {
    pub pairs: Pairs,
    /// The whitened innovations of `series`, and the last year's states that go with them.
    pub innovations: Mat<f64>,
    pub final_states: Mat<f64>,
    /// By year and pair: the log-likelihood of the data up to that year.
    pub log_likelihoods: Vec<Vec<f64>>,
}

/// Probabilities in proportion to the likelihoods, and the logarithm of the mean likelihood.
pub fn probabilities(log_likelihoods: &[f64]) -> (Vec<f64>, f64) {
    let largest = log_likelihoods.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let weights: Vec<f64> = log_likelihoods.iter().map(|value| (value - largest).exp()).collect();
    let total: f64 = weights.iter().sum();
    (weights.iter().map(|weight| weight / total).collect(), largest + (total / weights.len() as f64).ln())
}

impl Mixture {
    pub fn new(network: &Network, filter: &Filter) -> Self {
        let pairs = Pairs::of(network);
        let (innovations, final_states) = filter.whiten(series(network, filter).as_ref());
        let mut so_far = vec![0.0; pairs.count()];
        let mut log_likelihoods = Vec::new();
        for step in 0..network.steps {
            let year = innovations.get(.., filter.innovations_in(step));
            let products = year * year.transpose();
            for (total, squares) in so_far.iter_mut().zip(pairs.squares(&products)) {
                *total += filter.log_normaliser(step) - 0.5 * squares;
            }
            log_likelihoods.push(so_far.clone());
        }
        Self { pairs, innovations, final_states, log_likelihoods }
    }

    pub fn final_log_likelihoods(&self) -> &[f64] {
        self.log_likelihoods.last().map_or(&[], Vec::as_slice)
    }

    /// The log-likelihood of the most probable pair, and its whitened innovations as one row.
    pub fn most_probable(&self) -> (f64, Mat<f64>) {
        let values = self.final_log_likelihoods();
        let best = (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(0);
        (values[best], self.pairs.combinations().subrows(best, 1) * &self.innovations)
    }
}
