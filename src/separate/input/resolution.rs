//! Any field of water as the storage would show it: smoothed alike, and averaged over the same cells.

use rayon::prelude::*;

use super::domain::Domain;
use super::regrid::{Missing, Regridder};
use super::smoothing::Smoothing;
use crate::earth::box_transform::BoxTransform;
use crate::earth::coastline::{Land, land_fraction};
use crate::earth::grid::{Bounds, Grid};
use crate::earth::surface::Surface;
use crate::earth::transform::CellTransform;
use crate::formats::cf_grid::GridAxes;
use crate::linalg::dense::add_scaled;

/// A Gaussian of this radius, over the degree, has fallen to 1 % at that degree and so hardly rings.
const SMOOTH_KM_DEGREES: f64 = 24_000.0;
/// A field is continued by its mean within about this distance, at least.
const NEARBY_KM: f64 = 300.0;
/// Where the known cells fill less of the neighbourhood than this, their mean tends to that of the whole field.
const LEAST_COVER: f64 = 0.05;

/// What a field holds where it has no value. The filter gathers from there too.
#[derive(Clone, Copy, PartialEq)]
pub enum Beyond {
    Nothing,
    /// Land holds the mean of the known cells nearby, and the sea holds nothing.
    NearbyOnLand,
    NearbyEverywhere,
}

/// Its maps have a value for each cell of the domain's grid.
pub struct Resolution {
    pub smoothing: Smoothing,
    /// On those cells of the storage's grid that meet the domain.
    storage_cells: BoxTransform,
    regridder: Regridder,
}

impl Resolution {
    pub fn new(smoothing: Smoothing, storage_grid: &GridAxes, domain_grid: &GridAxes) -> Self {
        let regridder = Regridder::new(storage_grid, &Domain::whole(domain_grid.clone()));
        let boxes: Vec<Bounds> = regridder.sources.iter().map(|&cell| storage_grid.bounds(cell)).collect();
        Self { storage_cells: BoxTransform::new(&boxes, smoothing.max_degree()), smoothing, regridder }
    }

    fn through(&self, smoothing: &Smoothing, coefficients: &[f64]) -> Vec<f64> {
        self.regridder
            .apply(&self.storage_cells.means(&smoothing.apply(coefficients)), Missing::Unknown)
            .collect()
    }

    pub fn of_coefficients(&self, coefficients: &[f64]) -> Vec<f64> {
        self.through(&self.smoothing, coefficients)
    }

    /// `maps` lie end to end, each with a value for every one of `boxes`. A box that ever lacks one is unknown.
    pub fn of_maps(&self, boxes: &[Bounds], maps: &[f64], beyond: Beyond) -> Vec<f64> {
        let (degree, width) = (self.smoothing.max_degree(), boxes.len());
        let transform = BoxTransform::new(boxes, degree);
        if beyond == Beyond::Nothing {
            let smoothed = |map: &[f64]| {
                let values = map.iter().map(|&value| if value.is_finite() { value } else { 0.0 });
                self.of_coefficients(&transform.analyse(values))
            };
            return maps.par_chunks(width).flat_map_iter(smoothed).collect();
        }
        let is_known: Vec<bool> =
            (0..width).map(|at| maps[at..].iter().step_by(width).all(|value| value.is_finite())).collect();
        let of_known = |map: &[f64]| {
            transform
                .analyse(map.iter().zip(&is_known).map(|(&value, &known)| if known { value } else { 0.0 }))
        };
        let known = of_known(&vec![1.0; width]);
        let (mut filled, filled_and_known) = if beyond == Beyond::NearbyOnLand {
            let globe = Grid::global(0.5);
            let land = CellTransform::new(&globe, degree).analyse(&land_fraction(&globe));
            (land, of_known(&Land.fractions_of_boxes(boxes)))
        } else {
            ((0..known.len()).map(|at| f64::from(u8::from(at == 0))).collect(), known.clone())
        };
        add_scaled(&mut filled, -1.0, &filled_and_known);
        let from_beyond = self.of_coefficients(&filled);
        let nearby =
            Smoothing::cut_at(degree).then_gaussian(NEARBY_KM.max(SMOOTH_KM_DEGREES / degree as f64));
        let cover = self.through(&nearby, &known);
        let smoothed = |map: &[f64]| {
            let coefficients = of_known(map);
            let (level, sums) = (coefficients[0] / known[0], self.through(&nearby, &coefficients));
            let mut seen = self.of_coefficients(&coefficients);
            for (cell, seen) in seen.iter_mut().enumerate() {
                let departure = (sums[cell] - level * cover[cell]) / cover[cell].max(LEAST_COVER);
                *seen += (level + departure) * from_beyond[cell];
            }
            seen
        };
        maps.par_chunks(width).flat_map_iter(smoothed).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::grid::arc_km;
    use crate::formats::cf_grid::Axis;

    fn region(south: f64, west: f64) -> (GridAxes, Vec<Bounds>, Resolution) {
        let axis =
            |first: f64| Axis::from_centres((0..12).map(|at| first + 0.25 + 0.5 * f64::from(at)).collect());
        let axes = GridAxes { lat: axis(south), lon: axis(west) };
        let resolution = Resolution::new(Smoothing::cut_at(100).then_gaussian(300.0), &axes, &axes);
        let boxes = (0..axes.cells()).map(|cell| axes.bounds(cell)).collect();
        (axes, boxes, resolution)
    }

    #[test]
    fn one_cell_spreads_as_the_gaussian_does_in_space() {
        let (axes, boxes, resolution) = region(45.0, 60.0);
        let map: Vec<f64> = (0..144).map(|cell| if cell == 30 { 1.0 } else { f64::NAN }).collect();
        let variance = 300.0_f64.powi(2) / (2.0 * std::f64::consts::LN_2);
        let peak = 1e-6 * boxes[30].area_m2() / (std::f64::consts::TAU * variance);
        for (cell, found) in resolution.of_maps(&boxes, &map, Beyond::Nothing).into_iter().enumerate() {
            let expected =
                peak * (-0.5 * arc_km(axes.centre(30), axes.centre(cell)).powi(2) / variance).exp();
            assert!((found - expected).abs() < 0.01 * peak, "{cell}: {found} against {expected}");
        }
    }

    #[test]
    fn a_level_store_goes_on_over_the_land_but_not_over_the_sea() {
        let level = |(south, west), beyond| {
            let (_, boxes, resolution) = region(south, west);
            resolution.of_maps(&boxes, &[100.0; 144], beyond)[0]
        };
        let (siberia, pacific) = ((55.0, 90.0), (-40.0, -130.0));
        assert!((level(siberia, Beyond::NearbyOnLand) - 100.0).abs() < 0.1);
        assert!((level(pacific, Beyond::NearbyEverywhere) - 100.0).abs() < 1e-6);
        let alone = level(pacific, Beyond::Nothing);
        assert!(alone < 35.0 && (level(pacific, Beyond::NearbyOnLand) - alone).abs() < 0.1);
    }
}
