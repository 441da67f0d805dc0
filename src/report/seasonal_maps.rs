//! A trend and seasons for every cell of a map, fitted while reading one epoch at a time.

use std::f64::consts::TAU;

use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::seasonal::{SeasonalModel, Terms};
use crate::error::Result;

/// A cell that is missing at any epoch is NaN. A term that the times cannot determine is `None`.
pub struct SeasonalMaps {
    model: SeasonalModel,
    parameters: Vec<[f64; 6]>,
}

impl SeasonalMaps {
    /// `read` gives the map at one of `times`.
    pub fn fit(
        times: &[f64],
        wanted: Terms,
        mut read: impl FnMut(usize) -> Result<Vec<f64>>,
    ) -> Result<Self> {
        let (model, mut parameters) = (SeasonalModel::new(times, wanted), Vec::new());
        for epoch in 0..times.len() {
            let (values, weights) = (read(epoch)?, model.weights(epoch));
            parameters.resize(values.len(), [0.0; 6]);
            for (sums, value) in parameters.iter_mut().zip(values) {
                *sums = std::array::from_fn(|term| sums[term] + weights[term] * value);
            }
        }
        Ok(Self { model, parameters })
    }

    /// The trend of each cell, in the map's unit per year.
    pub fn trend(&self) -> Option<Vec<f64>> {
        self.map(Terms::Trend, |parameters| parameters[1])
    }

    /// The amplitude of each cell's annual cycle.
    pub fn amplitude(&self) -> Option<Vec<f64>> {
        self.map(Terms::Annual, |parameters| parameters[2].hypot(parameters[3]))
    }

    /// Days from 1 January to the annual maximum.
    pub fn peak_day(&self) -> Option<Vec<f64>> {
        self.map(Terms::Annual, |parameters| {
            parameters[3].atan2(parameters[2]).rem_euclid(TAU) / TAU * DAYS_PER_YEAR
        })
    }

    /// The fitted map at one of the times.
    pub fn predict(&self, epoch: usize) -> impl Iterator<Item = f64> {
        self.parameters.iter().map(move |parameters| self.model.predict(parameters, epoch))
    }

    fn map(&self, needed: Terms, value: impl Fn(&[f64; 6]) -> f64) -> Option<Vec<f64>> {
        (self.model.terms() >= needed).then(|| self.parameters.iter().map(value).collect())
    }
}
