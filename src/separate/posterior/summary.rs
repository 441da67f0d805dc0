//! Builds the solution from the records of the chains.

use std::mem::take;
use std::slice::from_ref;

use super::convergence::judge;
use super::gather::{Posterior, RecordColumns};
use super::moments::cell_series;
use super::statistics::variance;
use super::{checks, scores};
use crate::error::{Error, Result};
use crate::linalg::statistics::mean;
use crate::run::Outcome;
use crate::separate::sampler::{Constraint, CovarianceUpdate, Sampler, draw};
use crate::separate::solution::{Draws, Solution, Trend};

/// Collective: `records` are this rank's.
pub fn summarise(posterior: &Posterior, records: Vec<f64>, outcome: Outcome) -> Result<Solution> {
    let Posterior { problem, cluster, kept } = *posterior;
    let Sampler { model, layout, settings, .. } = &problem.sampler;
    let RecordColumns { sums, mut traces } = posterior.take_apart(records);
    let sums = posterior.own_cells().zip(posterior.by_cell(sums, layout.sums.len()));
    let series: Vec<_> = sums.map(|(cell, sums)| cell_series(problem, cell, &sums, kept)).collect();

    let mut draws = |field: usize| posterior.by_cell(take(&mut traces[field]), posterior.stored());
    let rebound = draws(draw::REBOUND_RATE);
    let uplift_rate = trend(posterior.uplift_rates(rebound.clone()));
    let lost =
        posterior.count(uplift_rate.draws.iter().map(|draws| draws.iter().any(|draw| !draw.is_finite())));
    if lost > 0 {
        let advice = "check the units of the stores and the errors of the storage";
        return Err(Error::other(format!("the chains of {lost} cells have overflowed; {advice}")));
    }
    let groundwater_rate =
        model.groundwater.map(|store| trend(posterior.water_rates(store, draws(draw::GROUNDWATER_RATE))));
    let q_is_drawn = settings.covariance_update != CovarianceUpdate::Fixed;
    let q_diagonal: Vec<_> =
        (0..model.factors).filter(|_| q_is_drawn).map(|factor| draws(draw::INNOVATION + factor)).collect();
    let gnss_may_refuse = matches!(settings.constraint, Constraint::Metropolis | Constraint::Greedy);
    Ok(Solution {
        outcome,
        iterations: settings.burn_in + kept,
        thinning: layout.thinning(kept),
        stored_draws: posterior.stored(),
        own_cells: posterior.own_cells(),
        rebound_rate: trend(posterior.rebound_rates(rebound)),
        misfit: draws(draw::MISFIT),
        gnss_acceptance: gnss_may_refuse.then(|| draws(draw::ACCEPTED)),
        trajectory_acceptance: settings.has_trajectories().then(|| draws(draw::TRAJECTORY_ACCEPTANCE)),
        step_size: settings.has_trajectories().then(|| draws(draw::STEP_SIZE)),
        uplift_mixing: judge(posterior, "uplift_rate", from_ref(&uplift_rate.draws)),
        groundwater_mixing: (groundwater_rate.as_ref())
            .map(|rate| judge(posterior, "groundwater_rate", from_ref(&rate.draws))),
        q_mixing: q_is_drawn.then(|| judge(posterior, "q", &q_diagonal)),
        sites: scores::at_sites(problem, &cluster.all_gather(&uplift_rate.means)),
        wells: scores::at_wells(posterior, &series),
        fit: checks::storage_fit(posterior, &series),
        negative_stores: checks::negative_stores(posterior, &series),
        series,
        uplift_rate,
        groundwater_rate,
        q_diagonal,
    })
}

fn trend(draws: Draws) -> Trend {
    let sigmas = draws.iter().map(|draws| variance(draws).sqrt()).collect();
    Trend { means: draws.iter().map(mean).collect(), sigmas, draws }
}
