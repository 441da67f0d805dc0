//! The cells that are solved for, and the value of a map at a point.

use crate::earth::constants::MEAN_RADIUS_KM;
use crate::earth::grid::Bounds;
use crate::formats::cf_grid::{Axis, GridAxes};

#[derive(Clone, Debug)]
pub struct Domain {
    pub axes: GridAxes,
    /// Those of the grid's cells that have data, in order.
    pub cells: Vec<usize>,
}

impl Domain {
    pub fn whole(axes: GridAxes) -> Self {
        Self { cells: (0..axes.cells()).collect(), axes }
    }

    /// The rows and columns whose centres lie within `bounds`, with longitudes as `bounds` counts them.
    pub fn cropped(axes: &GridAxes, [south, north, west, east]: [f64; 4]) -> Option<Self> {
        let crop = |axis: &Axis, low: f64, high: f64, shift: &dyn Fn(f64) -> f64| {
            let moved = |(&centre, edges): (&f64, &[f64; 2])| {
                (centre + shift(centre), edges.map(|edge| edge + shift(centre)))
            };
            let mut kept: Vec<_> = axis.centres.iter().zip(&axis.edges).map(moved).collect();
            kept.retain(|(centre, _)| (low..high).contains(centre));
            kept.sort_by(|a, b| a.0.total_cmp(&b.0));
            let (centres, edges) = kept.into_iter().unzip();
            Axis { centres, edges }
        };
        let lat = crop(&axes.lat, south, north, &|_| 0.0);
        let lon = crop(&axes.lon, west, east, &|lon| -360.0 * ((lon - west) / 360.0).floor());
        (lat.len() > 0 && lon.len() > 0).then(|| Self::whole(GridAxes { lat, lon }))
    }

    /// The rows and columns of any grid whose centres lie within about `margin_km` of this domain's grid.
    pub fn surroundings(&self, axes: &GridAxes, margin_km: f64) -> Option<Self> {
        let ([south, north], [west, east]) = (self.axes.lat.extent(), self.axes.lon.extent());
        let margin = (margin_km / MEAN_RADIUS_KM).to_degrees();
        let furthest_from_equator = (south.abs().max(north.abs()) + margin).min(90.0);
        let sideways = (margin / furthest_from_equator.to_radians().cos()).min(180.0 - 0.5 * (east - west));
        Self::cropped(axes, [south - margin, north + margin, west - sideways, east + sideways])
    }

    pub fn boxes(&self) -> Vec<Bounds> {
        self.cells.iter().map(|&cell| self.axes.bounds(cell)).collect()
    }

    /// The values of `cells` in a map of the whole grid.
    pub fn picked(&self, map: &[f64]) -> Vec<f64> {
        self.cells.iter().map(|&cell| map[cell]).collect()
    }

    /// The latitude and longitude of the middle of the grid.
    pub fn middle(&self) -> (f64, f64) {
        let [lat, lon] = [&self.axes.lat, &self.axes.lon].map(|axis| 0.5 * axis.extent().iter().sum::<f64>());
        (lat, lon)
    }

    pub fn centres(&self) -> Vec<(f64, f64)> {
        self.cells.iter().map(|&cell| self.axes.centre(cell)).collect()
    }

    /// Which of `cells` holds a point.
    pub fn index_at(&self, lat: f64, lon: f64) -> Option<usize> {
        self.cells.binary_search(&self.axes.cell_at(lat, lon)?).ok()
    }

    /// Interpolates one value for each of `cells` to some points.
    pub fn at_points(&self, values: impl IntoIterator<Item = f64>, points: &[(f64, f64)]) -> Vec<f64> {
        let mut map = vec![f64::NAN; self.axes.cells()];
        self.cells.iter().zip(values).for_each(|(&cell, value)| map[cell] = value);
        points.iter().map(|&(lat, lon)| interpolate(&self.axes, &map, lat, lon)).collect()
    }
}

/// Interpolates bilinearly between those centres around a point that have a value. It is NaN off the grid.
pub fn interpolate(axes: &GridAxes, map: &[f64], lat: f64, lon: f64) -> f64 {
    let Some(cell) = axes.cell_at(lat, lon) else { return f64::NAN };
    let apart = |from: f64, to: f64| (to - from + 180.0).rem_euclid(360.0) - 180.0;
    let pair = |axis: &Axis, own: usize, degrees: f64| {
        let ([low, high], offset) = (axis.extent(), apart(axis.centres[own], degrees));
        let next = own as isize + if offset < 0.0 { -1 } else { 1 };
        let other = next.rem_euclid(axis.len() as isize) as usize;
        let exists = other != own && (other as isize == next || high - low > 359.9);
        let weight = if exists {
            (offset / apart(axis.centres[own], axis.centres[other])).clamp(0.0, 1.0)
        } else {
            0.0
        };
        [(own, 1.0 - weight), (other, weight)]
    };
    let (width, mut sum, mut total) = (axes.lon.len(), 0.0, 0.0);
    for (row, tall) in pair(&axes.lat, cell / width, lat) {
        for (column, wide) in pair(&axes.lon, cell % width, lon) {
            let value = map[row * width + column];
            if value.is_finite() {
                (sum, total) = (sum + tall * wide * value, total + tall * wide);
            }
        }
    }
    sum / total
}
