//! Compact groups of cells inside each region: the blocks in which the spatial constraint is stored.

use std::ops::Range;

use nalgebra::Vector3;

use crate::earth::grid::{Grid, arc_between_km, unit_vector};
use crate::linalg::interleaved::InterleavedVectors;

/// Large enough for fast products, and small enough to follow the reach of the constraint.
const TILE_CELLS: usize = 120;

pub struct Tile {
    pub region: usize,
    /// Positions in tile order.
    pub places: Range<usize>,
}

pub struct Tiles {
    pub tiles: Vec<Tile>,
    /// The cell at each position. The tiles of a region follow one another.
    pub cells: Vec<usize>,
    /// The unit vector of the cell at each position.
    pub directions: Vec<Vector3<f64>>,
}

impl Tiles {
    pub fn new(grid: &Grid, region_of_cell: &[usize]) -> Self {
        let direction_of: Vec<Vector3<f64>> =
            grid.cells().map(|bounds| bounds.centre()).map(|(lat, lon)| unit_vector(lat, lon)).collect();
        let mut cells: Vec<usize> = (0..grid.cell_count()).collect();
        cells.sort_by_key(|&cell| region_of_cell[cell]);
        let (mut tiles, mut start) = (Vec::new(), 0);
        for members in cells.chunk_by_mut(|&a, &b| region_of_cell[a] == region_of_cell[b]) {
            bisect(members, &direction_of);
            for tile in members.chunks(TILE_CELLS) {
                tiles.push(Tile { region: region_of_cell[tile[0]], places: start..start + tile.len() });
                start += tile.len();
            }
        }
        let directions = cells.iter().map(|&cell| direction_of[cell]).collect();
        Self { tiles, cells, directions }
    }

    /// The positions of each region that has cells.
    pub fn regions(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        let runs = self.tiles.chunk_by(|a, b| a.region == b.region);
        runs.map(|run| run[0].places.start..run[run.len() - 1].places.end)
    }

    /// The pairs of tiles, the first not before the second, that share a region and come within `reach_km`.
    pub fn neighbours(&self, reach_km: f64) -> Vec<(usize, usize)> {
        let points = |tile: usize| &self.directions[self.tiles[tile].places.clone()];
        let middle = |tile: usize| points(tile)[points(tile).len() / 2];
        let radii: Vec<f64> = (0..self.tiles.len())
            .map(|tile| {
                points(tile).iter().map(|&point| arc_between_km(point, middle(tile))).fold(0.0, f64::max)
            })
            .collect();
        let cosine = |km: f64| (km / crate::earth::constants::MEAN_RADIUS_KM).min(std::f64::consts::PI).cos();
        let least_cosine = cosine(reach_km);
        let come_within_reach = |a: usize, b: usize| {
            // Only the points near enough to the middle of the other tile need be tried against all of its own.
            let (middle, least_to_middle) = (middle(b), cosine(reach_km + radii[b]) - 1e-9);
            let mut near = points(a).iter().filter(|p| p.dot(&middle) >= least_to_middle);
            near.any(|p| points(b).iter().any(|q| p.dot(q) >= least_cosine))
        };
        let pairs = (0..self.tiles.len()).flat_map(|a| (0..=a).map(move |b| (a, b)));
        pairs
            .filter(|&(a, b)| {
                a == b
                    || self.tiles[a].region == self.tiles[b].region
                        && arc_between_km(middle(a), middle(b)) <= reach_km + radii[a] + radii[b]
                        && come_within_reach(a, b)
            })
            .collect()
    }

    /// Replaces fields in grid order by what `multiply` adds to zeros, given them in tile order.
    pub fn multiply(
        &self,
        fields: &mut [f64],
        multiply: impl FnOnce(&mut InterleavedVectors, &InterleavedVectors),
    ) {
        let source = InterleavedVectors::gather(fields, self.cells.len(), |place| self.cells[place]);
        let mut products = source.zeros(self.cells.len());
        multiply(&mut products, &source);
        products.scatter(fields, |place| self.cells[place], |field, product| *field = product);
    }
}

/// Orders cells so that each run of `TILE_CELLS` is compact, by halving across the widest axis.
fn bisect(cells: &mut [usize], direction_of: &[Vector3<f64>]) {
    if cells.len() <= TILE_CELLS {
        return;
    }
    let spread = |axis: usize| {
        let values = cells.iter().map(|&cell| direction_of[cell][axis]);
        values.clone().map(|value| value * value).sum::<f64>()
            - values.sum::<f64>().powi(2) / cells.len() as f64
    };
    let spreads = [0, 1, 2].map(spread);
    let axis = (0..3).fold(0, |best, axis| if spreads[axis] > spreads[best] { axis } else { best });
    cells.sort_by(|&a, &b| direction_of[a][axis].total_cmp(&direction_of[b][axis]));
    let (first, second) = cells.split_at_mut(cells.len().div_ceil(TILE_CELLS) / 2 * TILE_CELLS);
    bisect(first, direction_of);
    bisect(second, direction_of);
}
