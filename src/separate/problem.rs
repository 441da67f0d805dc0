//! Everything that a run needs to sample, and to compare its result with, as values.

use super::input::Domain;
use super::rebound::{FrameDrift, Gridded, Hyperparameters};
use super::sampler::{Constraint, Sampler};
use crate::earth::time::Span;
use crate::formats::gnss::Site;
use crate::linalg::dense::add_scaled;

/// Every rank holds all of it. Series are in mm by epoch and cell.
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
    /// Its rate as the storage shows it, in mm of water a year.
    pub smoothed_rebound: Vec<f64>,
    /// The filter that the stores and the rebound have passed through to match the storage, in words.
    pub smoothing: Option<String>,
    /// The share of the variance of the prior rebound's error that the storage cannot show.
    pub unresolved_share: f64,
    /// For each cell, the prior sigma of each store's factor.
    pub factor_sigmas: Vec<Vec<f64>>,
    pub survey: Option<Survey>,
    pub wells: Vec<WellSeries>,
    pub truth: Option<Truth>,
    pub sampler: Sampler,
}

impl Problem {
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

    /// What the storage would show of the model's stores.
    pub fn smoothed_water(&self, cell: usize, t: usize) -> f64 {
        self.stores.iter().map(|store| store.as_observed()[t * self.cells() + cell]).sum()
    }

    /// What the storage would show of the model's stores and the prior rebound.
    pub fn prior_storage(&self, cell: usize, t: usize) -> f64 {
        self.smoothed_water(cell, t) + self.smoothed_rebound[cell] * self.sampler.model.years[t]
    }

    /// How the rebound at full resolution follows from what the storage shows of it: by GNSS, if that is used.
    pub fn rebound_link(&self, cell: usize) -> Gridded {
        match self.survey.as_ref().filter(|_| self.sampler.settings.constraint != Constraint::None) {
            Some(survey) => survey.gridded[cell],
            None => Gridded::unknown().seen_as(0.0, self.unresolved_share * self.prior[cell].sigma.powi(2)),
        }
    }
}

/// One cell of a series that runs by epoch and cell.
pub fn of_cell(values: &[f64], cell: usize, cells: usize) -> impl Iterator<Item = f64> + Clone {
    values[cell..].iter().step_by(cells).copied()
}

/// One of the model's stores of water. Values are in mm by epoch and cell.
pub struct Store {
    pub name: String,
    pub values: Vec<f64>,
    /// The values at the resolution of the storage, where that is coarser.
    pub smoothed: Option<Vec<f64>>,
    /// The spread of the model's ensemble.
    pub sigmas: Option<Vec<f64>>,
    /// From the config, in place of the spread.
    pub relative_sigma: Option<f64>,
}

impl Store {
    pub fn as_observed(&self) -> &[f64] {
        self.smoothed.as_ref().unwrap_or(&self.values)
    }
}

/// The rebound at one place, in mm/yr; NaN where its model does not reach.
#[derive(Clone, Copy, Debug)]
pub struct Rates {
    pub uplift: f64,
    pub water: f64,
    /// The error of the uplift; zero if the model gives none.
    pub sigma: f64,
}

/// What GNSS says about the error of the prior rebound.
#[derive(Default)]
pub struct Survey {
    /// For each cell.
    pub gridded: Vec<Gridded>,
    /// The sites in reach.
    pub sites: Vec<Site>,
    pub roles: Vec<Role>,
    /// The part of each site's rate that today's loads cause, in mm/yr.
    pub elastic: Option<Vec<f64>>,
    pub frame: Option<FrameDrift>,
    pub hyperparameters: Option<Hyperparameters>,
    /// The size that the collocation finds for the prior's error, in mm of water a year at the storage's resolution.
    pub prior_water_sigma: Option<f64>,
}

impl Survey {
    /// What the frame adds to each site's rate, in mm/yr.
    pub fn frame_rates(&self) -> Option<Vec<f64>> {
        self.frame.map(|frame| self.sites.iter().map(|site| frame.at(site.lat, site.lon).0).collect())
    }

    /// Each site's rate less what the loads and the frame add to it.
    pub fn rebound_rates(&self) -> Vec<f64> {
        let mut rates: Vec<f64> = self.sites.iter().map(|site| site.rate).collect();
        self.elastic.iter().chain(&self.frame_rates()).for_each(|part| add_scaled(&mut rates, -1.0, part));
        rates
    }
}

/// What a GNSS site is used for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Used,
    Withheld,
    /// Its sigma is too large or its record too short.
    Poor,
    /// It disagrees with its neighbours.
    Outlier,
}

impl Role {
    /// In the order of the variants.
    pub const ALL: [(Self, &str); 4] = [
        (Self::Used, "used"),
        (Self::Withheld, "withheld"),
        (Self::Poor, "poor"),
        (Self::Outlier, "outlier"),
    ];
}

pub struct WellSeries {
    pub name: String,
    pub lat: f64,
    pub lon: f64,
    pub cell: usize,
    /// The water that the well shows in each epoch, in mm; NaN without a reading.
    pub water: Vec<f64>,
}

/// What simulated input was made from.
pub struct Truth {
    /// By cell, in mm/yr.
    pub uplift: Vec<f64>,
    pub water: Vec<f64>,
    /// By epoch and cell, in mm.
    pub groundwater: Vec<f64>,
}
