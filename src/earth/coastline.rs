//! The built-in coastline: Natural Earth at 1:50 million, simplified to about 4 km.
//!
//! Lakes count as land, apart from the Caspian Sea. The large floating ice shelves count as water.

use std::sync::LazyLock;

use super::grid::Grid;
use super::outline::{Boundary, Outline};
use super::surface::{Arcs, Surface};

const STEPS_PER_DEGREE: f64 = 100.0;

static SHORES: LazyLock<Vec<Boundary>> = LazyLock::new(|| parse_shores(include_str!("data/coastline.txt")));
static LAKES: LazyLock<Vec<Boundary>> = LazyLock::new(|| parse_shores(include_str!("data/lakes.txt")));
static GLACIATED: LazyLock<Outline> =
    LazyLock::new(|| Outline::new(&parse_shores(include_str!("data/glaciers.txt"))));
static LAND: LazyLock<Outline> = LazyLock::new(|| Outline::new(&SHORES));

fn parse_shores(table: &str) -> Vec<Boundary> {
    table.lines().filter(|line| !line.starts_with('#')).map(parse_shore).collect()
}

fn parse_shore(line: &str) -> Boundary {
    let steps: Vec<i32> = line
        .split(' ')
        .skip(1)
        .map(|step| step.parse().expect("the built-in table is well formed"))
        .collect();
    let vertices = steps.chunks_exact(2).scan([0, 0], |at, step| {
        *at = [at[0] + step[0], at[1] + step[1]];
        Some(at.map(|whole| f64::from(whole) / STEPS_PER_DEGREE))
    });
    Boundary { vertices: vertices.collect(), is_hole: line.starts_with("water") }
}

/// All land, ice sheets included.
pub struct Land;

impl Land {
    pub fn side_at(&self, lat_deg: f64, lon_deg: f64) -> Side {
        if self.arcs(lat_deg).contains(lon_deg) { Side::Land } else { Side::Sea }
    }
}

impl Surface for Land {
    fn arcs(&self, lat_deg: f64) -> Arcs {
        LAND.arcs(lat_deg)
    }
}

/// A side of the shore.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Land,
    Sea,
}

impl Side {
    /// The side that has the greater part of an area, given the land's share.
    pub fn prevailing(land: f64) -> Self {
        if land >= 0.5 { Self::Land } else { Self::Sea }
    }

    /// This side's share of an area, given the land's.
    pub fn share(self, land: f64) -> f64 {
        if self == Self::Land { land } else { 1.0 - land }
    }
}

/// The share of each cell that is land.
pub fn land_fraction(grid: &Grid) -> Vec<f64> {
    Land.fractions(grid)
}

/// Natural Earth's glaciated areas outside Antarctica.
pub fn glaciated() -> &'static Outline {
    &GLACIATED
}

/// The closed shore lines, for maps. Longitudes run on past ±180° instead of jumping.
pub fn shores() -> &'static [Boundary] {
    &SHORES
}

/// The shores of large lakes, by which a reader finds the way on a map of an inland region.
pub fn lake_shores() -> &'static [Boundary] {
    &LAKES
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn land_is_where_it_should_be() {
        let is_land = |(lat, lon)| Land.arcs(lat).contains(lon);
        assert!(
            [(-89.9, 0.0), (67.0, -178.0), (48.0, 2.0), (-25.0, 135.0), (72.0, -40.0)]
                .into_iter()
                .all(is_land)
        );
        assert!(
            ![(89.9, 0.0), (42.0, 50.5), (-81.0, 180.0), (0.0, -150.0), (60.0, -85.0)]
                .into_iter()
                .any(is_land)
        );
    }

    #[test]
    fn land_covers_29_percent_of_the_globe_on_any_grid() {
        for grid in [Grid::equal_area(5.0), Grid::global(1.0)] {
            let area: f64 =
                grid.cells().zip(land_fraction(&grid)).map(|(cell, share)| cell.area_m2() * share).sum();
            // 148.9 million km², less the 1.5 million of the ice shelves.
            assert!((area / 147.4e12 - 1.0).abs() < 0.01, "{area}");
        }
    }
}
