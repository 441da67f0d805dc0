//! From the input to the model of each cell, and from the sampler's variables back to water and uplift.

use tracing::{info, warn};

use super::config::{Config, StorageRebound};
use super::diagnostics::{mean, median, variance};
use super::domain::Domain;
use super::model::{Cell, Model, years_from_middle};
use super::rebound::{Gridded, Rates, Survey, local_water_per_uplift};
use super::sampler::record::Layout;
use super::sampler::{Constraint, Sampler, Settings, SharedErrors};
use super::sources::{GROUNDWATER, Sources, Store, Truth};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::wells::Well;

/// No water varies this many times as much as a model of it, unless a unit is wrong.
const SUSPECT_RATIO: f64 = 8.0;

/// Series are in mm by epoch and cell.
pub struct Problem {
    pub domain: Domain,
    pub spans: Vec<Span>,
    /// GRACE, NaN where missing.
    pub storage: Vec<f64>,
    pub storage_sigmas: Vec<f64>,
    pub storage_sigma_source: &'static str,
    pub stores: Vec<Store>,
    /// The prior rebound of each cell, with the sigma that it was given.
    pub prior: Vec<Rates>,
    /// For each cell, the prior sigma of each store's factor.
    pub factor_sigmas: Vec<Vec<f64>>,
    pub survey: Option<Survey>,
    pub wells: Vec<Well>,
    pub truth: Option<Truth>,
    pub sampler: Sampler,
}

/// One cell of a series that runs by epoch and cell.
pub fn of_cell(values: &[f64], cell: usize, cells: usize) -> impl Iterator<Item = f64> + Clone {
    values[cell..].iter().step_by(cells).copied()
}

/// Σ₀ of the paper: the ensemble's spread over the size of the store.
fn factor_sigma(store: &Store, cell: usize, cells: usize, fallback: f64) -> f64 {
    let squares = |values: &Vec<f64>| of_cell(values, cell, cells).map(|value| value * value).sum::<f64>();
    let spread = store.sigmas.as_ref().map(|sigmas| (squares(sigmas) / squares(&store.values)).sqrt());
    store.relative_sigma.or(spread.filter(|spread| spread.is_finite() && *spread > 0.0)).unwrap_or(fallback)
}

fn remove_means(values: &mut [f64], cells: usize) {
    for cell in 0..cells {
        let level = mean(&of_cell(values, cell, cells).collect::<Vec<_>>());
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

fn prior_rates(config: &Config, sources: &Sources) -> Result<Vec<Rates>> {
    let centres = sources.domain.centres();
    let mut prior = sources.prior.at(&centres);
    if let Some(cell) = prior.iter().position(|rates| rates.uplift.is_nan()) {
        let ((lat, lon), axes) = (centres[cell], &sources.domain.axes);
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

impl Problem {
    pub fn new(config: &Config, mut sources: Sources) -> Result<Self> {
        let prior = prior_rates(config, &sources)?;
        let (domain, sampling, errors) = (&sources.domain, &config.sampler, &config.errors);
        let survey =
            sources.gnss.take().map(|rates| Survey::new(rates, domain, &sources.prior, &prior, &config.gnss));
        let survey = match (survey.transpose(), sampling.constraint) {
            (Err(error), Constraint::None) => {
                warn!("the result is not compared with GNSS: {error}");
                None
            }
            (Ok(None), constraint) if constraint != Constraint::None => {
                return Err(Error::at_key(
                    "simulate.sites",
                    "leaves no GNSS site; use sampler.constraint = \"none\"",
                ));
            }
            (survey, _) => survey?,
        };
        let (storage_sigmas, storage_sigma_source) =
            sources.storage.errors(errors.storage_mm, &sources.spans)?;
        let typical = median(storage_sigmas.iter().copied().filter(|sigma| sigma.is_finite()).collect());
        info!("errors of the storage: typically {typical:.1} mm, from {storage_sigma_source}");

        let (cells, mut stores) = (prior.len(), sources.stores);
        let model = model_of(config, &stores, &sources.spans)?;
        let mut storage = sources.storage.centres.swap_remove(0);
        if config.input.storage_rebound == StorageRebound::Restore {
            for (at, value) in storage.iter_mut().enumerate() {
                *value += prior[at % cells].water * model.years[at / cells];
            }
        }
        if config.model.anomalies {
            stores.iter_mut().for_each(|store| remove_means(&mut store.values, cells));
        }
        let sigmas_of = |cell: usize| {
            stores.iter().map(|store| factor_sigma(store, cell, cells, errors.stores_relative)).collect()
        };
        let correlated = errors.correlation_km > 0.0 && errors.correlated_share > 0.0;
        let shared = correlated
            .then(|| SharedErrors::new(&domain.centres(), errors.correlation_km, errors.correlated_share));
        let settings = Settings {
            constraint: sampling.constraint,
            covariance_update: sampling.covariance_update,
            trajectory_every: sampling.trajectory_every,
            chains: sampling.chains,
            burn_in: sampling.burn_in,
            seed: sampling.seed,
        };
        let layout = Layout::new(&model, sampling.stored_draws);
        let mut problem = Self {
            factor_sigmas: (0..cells).map(sigmas_of).collect(),
            sampler: Sampler {
                model,
                cells: Vec::new(),
                settings,
                layout,
                shared_errors: shared.transpose()?,
            },
            domain: sources.domain,
            spans: sources.spans,
            wells: sources.wells,
            truth: sources.truth,
            storage,
            storage_sigmas,
            storage_sigma_source,
            stores,
            prior,
            survey,
        };
        problem.sampler.cells = (0..cells).map(|cell| problem.cell(cell)).collect();
        problem.warn_of_wrong_units();
        Ok(problem)
    }

    pub fn cells(&self) -> usize {
        self.prior.len()
    }

    /// "snow", …, "rebound".
    pub fn factor_names(&self) -> impl Iterator<Item = &str> {
        self.stores.iter().map(|store| store.name.as_str()).chain(["rebound"])
    }

    /// What the prior has for a factor's signal, in mm.
    pub fn prior_signal(&self, cell: usize, t: usize, factor: usize) -> f64 {
        match self.stores.get(factor) {
            Some(store) => store.values[t * self.cells() + cell],
            None => self.prior[cell].water * self.sampler.model.years[t],
        }
    }

    /// The sum of the model's stores.
    pub fn prior_water(&self, cell: usize, t: usize) -> f64 {
        (0..self.stores.len()).map(|store| self.prior_signal(cell, t, store)).sum()
    }

    fn cell(&self, cell: usize) -> Cell {
        let (model, cells) = (&self.sampler.model, self.cells());
        let loading = |at: usize| {
            let (t, factor) = (at / model.factors, at % model.factors);
            match self.factor_sigmas[cell].get(factor) {
                Some(sigma) => sigma * self.prior_signal(cell, t, factor),
                None => local_water_per_uplift() * self.prior[cell].sigma * model.years[t],
            }
        };
        let left = |(t, observed): (usize, f64)| {
            observed - self.prior_water(cell, t) - self.prior_signal(cell, t, model.rebound())
        };
        let left: Vec<f64> = of_cell(&self.storage, cell, cells).enumerate().map(left).collect();
        // GRACE has a datum of its own.
        let datum = mean(&left.iter().copied().filter(|left| left.is_finite()).collect::<Vec<_>>());
        let sigmas = of_cell(&self.storage_sigmas, cell, cells).zip(&left);
        let (gnss_rate, gnss_sigma) =
            self.survey.as_ref().map_or((0.0, 1.0), |survey| survey.gridded[cell].observation);
        Cell {
            loadings: (0..model.epochs() * model.factors).map(loading).collect(),
            residuals: left.iter().map(|left| if left.is_finite() { left - datum } else { 0.0 }).collect(),
            sigmas: sigmas
                .map(|(sigma, left)| if left.is_finite() { sigma } else { f64::INFINITY })
                .collect(),
            gnss_rate,
            gnss_sigma,
        }
    }

    /// Turns the draws of what a cell's rebound gains over the prior's, as water, into draws of its uplift.
    ///
    /// The collocation says how the uplift follows the water, and what is left of its variance. That rest
    /// stretches the draws about their mean: adding it as noise would make a stuck chain look mixed.
    pub fn convert_to_uplift(&self, cell: usize, draws: &mut [f64]) {
        let survey = self.survey.as_ref().filter(|_| self.sampler.settings.constraint != Constraint::None);
        let gridded = survey.map_or_else(Gridded::unknown, |survey| survey.gridded[cell]);
        let (level, slope) = (mean(draws), gridded.uplift_per_water);
        let centre = self.prior[cell].uplift + gridded.uplift + slope * (level - gridded.water);
        let stretch = (slope * slope + gridded.own_variance / variance(draws).max(1e-12)).sqrt();
        draws.iter_mut().for_each(|draw| *draw = centre + stretch * (*draw - level));
    }

    fn warn_of_wrong_units(&self) {
        let swing = |values: Vec<f64>| {
            median(
                values
                    .windows(2)
                    .map(|pair| (pair[1] - pair[0]).abs())
                    .filter(|step| step.is_finite())
                    .collect(),
            )
        };
        let ratio = |cell: usize| {
            let modelled = (0..self.spans.len()).map(|t| self.prior_water(cell, t)).collect();
            swing(of_cell(&self.storage, cell, self.cells()).collect()) / swing(modelled)
        };
        let ratio = median((0..self.cells()).map(ratio).filter(|ratio| ratio.is_finite()).collect());
        if ratio > SUSPECT_RATIO || ratio * SUSPECT_RATIO < 1.0 {
            warn!(
                "the storage changes {ratio:.3} times as much as the stores from epoch to epoch; check the units of both"
            );
        }
    }
}
