//! Outlines that follow a shore.
//!
//! A mascon that straddles a coast is tied either to the land or to the ocean, and its mass is that
//! side's. Splitting it by area alone loses a third of Greenland's trend, which sits at the coast.

use crate::earth::coastline::{Land, land_fraction};
use crate::earth::grid::Grid;
use crate::earth::outline::Outline;
use crate::earth::regions::Regions;
use crate::earth::surface::{Arcs, Surface};

pub struct Coast<'a> {
    grid: &'a Grid,
    land: Vec<f64>,
    regions: Regions,
}

impl<'a> Coast<'a> {
    pub fn new(grid: &'a Grid) -> Self {
        Self { grid, land: land_fraction(grid), regions: Regions::builtin(grid) }
    }

    /// The share of each mascon's mass that is in `outline`, given the shares of their areas.
    pub fn shares(&self, outline: &Outline, of_area: &[f64]) -> Vec<f64> {
        let on_land = OnLand(outline).fractions(self.grid);
        let share = |cell: usize| match self.regions.kind_of_cell(cell).is_water() {
            true => (of_area[cell] - on_land[cell]) / (1.0 - self.land[cell]),
            false => on_land[cell] / self.land[cell],
        };
        (0..of_area.len()).map(|cell| share(cell).clamp(0.0, 1.0)).collect()
    }
}

struct OnLand<'a>(&'a Outline);

impl Surface for OnLand<'_> {
    fn arcs(&self, lat_deg: f64) -> Arcs {
        let arcs = self.0.arcs(lat_deg);
        if arcs.is_empty() { arcs } else { arcs.intersection(&Land.arcs(lat_deg)) }
    }

    fn corner_latitudes(&self) -> &[f64] {
        self.0.corner_latitudes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outline_around_an_island_takes_the_whole_of_its_mascons() {
        let grid = Grid::equal_area(4.0);
        let coast = Coast::new(&grid);
        let madagascar =
            Outline::polygon(&[[43.0, -26.0], [51.0, -26.0], [51.0, -11.5], [46.5, -11.5], [43.0, -17.0]]);
        let of_area = madagascar.fractions(&grid);
        let shares = coast.shares(&madagascar, &of_area);
        let is_land = |cell: &usize| of_area[*cell] > 0.0 && !coast.regions.kind_of_cell(*cell).is_water();
        let own: Vec<usize> = (0..shares.len()).filter(is_land).collect();
        assert!(own.iter().any(|&cell| of_area[cell] < 0.98) && own.iter().all(|&cell| shares[cell] > 0.999));
    }
}
