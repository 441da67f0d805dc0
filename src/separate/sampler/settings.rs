//! The `[sampler]` table of the config.

use serde::{Deserialize, Serialize};

/// How GNSS enters.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Constraint {
    /// In the observation equation.
    Joint,
    /// Paths drawn from GRACE alone are accepted on the GNSS likelihood ratio.
    Metropolis,
    /// The paper's rule, which keeps the best draw so far: an optimiser, with no posterior.
    Greedy,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CovarianceUpdate {
    /// The conjugate draw, and trajectories and jumps on the marginal likelihood.
    Hamiltonian,
    /// The conjugate draw alone, as in the paper.
    Gibbs,
    /// Q stays at the scale matrix of its prior.
    Fixed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sampling {
    pub constraint: Constraint,
    pub covariance_update: CovarianceUpdate,
    /// The iterations from one Hamiltonian trajectory to the next.
    pub trajectory_every: usize,
    pub chains: usize,
    /// This count includes the burn-in.
    pub iterations: usize,
    pub burn_in: usize,
    pub seed: u64,
    pub stored_draws: usize,
    /// Whether a finished run leaves its checkpoint.
    pub extendable: bool,
    pub until_mixed: bool,
    pub max_iterations: usize,
    pub target_r_hat: f64,
    pub target_ess: f64,
    pub target_share: f64,
}

impl Default for Sampling {
    fn default() -> Self {
        Self {
            constraint: Constraint::Joint,
            covariance_update: CovarianceUpdate::Hamiltonian,
            trajectory_every: 8,
            chains: 4,
            iterations: 20_000,
            burn_in: 500,
            seed: 1,
            stored_draws: 1000,
            extendable: true,
            until_mixed: false,
            max_iterations: 320_000,
            target_r_hat: 1.05,
            target_ess: 100.0,
            target_share: 0.95,
        }
    }
}

impl Sampling {
    /// Whether Q also moves by Hamiltonian trajectories and jumps.
    pub fn has_trajectories(&self) -> bool {
        self.covariance_update == CovarianceUpdate::Hamiltonian && self.constraint != Constraint::Greedy
    }
}
