//! Products with each term's own part of the covariance of the data, Σ = Σ_terms level² Σ_term + ...
//!
//! Each term is unit noise in space passed through a filter T in time, so Σ_term = T S Tᵀ.

use faer::prelude::*;

use super::filter::Filter;
use super::state::add_column;
use crate::sealevel::model::network::Network;
use crate::sealevel::model::noise::{NoiseShapes, Term};

/// The autoregressions start this long before the first year, which makes them as good as stationary.
const LEAD_IN_YEARS: usize = 30;

/// Runs each gauge's recursion x_k += Σ_lag c_lag x_(k − 1 − lag) over the years in the given order.
fn recur<'a>(years: &mut [Mat<f64>], coefficients: impl Fn(usize) -> &'a [f64]) {
    for step in 1..years.len() {
        let (past, present) = years.split_at_mut(step);
        for gauge in 0..present[0].ncols() {
            for (&coefficient, earlier) in coefficients(gauge).iter().zip(past.iter().rev()) {
                add_column(&mut present[0], gauge, coefficient, earlier, gauge);
            }
        }
    }
}

fn scale_columns(matrix: &mut Mat<f64>, scale: impl Fn(usize) -> f64) {
    for column in 0..matrix.ncols() {
        let factor = scale(column);
        matrix.col_as_slice_mut(column).iter_mut().for_each(|value| *value *= factor);
    }
}

pub struct CovarianceTerms<'a> {
    pub network: &'a Network,
    pub shapes: &'a NoiseShapes,
    pub filter: &'a Filter,
}

impl CovarianceTerms<'_> {
    /// Σ_term times each row of `series`.
    pub fn apply(&self, term: Term, series: &Mat<f64>) -> Mat<f64> {
        match term {
            Term::Rate => self.apply_rates(series),
            Term::LandMotion | Term::RegionalRate => self.apply_lasting(term, series),
            Term::Height | Term::LocalHeight => self.apply_recursive(term, series, 0, |_| &[1.0]),
            Term::White | Term::LocalWhite => self.apply_recursive(term, series, 0, |_| &[]),
            Term::Autoregressive | Term::LocalAutoregressive => {
                self.apply_recursive(term, series, LEAD_IN_YEARS, |gauge| {
                    &self.shapes.records[gauge].coefficients
                })
            }
        }
    }

    fn apply_recursive<'c>(
        &self,
        term: Term,
        series: &Mat<f64>,
        lead_in: usize,
        coefficients: impl Fn(usize) -> &'c [f64] + Copy,
    ) -> Mat<f64> {
        let observations = &self.filter.observations.list;
        let mut years =
            vec![Mat::zeros(series.nrows(), self.network.gauges.len()); lead_in + self.network.steps];
        for (column, at) in observations.iter().enumerate() {
            add_column(&mut years[lead_in + at.step], at.gauge, 1.0, series, column);
        }
        years.reverse();
        recur(&mut years, coefficients);
        years.reverse();
        for year in &mut years {
            scale_columns(year, |gauge| self.shapes.scale(term, gauge));
            if let Some(correlation) = self.shapes.correlation(term) {
                *year = &*year * correlation;
            }
            scale_columns(year, |gauge| self.shapes.scale(term, gauge));
        }
        recur(&mut years, coefficients);
        let mut product = Mat::zeros(series.nrows(), series.ncols());
        for (column, at) in observations.iter().enumerate() {
            add_column(&mut product, column, 1.0, &years[lead_in + at.step], at.gauge);
        }
        product
    }

    /// Σ_k k z_k at each gauge: what the series says about a constant rate there.
    pub fn rate_evidence(&self, series: &Mat<f64>) -> Mat<f64> {
        let mut sums = Mat::zeros(series.nrows(), self.network.gauges.len());
        for (column, at) in self.filter.observations.list.iter().enumerate() {
            add_column(&mut sums, at.gauge, at.step as f64, series, column);
        }
        sums
    }

    fn apply_lasting(&self, term: Term, series: &Mat<f64>) -> Mat<f64> {
        let mut rates = self.rate_evidence(series);
        if let Some(correlation) = self.shapes.correlation(term) {
            rates = rates * correlation;
        }
        let mut product = Mat::zeros(series.nrows(), series.ncols());
        for (column, at) in self.filter.observations.list.iter().enumerate() {
            let factor = at.step as f64 * self.shapes.scale(term, at.gauge);
            add_column(&mut product, column, factor, &rates, at.gauge);
        }
        product
    }

    fn apply_rates(&self, series: &Mat<f64>) -> Mat<f64> {
        let (steps, observations) = (self.network.steps, &self.filter.observations.list);
        // A step in the rate in year j ≥ 1 adds k − j to the contribution in a later year k.
        let ramps = Mat::from_fn(steps, steps - 1, |k, j| k.saturating_sub(j + 1) as f64);
        let covariance = &ramps * ramps.transpose();
        let mut product = Mat::zeros(series.nrows(), series.ncols());
        for source in 0..self.network.source_count {
            let fingerprint = |gauge: usize| self.network.gauges[gauge].fingerprints[source];
            let mut sums = Mat::zeros(series.nrows(), steps);
            for (column, at) in observations.iter().enumerate() {
                add_column(&mut sums, at.step, fingerprint(at.gauge), series, column);
            }
            let contributions = sums * &covariance;
            for (column, at) in observations.iter().enumerate() {
                add_column(&mut product, column, fingerprint(at.gauge), &contributions, at.step);
            }
        }
        product
    }
}
