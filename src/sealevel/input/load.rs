//! The water on any grid of latitude and longitude, as a load on the cells of the sea-level equation.

use std::path::Path;

use crate::earth::coastline::{Land, Side};
use crate::earth::grid::{Bounds, Grid};
use crate::earth::regions::BuiltinRegion;
use crate::earth::regrid::Regridder;
use crate::earth::shape::EarthShape;
use crate::earth::shore::CellShares;
use crate::earth::surface::Surface;
use crate::error::Result;
use crate::formats::assumption::assumed;
use crate::formats::maps::{Maps, edges, global_axes};

/// A grid holds the ocean's own mass if it has values on over this share of its open sea.
const FILLED_SEA: f64 = 0.5;

/// Any grid of water heights, or of their rates.
pub struct GriddedLoad {
    pub maps: Maps,
    /// The share of each of the grid's cells that counts, times its true area over that on the sphere.
    weights: Vec<f64>,
    regridder: Regridder,
}

impl GriddedLoad {
    /// `part` is a built-in region or a variable.
    pub fn open(path: &Path, part: Option<&str>, grid: &Grid) -> Result<Self> {
        let region = part.and_then(BuiltinRegion::named);
        let maps = Maps::open(path, part.filter(|_| region.is_none()))?;
        if region.is_some() && part.is_some_and(|name| name.trim().eq_ignore_ascii_case("ocean")) {
            return Err(maps.file.error("the ocean is no source of melt water"));
        }
        let cells: Vec<Bounds> = (0..maps.axes.cells()).map(|cell| maps.axes.bounds(cell)).collect();
        let mut weights: Vec<f64> = match region {
            Some(region) => CellShares::within(&region, &cells).iter().map(|shares| shares.of_land).collect(),
            None => vec![1.0; cells.len()],
        };
        // The ocean's mass is never a source: it is the answer to the rest.
        let ocean =
            BuiltinRegion::named("ocean").map_or_else(Vec::new, |ocean| ocean.fractions_of_boxes(&cells));
        if holds_ocean(&maps, &ocean)? {
            assumed(path, "the cells that are mostly sea hold the ocean's own mass, which is no load");
            for ((weight, land), ocean) in weights.iter_mut().zip(Land.fractions_of_boxes(&cells)).zip(ocean)
            {
                *weight *= f64::from(ocean == 0.0 || Side::prevailing(land) == Side::Land);
            }
        }
        weights.iter_mut().enumerate().for_each(|(cell, weight)| *weight *= maps.area_ratio(cell));
        if maps.file.text("rebound_removed").as_deref() == Some("no") {
            tracing::warn!("{}: rebound was not removed, so it counts as a gain of ice", path.display());
        }
        let regridder = Regridder::new(edges(&maps.axes), edges(&global_axes(grid)), EarthShape::Sphere);
        Ok(Self { maps, weights, regridder })
    }

    /// The height that each of the equation's cells has lost, for a map of what the grid's cells have gained.
    /// Cells without a value carry no load.
    pub fn melt(&self, gained: &[f64], to_mm: f64) -> Vec<f64> {
        let lost: Vec<f64> =
            gained.iter().zip(&self.weights).map(|(gain, weight)| -to_mm * gain * weight).collect();
        self.regridder.apply(&lost).amounts
    }
}

/// The first map may be the zero from which the others count, so the last is looked at too.
fn holds_ocean(maps: &Maps, ocean: &[f64]) -> Result<bool> {
    let (first, last) = (maps.read(0)?, maps.read(maps.spans.len().saturating_sub(1))?);
    let open_sea = || (0..ocean.len()).filter(|&cell| ocean[cell] == 1.0);
    let filled = open_sea().filter(|&cell| first[cell].abs() > 0.0 || last[cell].abs() > 0.0).count();
    Ok(filled as f64 > FILLED_SEA * open_sea().count() as f64)
}
