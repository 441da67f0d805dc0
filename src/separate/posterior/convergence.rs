//! Whether the chains have mixed, judged over all cells.

use rayon::prelude::*;
use tracing::{info, warn};

use super::diagnostics::{Diagnostics, Mixing};
use super::gather::Posterior;
use crate::linalg::statistics::median;
use crate::separate::sampler::draw;
use crate::separate::solution::{Convergence, Draws};

/// Collective: whether enough cells meet the targets, in the trends of both uplift and groundwater.
pub fn has_mixed(posterior: &Posterior, records: &[f64]) -> bool {
    let (sampler, cells) = (&posterior.problem.sampler, posterior.problem.cells());
    let (layout, settings) = (&sampler.layout, &sampler.settings);
    let draws = |field: usize| {
        let traces =
            records.chunks(layout.length()).flat_map(|record| layout.trace(record, field, posterior.kept));
        posterior.by_cell(traces.collect(), posterior.stored())
    };
    let mut trends = vec![posterior.uplift_rates(draws(draw::REBOUND_RATE))];
    trends.extend(
        sampler.model.groundwater.map(|store| posterior.water_rates(store, draws(draw::GROUNDWATER_RATE))),
    );
    let meets_targets = |mixing: Mixing| {
        mixing.r_hat < settings.target_r_hat && mixing.bulk_size.min(mixing.tail_size) >= settings.target_ess
    };
    let mixing: Vec<_> = trends.iter().map(|draws| diagnose(posterior, draws)).collect();
    let own = 0..posterior.own_cells().len();
    let mixed = posterior.count(own.map(|own| mixing.iter().all(|cells| meets_targets(cells[own]))));
    info!("after {} iterations {mixed} of {cells} cells meet the targets", settings.burn_in + posterior.kept);
    mixed as f64 >= settings.target_share * cells as f64
}

fn diagnose(posterior: &Posterior, draws: &Draws) -> Vec<Mixing> {
    let diagnostics = Diagnostics::new(posterior.problem.sampler.settings.chains, posterior.stored());
    draws.par_iter().map(|draws| diagnostics.of(draws)).collect()
}

/// Collective: judges each cell by the worst of the `components` of a quantity, and warns if any has not mixed.
pub fn judge(posterior: &Posterior, name: &str, components: &[Draws]) -> Convergence {
    let (cells, limit) = (posterior.problem.cells(), posterior.problem.sampler.settings.target_r_hat);
    let worse = |a: Vec<Mixing>, b: Vec<Mixing>| a.into_iter().zip(b).map(|(a, b)| a.worst(b)).collect();
    let mixing = components.iter().map(|draws| diagnose(posterior, draws)).reduce(worse).unwrap_or_default();
    let typical = |pick: fn(&Mixing) -> f64| {
        let own: Vec<f64> = mixing.iter().map(pick).filter(|value| value.is_finite()).collect();
        median(posterior.cluster.all_gather(&own)).unwrap_or(f64::NAN)
    };
    let (r_hat, size) = (typical(|mixing| mixing.r_hat), typical(|mixing| mixing.bulk_size));
    let undefined = posterior.count(mixing.iter().map(|mixing| mixing.r_hat.is_nan()));
    let unmixed = posterior.count(mixing.iter().map(|mixing| mixing.r_hat >= limit));
    let mixed = cells - undefined - unmixed;
    if undefined < cells {
        info!(
            "{name}: R-hat is under {limit} in {mixed} of {cells} cells; medians: R-hat {r_hat:.3}, effective size {size:.0}"
        );
    }
    if undefined > 0 {
        warn!("R-hat of {name} is UNDEFINED in {undefined} of {cells} cells: a chain is stuck, or too short");
    }
    if unmixed > 0 {
        warn!(
            "{name} has NOT MIXED in {unmixed} of {cells} cells (R-hat of {limit} or more), so its values and \
             errors there are unreliable; --resume with more sampler.iterations extends the run"
        );
    }
    Convergence {
        mixed_cells: mixed,
        unmixed_cells: unmixed,
        undefined_cells: undefined,
        r_hat_limit: limit,
        median_r_hat: r_hat,
        median_ess: size,
        median_ess_tail: typical(|mixing| mixing.tail_size),
        by_own_cell: mixing,
    }
}
