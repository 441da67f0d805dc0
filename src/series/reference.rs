//! Takes a baseline's mean or a trend out of a series, and out of its errors.

use super::Series;
use super::errors::Combination;
use super::fit::FitOptions;
use super::summary::Fit;
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::time::Span;

impl Series {
    /// Removes the mean of the observed epochs whose mid-point is in `baseline`, and returns those epochs.
    pub fn remove_mean(&mut self, baseline: Span) -> Vec<usize> {
        let mut epochs = self.observed_epochs();
        epochs.retain(|&epoch| baseline.contains(self.spans[epoch].mid()));
        let mean = Combination(epochs.iter().map(|&epoch| (epoch, 1.0 / epochs.len() as f64)).collect());
        self.remove(&mean, &vec![1.0; self.spans.len()]);
        epochs
    }

    /// Removes the trend that is fitted together with the seasons. A single epoch stays as it is.
    pub fn remove_trend(&mut self) {
        let fit = Fit::new(self, &FitOptions::default());
        let years =
            self.times().iter().map(|time| (time - fit.mean_time()) / DAYS_PER_YEAR).collect::<Vec<_>>();
        if let Some(trend) = fit.trend() {
            self.remove(&trend, &years);
        }
    }

    /// Takes `shape`, times the `size` that it has in each, from the values and from every series of errors.
    fn remove(&mut self, size: &Combination, shape: &[f64]) {
        for column in self.signed_columns() {
            let size = size.apply(column);
            column.iter_mut().zip(shape).for_each(|(value, shape)| *value -= size * shape);
        }
        if !self.draws.is_empty() {
            let sigma = |epoch: usize| {
                Combination::of_epoch(epoch).norm_over(&self.draws) / (self.draws.len() as f64).sqrt()
            };
            self.sigmas = (0..self.spans.len()).map(sigma).collect();
        }
    }
}
