//! The cells over which a series is averaged.

use crate::earth::surface::Surface;
use crate::error::Result;
use crate::formats::cf_grid::{GridAxes, GridVariable};

/// The cells that a place covers, each with the area covered in m².
pub(super) struct Footprint(pub Vec<(usize, f64)>);

impl Footprint {
    pub fn of_fractions(fractions: impl IntoIterator<Item = f64>, area_m2: impl Fn(usize) -> f64) -> Self {
        let covered = fractions.into_iter().enumerate().filter(|&(_, fraction)| fraction > 0.0);
        Self(covered.map(|(cell, fraction)| (cell, fraction * area_m2(cell))).collect())
    }

    pub fn on_grid(surface: &dyn Surface, axes: &GridAxes) -> Self {
        Self(axes.covered_by(surface))
    }

    /// The mean over the cells that have a value, and their area.
    pub fn mean(&self, values: &[f64]) -> (f64, f64) {
        let present = self.0.iter().filter(|&&(cell, _)| values[cell].is_finite());
        let (sum, area) =
            present.fold((0.0, 0.0), |(sum, total), &(cell, area)| (sum + area * values[cell], total + area));
        (sum / area, area)
    }

    /// As [`Self::mean`], for a map without time, of which only these cells are read.
    pub fn mean_of_map(&self, map: &GridVariable) -> Result<(f64, f64)> {
        let (cells, areas): (Vec<usize>, Vec<f64>) = self.0.iter().copied().unzip();
        Ok(Self(areas.into_iter().enumerate().collect()).mean(&map.read_cells(0..1, &cells)?))
    }

    pub fn area_m2(&self) -> f64 {
        self.0.iter().map(|part| part.1).sum()
    }
}
