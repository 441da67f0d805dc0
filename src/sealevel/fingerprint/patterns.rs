//! The fingerprints of several sources of melt water on one grid.

use std::ops::RangeInclusive;

use super::equation::{Equation, Fingerprint, PolarMotion};
use crate::earth::grid::Grid;

pub const DEFAULT_RESOLUTION_DEG: f64 = 0.5;
pub const RESOLUTIONS_DEG: RangeInclusive<f64> = 0.25..=5.0;

/// The water height that each cell loses.
pub enum Melt {
    /// No cell loses any, and the sea rises by the same amount everywhere.
    Uniform,
    /// In any unit.
    Shape(Vec<f64>),
    /// Observed, in mm/yr.
    Trend(Vec<f64>),
}

/// One source's fingerprint.
pub struct Pattern {
    pub name: String,
    /// What the source adds to the global mean, where it is a trend.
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
    /// Each melt comes with the name of its source.
    pub fn new(grid: Grid, land: Vec<f64>, melts: Vec<(String, Melt)>, polar_motion: PolarMotion) -> Self {
        let equation = Equation::with_builtin_ocean(grid, polar_motion);
        let pattern = |(name, melt): (String, Melt)| {
            let (Melt::Shape(heights) | Melt::Trend(heights)) = &melt else {
                let (melt, fingerprint) = (vec![0.0; land.len()], equation.level(1.0));
                return Pattern { name, rate_mm_per_year: None, melt, fingerprint };
            };
            let mean = equation.global_mean_of(heights);
            let rate_mm_per_year = matches!(melt, Melt::Trend(_)).then_some(mean);
            let melt: Vec<f64> = heights.iter().map(|height| height / mean).collect();
            Pattern { name, rate_mm_per_year, fingerprint: equation.solve(&melt), melt }
        };
        let patterns = melts.into_iter().map(pattern).collect();
        Self { equation, land, patterns }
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

    /// Likewise the land's elastic rise, for a unit of global mean sea level.
    pub fn uplift_at_sites(&self, sites: &[(f64, f64)]) -> Vec<Vec<f64>> {
        let uplifts: Vec<Fingerprint> =
            self.patterns.iter().map(|pattern| self.equation.uplift(&pattern.fingerprint)).collect();
        self.equation.at_sites(&uplifts.iter().collect::<Vec<_>>(), sites)
    }
}
