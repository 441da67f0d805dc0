//! How GNSS judges, under `metropolis`, a path that was drawn from GRACE alone.

use super::model::{Cell, Model};
use crate::linalg::lanes::Pack;

/// The rebound of one lane's path at epoch `t`, less what GNSS says it should be.
fn misfit(model: &Model, cell: &Cell, path: &[Pack], lane: usize, t: usize) -> f64 {
    let at = t * model.factors + model.rebound();
    cell.loadings[at] * path[at + model.factors].0[lane] - cell.gnss_rate * model.years[t]
}

/// The log-likelihood of the GNSS rate, with its error integrated out: that error counts once, against the
/// trend of the misfit, and the monthly term against what the trend leaves.
pub fn log_likelihood(model: &Model, cell: &Cell, path: &[Pack], lane: usize) -> f64 {
    let misfit = |t: usize| misfit(model, cell, path, lane, t);
    let trend = model.trend(misfit);
    let left: f64 = model.years.iter().enumerate().map(|(t, year)| (misfit(t) - trend * year).powi(2)).sum();
    let monthly_variance = model.gnss_monthly_sigma.powi(2);
    let trend_variance = cell.gnss_sigma.powi(2) + monthly_variance / model.years_squared();
    -0.5 * (trend * trend / trend_variance + left / monthly_variance)
}
