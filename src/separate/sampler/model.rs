//! The state-space model of every cell, in the form that the sampler works on.
//!
//! Each of the paper's factors is written as 1 + (prior sigma) · φ, so that φ starts as a standard normal
//! and the inverse-Wishart scale K_Q² Σ₀ becomes K_Q² I. With the prior's own signal taken off the data,
//!
//! ```text
//! GRACE   y_t = Σ_k z_kt φ_kt + offset + ε_t
//! GNSS    g τ_t = z_Kt φ_Kt + b τ_t + γ_t        the last factor is the rebound's
//! state   φ_t = φ_(t−1) + δ_t,   δ_t ~ N(0, Q),   Q ~ IW(K_Q² I, ν)
//! ```
//!
//! The rebound's z is (prior sigma of the rate) · τ_t. The prior rate has dropped out of it, so a cell
//! where that rate crosses zero moves as freely as any other.

use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::time::Span;

/// Eleven stores and the rebound.
pub const MAX_FACTORS: usize = 12;

/// The prior sigma of the offset, wide enough to leave the level of the stores to their own prior.
pub const OFFSET_SIGMA_MM: f64 = 1e4;

#[derive(Clone, Debug)]
pub struct Model {
    pub factors: usize,
    /// τ: the middle of each epoch, in years from the mean of them all.
    pub years: Vec<f64>,
    /// Whether GRACE differs from the sum of the stores by an unknown constant.
    pub offset: bool,
    /// The factor whose trend is stored with each draw.
    pub groundwater: Option<usize>,
    /// K_Q², the scale of the prior of Q.
    pub innovation_scale: f64,
    /// ν, of the prior of Q.
    pub degrees_of_freedom: f64,
    /// The sigma of γ, in mm of water.
    pub gnss_monthly_sigma: f64,
}

impl Model {
    pub fn epochs(&self) -> usize {
        self.years.len()
    }

    /// The index of the rebound's factor, which is also the number of stores.
    pub fn rebound(&self) -> usize {
        self.factors - 1
    }

    /// Σ τ².
    pub fn years_squared(&self) -> f64 {
        self.years.iter().map(|year| year * year).sum()
    }

    /// The least-squares slope of a series, per year.
    pub fn trend(&self, series: impl Fn(usize) -> f64) -> f64 {
        self.years.iter().enumerate().map(|(t, year)| year * series(t)).sum::<f64>() / self.years_squared()
    }
}

/// One cell's data, all in mm of water.
#[derive(Clone, Debug)]
pub struct Cell {
    /// z, by epoch and factor, at the resolution of GRACE.
    pub loadings: Vec<f64>,
    /// The same at the stores' own resolution, where that is finer. The result is made of these.
    pub sharp_loadings: Option<Vec<f64>>,
    /// y: GRACE less the prior; zero in a missing month.
    pub residuals: Vec<f64>,
    /// The sigma of ε; infinite in a missing month.
    pub sigmas: Vec<f64>,
    /// g: the GNSS rate less the prior's, per year.
    pub gnss_rate: f64,
    /// The sigma of b, which is the error of g.
    pub gnss_sigma: f64,
}

impl Cell {
    /// What each φ adds to its signal in the result.
    pub fn signal_loadings(&self) -> &[f64] {
        self.sharp_loadings.as_ref().unwrap_or(&self.loadings)
    }

    /// What a path leaves of GRACE at epoch `t`, in sigmas; `None` in a missing month.
    ///
    /// A path is the factors at the start and at each epoch, then the offset in mm.
    pub fn misfit(&self, model: &Model, t: usize, path: impl Fn(usize) -> f64) -> Option<f64> {
        let factors = model.factors;
        let fit: f64 =
            (t * factors..(t + 1) * factors).map(|at| self.loadings[at] * path(at + factors)).sum();
        let offset = path((model.epochs() + 1) * factors);
        self.sigmas[t].is_finite().then(|| (self.residuals[t] - fit - offset) / self.sigmas[t])
    }
}

/// τ of each span.
pub fn years_from_middle(spans: &[Span]) -> Vec<f64> {
    let middle = spans.iter().map(|span| span.mid()).sum::<f64>() / spans.len() as f64;
    spans.iter().map(|span| (span.mid() - middle) / DAYS_PER_YEAR).collect()
}

#[cfg(test)]
pub const SMALL_EPOCHS: usize = 9;

#[cfg(test)]
pub fn small_model(factors: usize) -> Model {
    Model {
        factors,
        years: (0..SMALL_EPOCHS).map(|t| 0.25 * (t as f64 - 4.0)).collect(),
        offset: true,
        groundwater: Some(0),
        innovation_scale: 0.3,
        degrees_of_freedom: factors as f64 + 1.0,
        gnss_monthly_sigma: 0.8,
    }
}
