//! Sea-level fingerprints: the pattern that each source of melt water leaves in the sea.

mod equation;
mod glaciers;
pub mod report;
pub mod result;
mod source;

use std::ops::RangeInclusive;

use crate::earth::coastline::land_fraction;
use crate::earth::grid::Grid;
use crate::earth::time::Span;
use crate::error::Result;
use equation::{Equation, Fingerprint};
pub use source::{Source, builtin_names};

pub const DEFAULT_RESOLUTION_DEG: f64 = 0.5;
pub const RESOLUTIONS_DEG: RangeInclusive<f64> = 0.25..=5.0;

#[derive(Clone, Copy)]
pub struct Settings {
    pub resolution_deg: f64,
    pub rotation: bool,
    /// The epochs of a mascon result that its trend covers.
    pub period: Span,
}

/// One source's fingerprint.
pub struct Pattern {
    pub name: String,
    /// What the source adds to the global mean, where it is a mascon result.
    pub rate_mm_per_year: Option<f64>,
    /// The water height that each cell loses for one unit of global mean; zero for the uniform source.
    pub melt: Vec<f64>,
    pub fingerprint: Fingerprint,
}

pub struct Fingerprints {
    pub equation: Equation,
    /// The share of each cell that is land.
    pub land: Vec<f64>,
    pub patterns: Vec<Pattern>,
}

impl Fingerprints {
    pub fn compute(sources: &[Source], settings: Settings) -> Result<Self> {
        let grid = Grid::global(settings.resolution_deg);
        let land = land_fraction(&grid);
        let melts = sources.iter().map(|source| source.melt(&grid, &land, settings.period));
        let melts = melts.collect::<Result<Vec<_>>>()?;
        let ocean = source::ocean_fraction(&grid);
        let equation = Equation::new(grid, ocean, settings.rotation);

        let pattern = |(source, melt): (&Source, Option<source::Melt>)| {
            let name = source.name();
            let Some(melt) = melt else {
                let (melt, fingerprint) = (vec![0.0; land.len()], equation.uniform());
                return Pattern { name, rate_mm_per_year: None, melt, fingerprint };
            };
            let mean = equation.global_mean_of(&melt.heights);
            let unit_melt: Vec<f64> = melt.heights.iter().map(|height| height / mean).collect();
            let fingerprint = equation.solve(&unit_melt);
            Pattern { name, rate_mm_per_year: melt.is_observed.then_some(mean), melt: unit_melt, fingerprint }
        };
        let patterns = sources.iter().zip(melts).map(pattern).collect();
        Ok(Self { equation, land, patterns })
    }

    pub fn names(&self) -> Vec<&str> {
        self.patterns.iter().map(|pattern| pattern.name.as_str()).collect()
    }

    /// The fingerprints at each (latitude, longitude), by site and then source.
    pub fn at_sites(&self, sites: &[(f64, f64)]) -> Vec<Vec<f64>> {
        let fingerprints: Vec<&Fingerprint> =
            self.patterns.iter().map(|pattern| &pattern.fingerprint).collect();
        self.equation.at_sites(&fingerprints, sites)
    }
}
