//! Everything that a run needs to sample, and to compare its result with, as values.

use super::input::Domain;
use super::rebound::{Gridded, Hyperparameters};
use super::sampler::Sampler;
use crate::earth::time::Span;
use crate::formats::gnss::Site;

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
}

/// One cell of a series that runs by epoch and cell.
pub fn of_cell(values: &[f64], cell: usize, cells: usize) -> impl Iterator<Item = f64> + Clone {
    values[cell..].iter().step_by(cells).copied()
}

/// One of the model's stores of water. Values are in mm by epoch and cell.
pub struct Store {
    pub name: String,
    pub values: Vec<f64>,
    /// The spread of the model's ensemble.
    pub sigmas: Option<Vec<f64>>,
    /// From the config, in place of the spread.
    pub relative_sigma: Option<f64>,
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
pub struct Survey {
    /// For each cell.
    pub gridded: Vec<Gridded>,
    /// The sites in reach.
    pub sites: Vec<Site>,
    pub roles: Vec<Role>,
    pub hyperparameters: Option<Hyperparameters>,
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
