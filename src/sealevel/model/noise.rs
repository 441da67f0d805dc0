//! The stochastic model: the noise levels, and the fixed shapes in space and time that they scale.

use std::ops::{Index, IndexMut};

use faer::Mat;
use serde::{Deserialize, Serialize};

use super::model_errors::ModelErrors;
use super::network::Network;
use super::variability::{self, Variability};

/// The prior error of the land's rate at a gauge that screening found unstable, in mm/yr.
const UNSTABLE_LAND_MM_PER_YEAR: f64 = 20.0;

/// One term of the covariance of the data, which is linear in the squares of their levels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    /// The yearly step in each source's rate, in mm/yr: the paper's σ.
    Rate,
    /// The yearly step in height that neighbours share, in mm: the paper's σ_h.
    Height,
    /// The yearly step in height at one gauge alone, in mm.
    LocalHeight,
    /// The constant rate at one gauge alone, in mm/yr.
    LandMotion,
    /// This and the next three are multiples of each detrended record's standard deviation.
    Autoregressive,
    LocalAutoregressive,
    White,
    LocalWhite,
    /// The constant rate that neighbours share, in mm/yr: the ocean's slowest changes, and the land's over whole
    /// regions. The paper's model lacks it.
    RegionalRate,
}

impl Term {
    pub const ALL: [Term; 9] = [
        Term::Rate,
        Term::Height,
        Term::LocalHeight,
        Term::LandMotion,
        Term::Autoregressive,
        Term::LocalAutoregressive,
        Term::White,
        Term::LocalWhite,
        Term::RegionalRate,
    ];

    /// Its key in the config's `[noise]` table.
    pub fn key(self) -> &'static str {
        match self {
            Term::Rate => "rate_mm_per_year",
            Term::Height => "height_mm",
            Term::LocalHeight => "local_height_mm",
            Term::LandMotion => "land_motion_mm_per_year",
            Term::Autoregressive => "autoregressive",
            Term::LocalAutoregressive => "local_autoregressive",
            Term::White => "white",
            Term::LocalWhite => "local_white",
            Term::RegionalRate => "regional_rate_mm_per_year",
        }
    }

    /// A round figure of the size seen in tide gauges: where the search for the level starts, and what
    /// is used when there are too few gauges to search.
    pub fn typical_level(self) -> f64 {
        match self {
            Term::Rate => 0.1,
            Term::Height | Term::LocalHeight => 4.0,
            Term::LandMotion => 1.5,
            Term::RegionalRate => 0.5,
            Term::Autoregressive | Term::White => 0.6,
            Term::LocalAutoregressive | Term::LocalWhite => 0.3,
        }
    }
}

/// A standard deviation for each term.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Levels(pub [f64; Term::ALL.len()]);

impl Levels {
    pub fn typical() -> Self {
        Self(Term::ALL.map(Term::typical_level))
    }

    pub fn variance(&self, term: Term) -> f64 {
        self[term].powi(2)
    }
}

/// The level of each term that is set in advance.
#[derive(Clone, Copy, Debug)]
pub struct FixedLevels(pub [Option<f64>; Term::ALL.len()]);

impl FixedLevels {
    /// The levels that are set, and `others` for the rest.
    pub fn or(&self, others: Levels) -> Levels {
        Levels(Term::ALL.map(|term| self.0[term as usize].unwrap_or(others[term])))
    }
}

impl Index<Term> for Levels {
    type Output = f64;

    fn index(&self, term: Term) -> &f64 {
        &self.0[term as usize]
    }
}

impl IndexMut<Term> for Levels {
    fn index_mut(&mut self, term: Term) -> &mut f64 {
        &mut self.0[term as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Correlation {
    /// exp(−d / length).
    Exponential,
    /// That of the detrended records, tapered by exp(−d / length).
    Empirical,
}

/// The settings of the stochastic model that are not levels.
#[derive(Clone, Copy, Debug)]
pub struct Structure {
    pub autoregressive_order: usize,
    pub correlation: Correlation,
    /// Of the autoregressive and the white noise.
    pub correlation_km: f64,
    /// The paper's τ.
    pub height_km: f64,
    /// The prior error of each source's rate in the first year.
    pub initial_rate_mm_per_year: f64,
    /// An innovation covariance with a larger condition number is truncated.
    pub max_condition: f64,
    pub model_errors: ModelErrors,
    /// Whether the estimate is an average over the levels of `Term::Rate` around the filter's.
    pub averages_rate_levels: bool,
    /// Whether the mean of `Term::Height` over the ocean counts towards the uniform source.
    pub counts_ocean_mean: bool,
}

impl Structure {
    /// The prior covariance of a source's slow rate between two steps, for a level of `Term::Rate`.
    pub fn rate_covariance(&self, level: f64, j: usize, k: usize) -> f64 {
        self.initial_rate_mm_per_year.powi(2) + level.powi(2) * j.min(k) as f64
    }
}

/// What the levels scale on one network: the variability of each record, and the correlations between gauges.
pub struct NoiseShapes {
    pub structure: Structure,
    pub records: Vec<Variability>,
    pub height_correlation: Mat<f64>,
    pub noise_correlation: Mat<f64>,
    /// By source, the variance of the part of its rate that is new each year.
    pub source_scatter: Vec<f64>,
    /// The covariance of the rates by which the rebound models and the fingerprints err.
    steady_errors: Mat<f64>,
    unstable: Vec<bool>,
}

impl NoiseShapes {
    pub fn new(network: &Network, structure: Structure) -> Self {
        let records = variability::estimate(network, structure.autoregressive_order);
        let mut noise_correlation = network.exponential_correlation(structure.correlation_km);
        if structure.correlation == Correlation::Empirical {
            let empirical = variability::empirical_correlation(&records, network.steps);
            faer::zip!(&mut noise_correlation, &empirical).for_each(|faer::unzip!(taper, r)| *taper *= *r);
        }
        Self {
            structure,
            records,
            height_correlation: network.exponential_correlation(structure.height_km),
            noise_correlation,
            source_scatter: (0..network.source_count).map(|source| network.known.scatter(source)).collect(),
            steady_errors: structure.model_errors.steady_covariance(network),
            unstable: network.gauges.iter().map(|gauge| gauge.unstable).collect(),
        }
    }

    /// What multiplies the term's unit noise at a gauge.
    pub fn scale(&self, term: Term, gauge: usize) -> f64 {
        match term {
            Term::Rate | Term::Height | Term::LocalHeight | Term::RegionalRate => 1.0,
            Term::LandMotion => f64::from(!self.unstable[gauge]),
            Term::Autoregressive | Term::LocalAutoregressive => self.records[gauge].innovation_mm,
            Term::White | Term::LocalWhite => self.records[gauge].sigma_mm,
        }
    }

    /// The correlation of the term's noise between gauges, or `None` if it has none.
    pub fn correlation(&self, term: Term) -> Option<&Mat<f64>> {
        match term {
            Term::Height | Term::RegionalRate => Some(&self.height_correlation),
            Term::Autoregressive | Term::White => Some(&self.noise_correlation),
            _ => None,
        }
    }

    /// The covariance between gauges of one year's noise from the given terms together.
    pub fn covariance(&self, levels: &Levels, terms: [Term; 2]) -> Mat<f64> {
        let count = self.records.len();
        let mut covariance = Mat::zeros(count, count);
        for term in terms {
            let sigmas: Vec<f64> = (0..count).map(|gauge| levels[term] * self.scale(term, gauge)).collect();
            for j in 0..count {
                match self.correlation(term) {
                    Some(correlation) => (0..count)
                        .for_each(|i| covariance[(i, j)] += sigmas[i] * sigmas[j] * correlation[(i, j)]),
                    None => covariance[(j, j)] += sigmas[j].powi(2),
                }
            }
        }
        covariance
    }

    /// The prior covariance of the gauges' lasting rates, which no source or model explains.
    pub fn lasting_covariance(&self, levels: &Levels) -> Mat<f64> {
        let mut covariance =
            &self.steady_errors + &self.height_correlation * levels.variance(Term::RegionalRate);
        for gauge in 0..self.records.len() {
            covariance[(gauge, gauge)] += self.land_motion_variance(levels, gauge);
        }
        covariance
    }

    /// The prior variance of a gauge's own rate.
    pub fn land_motion_variance(&self, levels: &Levels, gauge: usize) -> f64 {
        if self.unstable[gauge] && levels[Term::LandMotion] > 0.0 {
            UNSTABLE_LAND_MM_PER_YEAR.powi(2)
        } else {
            levels.variance(Term::LandMotion)
        }
    }
}
