//! From the input on its grid to the problem: the priors, the errors, and the model of each cell.

use tracing::{info, warn};

use super::load::{Dataset, GnssRates};
use super::stores::GROUNDWATER;
use super::survey;
use super::wells;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::linalg::statistics::{mean, median};
use crate::separate::config::{Config, ReboundSigma, StorageRebound};
use crate::separate::problem::{Problem, Rates, Store, Survey, of_cell};
use crate::separate::rebound::{Sensitivity, local_water_per_uplift};
use crate::separate::sampler::{Cell, Constraint, ErrorPatterns, Model, Sampler, years_from_middle};

/// No water varies this many times as much as a model of it, unless a unit is wrong.
const SUSPECT_RATIO: f64 = 8.0;

/// Σ₀ of the paper: the ensemble's spread over the size of the store.
fn factor_sigma(store: &Store, cell: usize, cells: usize, fallback: f64) -> f64 {
    let squares = |values: &Vec<f64>| of_cell(values, cell, cells).map(|value| value * value).sum::<f64>();
    let spread = store.sigmas.as_ref().map(|sigmas| (squares(sigmas) / squares(&store.values)).sqrt());
    store.relative_sigma.or(spread.filter(|spread| spread.is_finite() && *spread > 0.0)).unwrap_or(fallback)
}

fn remove_means(values: &mut [f64], cells: usize) {
    for cell in 0..cells {
        let level = mean(of_cell(values, cell, cells));
        values[cell..].iter_mut().step_by(cells).for_each(|value| *value -= level);
    }
}

fn model_of(config: &Config, stores: &[Store], spans: &[Span]) -> Result<Model> {
    let factors = stores.len() + 1;
    let degrees_of_freedom = config.model.degrees_of_freedom.unwrap_or(factors as f64 + 1.0);
    if degrees_of_freedom < factors as f64 {
        let problem =
            format!("must be at least {factors}, the number of factors, or the prior of Q is improper");
        return Err(Error::at_key("model.degrees_of_freedom", problem));
    }
    Ok(Model {
        factors,
        years: years_from_middle(spans),
        offset: !config.model.anomalies,
        groundwater: stores.iter().position(|store| store.name == GROUNDWATER),
        innovation_scale: config.model.innovation_scale.powi(2),
        degrees_of_freedom,
        gnss_monthly_sigma: config.gnss.monthly_sigma_mm,
    })
}

fn prior_rates(config: &Config, dataset: &Dataset) -> Result<Vec<Rates>> {
    let centres = dataset.domain.centres();
    let mut prior = dataset.prior.at(&centres);
    if let Some(cell) = prior.iter().position(|rates| rates.uplift.is_nan()) {
        let ((lat, lon), axes) = (centres[cell], &dataset.domain.axes);
        let problem =
            format!("has no rate at latitude {lat}, longitude {lon}, on the grid of the stores ({axes})");
        return Err(Error::at_key("input.rebound", problem));
    }
    for rates in &mut prior {
        rates.sigma =
            rates.sigma.max(config.rebound.relative_sigma * rates.uplift.abs()).max(config.rebound.min_sigma);
    }
    Ok(prior)
}

/// The prior's rate as the storage shows it. A map too small to be sampled for smoothing stays as it is.
fn smoothed_rebound(dataset: &Dataset, prior: &[Rates]) -> Vec<f64> {
    let smoothed = dataset.resolution.as_ref().map(|resolution| dataset.prior.smoothed_water(resolution));
    let smoothed = smoothed.map(|map| dataset.domain.picked(&map)).filter(|rates| rates[0].is_finite());
    smoothed.unwrap_or_else(|| prior.iter().map(|rates| rates.water).collect())
}

fn survey_of(
    config: &Config,
    dataset: &mut Dataset,
    prior: &[Rates],
    sensitivity: &Sensitivity,
) -> Result<Option<Survey>> {
    let survey = dataset.gnss.take().map(|rates| match rates {
        GnssRates::Sites(sites) => survey::of_sites(sites, dataset, sensitivity, &config.gnss),
        GnssRates::Map(map) => survey::of_map(&map, dataset, prior, sensitivity),
    });
    match (survey.transpose(), config.sampler.constraint) {
        (Err(error), Constraint::None) => {
            warn!("the result is not compared with GNSS: {error}");
            Ok(None)
        }
        (Ok(None), constraint) if constraint != Constraint::None => {
            Err(Error::at_key("simulate.sites", "leaves no GNSS site; use sampler.constraint = \"none\""))
        }
        (survey, _) => survey,
    }
}

pub fn assemble(config: &Config, mut dataset: Dataset) -> Result<Problem> {
    let (mut prior, errors) = (prior_rates(config, &dataset)?, &config.errors);
    let resolution = dataset.resolution.as_ref();
    let smoothing = resolution.map(|resolution| resolution.smoothing.name());
    let smoothed_rebound = smoothed_rebound(&dataset, &prior);
    let sensitivity = Sensitivity {
        storage_gains: resolution.map(|resolution| resolution.smoothing.gains_at(dataset.domain.middle().0)),
        load_degree: dataset.loads.as_ref().map_or(0, |loads| loads.max_degree),
    };
    let survey = survey_of(config, &mut dataset, &prior, &sensitivity)?;
    let learns_sigma =
        config.rebound.sigma_from == ReboundSigma::Gnss && config.sampler.constraint != Constraint::None;
    if let Some(sigma) = survey.as_ref().and_then(|survey| survey.prior_water_sigma).filter(|_| learns_sigma)
    {
        prior.iter_mut().for_each(|rates| rates.sigma = sigma / local_water_per_uplift());
    }
    let (storage_sigmas, storage_sigma_source) = dataset.storage.errors(errors.storage_mm, &dataset.spans)?;
    let typical =
        median(storage_sigmas.iter().copied().filter(|sigma| sigma.is_finite())).unwrap_or(f64::NAN);
    info!("errors of the storage: typically {typical:.1} mm, from {storage_sigma_source}");

    let (cells, mut stores) = (prior.len(), dataset.stores);
    let model = model_of(config, &stores, &dataset.spans)?;
    let mut storage = dataset.storage.centres.swap_remove(0);
    if config.input.storage_rebound == StorageRebound::Restore {
        for (at, value) in storage.iter_mut().enumerate() {
            *value += smoothed_rebound[at % cells] * model.years[at / cells];
        }
    }
    if config.model.anomalies {
        let series = stores.iter_mut().flat_map(|store| store.smoothed.iter_mut().chain([&mut store.values]));
        series.for_each(|values| remove_means(values, cells));
    }
    let sigmas_of = |cell: usize| {
        stores.iter().map(|store| factor_sigma(store, cell, cells, errors.stores_relative)).collect()
    };
    let mut sampler = Sampler::new(model, Vec::new(), config.sampler.clone());
    if errors.correlation_km > 0.0 && errors.correlated_share > 0.0 {
        let centres = dataset.domain.centres();
        sampler.error_patterns =
            Some(ErrorPatterns::new(&centres, errors.correlation_km, errors.correlated_share)?);
    }
    let mut problem = Problem {
        factor_sigmas: (0..cells).map(sigmas_of).collect(),
        sampler,
        domain: dataset.domain,
        spans: dataset.spans,
        wells: Vec::new(),
        truth: dataset.truth,
        storage,
        storage_sigmas,
        storage_sigma_source,
        stores,
        prior,
        smoothed_rebound,
        smoothing,
        unresolved_share: sensitivity.unresolved_share(),
        survey,
    };
    problem.sampler.cells = (0..cells).map(|cell| cell_of(&problem, cell)).collect();
    problem.wells = wells::scorable(dataset.wells, &problem, config.wells.storage_coefficient);
    warn_of_wrong_units(&problem);
    Ok(problem)
}

fn cell_of(problem: &Problem, cell: usize) -> Cell {
    let (model, cells) = (&problem.sampler.model, problem.cells());
    let loadings = |values_of: fn(&Store) -> &[f64]| {
        let loading = |at: usize| {
            let (t, factor) = (at / model.factors, at % model.factors);
            match problem.factor_sigmas[cell].get(factor) {
                Some(sigma) => sigma * values_of(&problem.stores[factor])[t * cells + cell],
                None => local_water_per_uplift() * problem.prior[cell].sigma * model.years[t],
            }
        };
        (0..model.epochs() * model.factors).map(loading).collect()
    };
    let left = |(t, observed): (usize, f64)| {
        observed - problem.smoothed_water(cell, t) - problem.smoothed_rebound[cell] * model.years[t]
    };
    let left: Vec<f64> = of_cell(&problem.storage, cell, cells).enumerate().map(left).collect();
    // GRACE counts from an arbitrary level, which is removed here.
    let datum = mean(left.iter().copied().filter(|left| left.is_finite()));
    let sigmas = of_cell(&problem.storage_sigmas, cell, cells).zip(&left);
    let (gnss_rate, gnss_sigma) =
        problem.survey.as_ref().map_or((0.0, 1.0), |survey| survey.gridded[cell].observation);
    Cell {
        loadings: loadings(Store::as_observed),
        sharp_loadings: problem.smoothing.is_some().then(|| loadings(|store| &store.values)),
        residuals: left.iter().map(|left| if left.is_finite() { left - datum } else { 0.0 }).collect(),
        sigmas: sigmas.map(|(sigma, left)| if left.is_finite() { sigma } else { f64::INFINITY }).collect(),
        gnss_rate,
        gnss_sigma,
    }
}

fn warn_of_wrong_units(problem: &Problem) {
    let typical_step = |values: Vec<f64>| {
        median(values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).filter(|step| step.is_finite()))
    };
    let ratio = |cell: usize| {
        let modelled = (0..problem.spans.len()).map(|t| problem.smoothed_water(cell, t)).collect();
        Some(
            typical_step(of_cell(&problem.storage, cell, problem.cells()).collect())?
                / typical_step(modelled)?,
        )
    };
    if let Some(ratio) = median((0..problem.cells()).filter_map(ratio).filter(|ratio| ratio.is_finite()))
        && (ratio > SUSPECT_RATIO || ratio * SUSPECT_RATIO < 1.0)
    {
        warn!(
            "the storage changes {ratio:.3} times as much as the stores from epoch to epoch; check the units of both"
        );
    }
}
