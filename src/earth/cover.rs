//! What covers each cell of a grid: land, ice, the ocean and large lakes.

use super::coastline::{Land, glaciated, lake_shores, land_fraction};
use super::grid::Grid;
use super::outline::{Boundary, Outline};
use super::regions::BuiltinRegion;
use super::surface::{Arcs, Surface};

/// All land south of this latitude counts as ice.
const ANTARCTIC_DEG: f64 = -60.0;
/// A smaller lake is lost in the water of the land around it.
const SMALLEST_LAKE_M2: f64 = 5e9;

/// Shares of each cell's area.
pub struct Cover {
    /// With its ice and lakes, but without the Caspian Sea.
    pub land: Vec<f64>,
    pub ice: Vec<f64>,
    pub caspian: Vec<f64>,
    /// For each large lake, the cells that it meets and its share of them.
    pub lakes: Vec<Vec<(usize, f64)>>,
}

struct Ice;

impl Surface for Ice {
    fn arcs(&self, lat_deg: f64) -> Arcs {
        let land = Land.arcs(lat_deg);
        if lat_deg < ANTARCTIC_DEG { land } else { land.intersection(&glaciated().arcs(lat_deg)) }
    }
}

impl Cover {
    pub fn new(grid: &Grid) -> Self {
        let lake = |shore: &Boundary| {
            let latitudes = shore.vertices.iter().map(|vertex| vertex[1]);
            let range = latitudes.fold((90.0, -90.0), |(south, north), lat| (lat.min(south), lat.max(north)));
            let shares = shares_between(&Outline::polygon(&shore.vertices), grid, range);
            let area: f64 = shares.iter().map(|&(cell, share)| share * grid.area_m2(cell)).sum();
            (area >= SMALLEST_LAKE_M2).then_some(shares)
        };
        let mut caspian = vec![0.0; grid.cell_count()];
        let sea = BuiltinRegion::named("caspian_sea").expect("the Caspian Sea is built in");
        shares_between(&sea, grid, (36.0, 48.0)).into_iter().for_each(|(cell, share)| caspian[cell] = share);
        let lakes = lake_shores().iter().filter(|shore| shore.is_hole).filter_map(lake).collect();
        Self { land: land_fraction(grid), ice: Ice.fractions(grid), caspian, lakes }
    }
}

/// The cells that a surface between two latitudes meets, and its share of each.
fn shares_between(surface: &impl Surface, grid: &Grid, (south, north): (f64, f64)) -> Vec<(usize, f64)> {
    let rings = grid.rings.iter().filter(|ring| ring.north_deg > south && ring.south_deg < north);
    let shares = rings.flat_map(|ring| {
        ring.indices().zip(surface.band(ring.south_deg, ring.north_deg).fractions(ring.cells))
    });
    shares.filter(|&(_, share)| share > 0.0).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ice_and_lakes_have_their_known_areas() {
        let grid = Grid::equal_area(2.0);
        let cover = Cover::new(&grid);
        let million_km2 = |shares: &[f64], south: f64, north: f64| -> f64 {
            let inside = (0..shares.len()).filter(|&cell| (south..north).contains(&grid.centre(cell).0));
            inside.map(|cell| shares[cell] * grid.area_m2(cell) / 1e12).sum()
        };
        // Greenland's ice sheet has 1.7 million km², and the glaciers of the Arctic 0.4.
        assert!((1.9..2.4).contains(&million_km2(&cover.ice, 58.0, 90.0)));
        assert!((0.35..0.42).contains(&million_km2(&cover.caspian, -90.0, 90.0)));
        assert!(cover.ice.iter().zip(&cover.land).all(|(ice, land)| *ice <= land + 1e-9));
        let victoria =
            cover.lakes.iter().find(|lake| lake.iter().any(|&(cell, _)| cell == grid.locate(-1.0, 33.0)));
        let km2: f64 = victoria.unwrap().iter().map(|&(cell, share)| share * grid.area_m2(cell) / 1e6).sum();
        assert!((km2 / 68_800.0 - 1.0).abs() < 0.1, "{km2}");
    }
}
