//! The mean, trend and seasons of a series of fields.

use crate::earth::seasonal::{MAX_TERMS, design_row};
use crate::linalg::dense::dot;

#[derive(Clone, Debug)]
pub struct Climatology {
    /// Where the trend is zero, in days since 2002-01-01: the middle of the series.
    pub epoch: f64,
    /// The length of the series, if it is known.
    pub fitted_days: Option<f64>,
    /// For each coefficient: mean, trend per year, annual cosine and sine, semi-annual cosine and sine.
    pub terms: Vec<[f64; MAX_TERMS]>,
}

impl Climatology {
    pub fn none(size: usize) -> Self {
        Self { epoch: 0.0, fitted_days: None, terms: vec![[0.0; MAX_TERMS]; size] }
    }

    pub fn at(&self, time: f64) -> Vec<f64> {
        let row = design_row(time, self.epoch);
        self.terms.iter().map(|terms| dot(terms, &row)).collect()
    }

    pub fn mean(&self) -> Vec<f64> {
        self.terms.iter().map(|terms| terms[0]).collect()
    }

    pub fn add_to_mean(&mut self, scale: f64, field: &[f64]) {
        self.terms.iter_mut().zip(field).for_each(|(terms, value)| terms[0] += scale * value);
    }
}
