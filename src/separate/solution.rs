//! Every number of the result. Each rank holds those of its own cells, and all hold the overall figures.

use std::ops::Range;

use serde::Serialize;

use super::posterior::Mixing;
use crate::run::Outcome;

/// For each own cell, the stored draws of one quantity, chain after chain.
pub type Draws = Vec<Vec<f64>>;

pub struct Solution {
    pub outcome: Outcome,
    /// This count includes the burn-in.
    pub iterations: usize,
    /// The iterations from one stored draw to the next.
    pub thinning: usize,
    /// The draws that each chain has stored.
    pub stored_draws: usize,
    pub own_cells: Range<usize>,
    pub series: Vec<CellSeries>,
    pub uplift_rate: Trend,
    /// As water height.
    pub rebound_rate: Trend,
    pub groundwater_rate: Option<Trend>,
    /// For each factor, its diagonal element of Q. It is empty if Q is fixed.
    pub q_diagonal: Vec<Draws>,
    pub misfit: Draws,
    /// This and the next two exist only if the sampler has such steps.
    pub gnss_acceptance: Option<Draws>,
    pub trajectory_acceptance: Option<Draws>,
    pub step_size: Option<Draws>,
    pub uplift_mixing: Convergence,
    pub groundwater_mixing: Option<Convergence>,
    /// The worst that any diagonal element of Q shows.
    pub q_mixing: Option<Convergence>,
    pub sites: Option<SiteScores>,
    pub wells: Option<WellScores>,
    pub fit: StorageFit,
    pub negative_stores: Vec<NegativeStore>,
}

/// The rms difference of the prior and of the result from GRACE, in mm. It serialises as the means over all cells.
#[derive(Serialize)]
pub struct StorageFit {
    #[serde(skip)]
    pub prior_by_own_cell: Vec<f64>,
    #[serde(skip)]
    pub by_own_cell: Vec<f64>,
    pub prior_rmsd: f64,
    pub rmsd: f64,
}

/// A store that the model keeps above zero, and the result does not.
#[derive(Serialize)]
pub struct NegativeStore {
    #[serde(skip)]
    pub name: String,
    /// The share of the epochs in which it is negative.
    #[serde(skip)]
    pub by_own_cell: Vec<f64>,
    /// The share of all its values that are negative.
    pub share: f64,
    pub cells: usize,
    pub lowest_mm: f64,
}

/// The posterior of one cell through time, in mm.
pub struct CellSeries {
    /// By factor and epoch: the stores, then the rebound.
    pub signals: Vec<Vec<Moments>>,
    /// The stores and the rebound as GRACE would show them, on its datum.
    pub fitted_storage: Vec<f64>,
    /// The sum of the stores.
    pub total: Vec<f64>,
    /// The sigma of that sum less its mean over time.
    pub total_sigmas: Vec<f64>,
    /// The rms of what its trend leaves of the rebound.
    pub rebound_nonlinear_rms: f64,
}

/// One signal at one epoch, in mm.
#[derive(Clone, Copy)]
pub struct Moments {
    pub mean: f64,
    pub sigma: f64,
    /// The sigma of the signal less its mean over time.
    pub anomaly_sigma: f64,
    /// The paper's equation 27, which adds the error of the prior signal once more.
    pub propagated_sigma: f64,
}

/// In mm/yr, for each own cell.
pub struct Trend {
    pub draws: Draws,
    pub means: Vec<f64>,
    pub sigmas: Vec<f64>,
}

/// How well the chains of one quantity have mixed. It serialises as the figures over all cells.
#[derive(Serialize)]
pub struct Convergence {
    #[serde(skip)]
    pub by_own_cell: Vec<Mixing>,
    pub mixed_cells: usize,
    pub unmixed_cells: usize,
    pub undefined_cells: usize,
    pub r_hat_limit: f64,
    pub median_r_hat: f64,
    pub median_ess: f64,
    pub median_ess_tail: f64,
}

/// A value for each site or well, and one figure for them all.
pub struct Score {
    pub values: Vec<f64>,
    pub overall: f64,
}

/// Three maps of uplift at the sites. The overall figure of each is its rms error at the withheld ones.
pub struct SiteScores {
    pub withheld: usize,
    pub prior: Score,
    pub collocation: Score,
    pub result: Score,
}

/// The model's groundwater and the result's against the wells. The overall figures are means.
pub struct WellScores {
    pub prior_rmsd: Score,
    pub prior_correlation: Score,
    pub rmsd: Score,
    pub correlation: Score,
}
