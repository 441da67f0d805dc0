//! A Gaussian posterior for each pair of models, and its update by further observations.

use std::f64::consts::TAU;

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::prelude::*;

use crate::error::{Error, Result};
use crate::linalg::dense::{add_product, add_product_lower, all_threads, cholesky, mirror_lower};
use crate::sealevel::kalman::mixture::Pairs;

#[derive(Clone)]
pub struct Posterior {
    /// A row for the data and for each model, of which `Pairs` makes each pair's.
    pub means: Mat<f64>,
    /// All pairs share it.
    pub covariance: Mat<f64>,
    /// By pair.
    pub log_likelihoods: Vec<f64>,
}

/// What a posterior expects of observations y = H x.
pub struct Forecast {
    /// y − H x, with a row for the data and for each model.
    pub misfits: Mat<f64>,
    /// H P, and H P Hᵀ.
    cross: Mat<f64>,
    pub covariance: Mat<f64>,
}

/// The misfits in the light of given errors of the observations.
pub struct Innovations {
    /// The Cholesky factor of `sign` times their covariance.
    pub factor: Mat<f64>,
    sign: f64,
    /// Observations by rows of the posterior's means.
    whitened: Mat<f64>,
}

impl Forecast {
    /// `errors` is the covariance of the observations. A `sign` of −1 says that it is negative, and so is its sum
    /// with the forecast's: such observations take back what a prior has claimed.
    pub fn innovations(&self, errors: &Mat<f64>, sign: f64) -> Result<Innovations> {
        let mut factor = (&self.covariance + errors) * sign;
        cholesky(factor.as_mut(), all_threads()).map_err(|_| {
            Error::input(
                "the known histories cannot all hold within their errors: give larger sigmas, or let the rates \
                 change by noise.rate_mm_per_year",
            )
        })?;
        let mut whitened = self.misfits.transpose().to_owned();
        solve_lower_triangular_in_place(factor.as_ref(), whitened.as_mut(), all_threads());
        Ok(Innovations { factor, sign, whitened })
    }
}

impl Innovations {
    /// The sum of the squared whitened misfits of each pair.
    pub fn squares(&self, pairs: Pairs) -> Vec<f64> {
        pairs.squares(&(self.whitened.transpose() * &self.whitened)).collect()
    }

    /// By pair.
    pub fn log_likelihoods(&self, pairs: Pairs) -> Vec<f64> {
        let normaliser: f64 =
            (0..self.factor.nrows()).map(|i| (TAU * self.factor[(i, i)].powi(2)).ln()).sum();
        self.squares(pairs).iter().map(|squares| -0.5 * (normaliser + self.sign * squares)).collect()
    }
}

impl Posterior {
    /// `values` has a row for each of `means`, and a column for each row of `design`.
    pub fn forecast(&self, design: &Mat<f64>, values: &Mat<f64>) -> Forecast {
        let cross = design * &self.covariance;
        let covariance = &cross * design.transpose();
        Forecast { misfits: values - &self.means * design.transpose(), cross, covariance }
    }

    pub fn update(&mut self, forecast: &Forecast, innovations: &Innovations, pairs: Pairs) {
        let Innovations { factor, sign, whitened } = innovations;
        let (mut cross, threads) = (forecast.cross.clone(), all_threads());
        solve_lower_triangular_in_place(factor.as_ref(), cross.as_mut(), threads);
        add_product(self.means.as_mut(), *sign, whitened.transpose(), cross.as_ref(), threads);
        add_product_lower(self.covariance.as_mut(), -sign, cross.transpose(), cross.as_ref(), threads);
        mirror_lower(self.covariance.as_mut());
        let gains = innovations.log_likelihoods(pairs);
        self.log_likelihoods.iter_mut().zip(gains).for_each(|(total, gain)| *total += gain);
    }
}
