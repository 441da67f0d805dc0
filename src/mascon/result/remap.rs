//! Conservative remapping of mascons to a regular map, which keeps each side's mass on its own side of the shore.

use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::earth::coastline::{Land, Side};
use crate::earth::grid::{Bounds, Grid};
use crate::earth::shape::EarthShape;
use crate::earth::surface::Surface;

/// On an ice sheet, a map cell's weight grows as this power of its land's share. The loss sits at the coast, and
/// this keeps it out of the fjords, so that a sum within a coastline finds it. Elsewhere the weight is the share.
const ICE_SHEET_POWER: i32 = 4;
/// Mass that finds no map cell of its side within its mascon moves by at most this many cells.
const REACH: usize = 2;
/// This many epochs are mapped in one pass over the weights.
const LANES: usize = 8;

/// Mass on one side of the shore within a mascon. Its value is a height over the whole mascon.
#[derive(Clone, Copy)]
pub struct Source {
    pub bounds: Bounds,
    pub side: Side,
    pub is_ice_sheet: bool,
}

/// A regular map, and the share of each of its cells that is land.
pub struct MaskedMap {
    pub grid: Grid,
    shape: EarthShape,
    land: Vec<f64>,
    /// The area of a cell of each row, in m², and that over its area on the sphere.
    rows: Vec<(f64, f64)>,
}

impl MaskedMap {
    /// Collective.
    pub fn new(grid: Grid, shape: EarthShape, cluster: &Cluster) -> Self {
        let own_rings = grid.rings[cluster.share(grid.rings.len())].par_iter();
        let own =
            own_rings.flat_map_iter(|ring| Land.band(ring.south_deg, ring.north_deg).fractions(ring.cells));
        let land = cluster.all_gather(&own.collect::<Vec<_>>());
        let first_cells = grid.rings.iter().map(|ring| grid.bounds(ring.first));
        let rows = first_cells.map(|cell| (shape.area_m2(cell), shape.area_m2(cell) / cell.area_m2()));
        Self { land, rows: rows.collect(), shape, grid }
    }

    /// The side that has the greater part of a cell.
    pub fn side(&self, cell: usize) -> Side {
        Side::prevailing(self.land[cell])
    }

    fn row_of(&self, cell: usize) -> (f64, f64) {
        self.rows[cell / self.grid.rings[0].cells]
    }

    /// The cells that meet `bounds`, each with the area that they share times its `preference`, unless that is zero.
    fn weigh(&self, bounds: Bounds, preference: impl Fn(usize) -> f64) -> Vec<(usize, f64)> {
        let mut cells = self.grid.overlaps_with(bounds);
        cells.retain_mut(|(cell, area)| {
            *area *= self.row_of(*cell).1 * preference(*cell);
            *area > 0.0
        });
        cells
    }

    /// The heights that a source of unit height gives to the cells of the map.
    fn spread(&self, Source { bounds, side, is_ice_sheet }: Source) -> Vec<(usize, f64)> {
        let on_own_side = |cell: usize| match side {
            _ if self.side(cell) != side => 0.0,
            Side::Land if is_ice_sheet => self.land[cell].powi(ICE_SHEET_POWER),
            Side::Land => self.land[cell],
            Side::Sea => 1.0,
        };
        let step = self.grid.rings[0].width_deg();
        let near = (0..=REACH).map(|cells| self.weigh(widened(bounds, cells as f64 * step), on_own_side));
        // The mass of a remote islet stays where it is.
        let in_place = std::iter::once_with(|| self.weigh(bounds, |cell| side.share(self.land[cell])));
        let mut cells = near
            .chain(in_place)
            .find(|cells| !cells.is_empty())
            .unwrap_or_else(|| self.weigh(bounds, |_| 1.0));
        let scale = self.shape.area_m2(bounds) / cells.iter().map(|&(_, weight)| weight).sum::<f64>();
        cells.iter_mut().for_each(|(cell, weight)| *weight *= scale / self.row_of(*cell).0);
        cells
    }
}

/// The box with a margin of `margin_deg` degrees of arc all round.
fn widened(bounds: Bounds, margin_deg: f64) -> Bounds {
    let Bounds { south, north, west, east } = bounds;
    let along = (margin_deg / bounds.centre().0.to_radians().cos()).min(0.5 * (360.0 - (east - west)));
    Bounds {
        south: (south - margin_deg).max(-90.0),
        north: (north + margin_deg).min(90.0),
        west: west - along,
        east: east + along,
    }
}

/// A sparse matrix from the heights of sources to those of a map, by rows.
pub struct Remap {
    /// Where each map cell's entries start, and then where the last ones end.
    starts: Vec<usize>,
    /// A source and its weight.
    entries: Vec<(usize, f64)>,
    sources: usize,
}

impl Remap {
    /// Collective. A source that is `None` is left out.
    pub fn new(map: &MaskedMap, sources: &[Option<Source>], cluster: &Cluster) -> Self {
        let own = cluster.share(sources.len()).into_par_iter().flat_map_iter(|index| {
            let cells = sources[index].map_or_else(Vec::new, |source| map.spread(source));
            cells.into_iter().flat_map(move |(cell, weight)| [index as f64, cell as f64, weight])
        });
        let all = cluster.all_gather(&own.collect::<Vec<_>>());
        let (all, _) = all.as_chunks();
        let mut starts = vec![0; map.grid.cell_count() + 1];
        all.iter().for_each(|&[_, cell, _]| starts[cell as usize + 1] += 1);
        (1..starts.len()).for_each(|cell| starts[cell] += starts[cell - 1]);
        let (mut next, mut entries) = (starts.clone(), vec![(0, 0.0); all.len()]);
        for &[source, cell, weight] in all {
            entries[next[cell as usize]] = (source as usize, weight);
            next[cell as usize] += 1;
        }
        Self { starts, entries, sources: sources.len() }
    }

    /// The number of epochs that keeps all threads busy.
    pub fn batch() -> usize {
        LANES * rayon::current_num_threads()
    }

    /// Fills one whole map after another. `heights` gives the sources of the map of that number.
    pub fn apply<I: Iterator<Item = f64>>(&self, heights: impl Fn(usize) -> I + Sync, maps: &mut [f32]) {
        let cells = self.starts.len() - 1;
        maps.par_chunks_mut(LANES * cells).enumerate().for_each(|(pass, maps)| {
            let mut maps: Vec<&mut [f32]> = maps.chunks_exact_mut(cells).collect();
            let mut sources = vec![[0.0; LANES]; self.sources];
            for lane in 0..maps.len() {
                let heights = heights(pass * LANES + lane);
                sources.iter_mut().zip(heights).for_each(|(source, height)| source[lane] = height);
            }
            for (cell, ends) in self.starts.windows(2).enumerate() {
                let mut sums = [0.0; LANES];
                for &(source, weight) in &self.entries[ends[0]..ends[1]] {
                    sums.iter_mut().zip(&sources[source]).for_each(|(sum, height)| *sum += weight * height);
                }
                maps.iter_mut().zip(sums).for_each(|(map, sum)| map[cell] = sum as f32);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mass_is_kept_whole_and_on_its_side_unless_that_is_a_remote_islet() {
        let (map, mascons) = (
            MaskedMap::new(Grid::global(0.5), EarthShape::Ellipsoid, &Cluster::solo()),
            Grid::equal_area(1.0),
        );
        let source = |lat: f64, lon, side| Source {
            bounds: mascons.bounds(mascons.locate(lat, lon)),
            side,
            is_ice_sheet: lat.abs() > 60.0,
        };
        // Each source comes with the share of its mass that belongs on the mask's land.
        let cases = [
            (source(69.2, -51.0, Side::Land), 1.0),
            (source(69.2, -51.0, Side::Sea), 0.0),
            (source(-89.9, 10.0, Side::Land), 1.0),
            (source(49.8, 0.1, Side::Land), 1.0),
            // Bornholm is too small for the mask, but lies near Sweden. Saint Helena is remote.
            (source(55.1, 14.9, Side::Land), 1.0),
            (source(-15.95, -5.7, Side::Land), 0.0),
        ];
        let remap = Remap::new(&map, &cases.map(|case| Some(case.0)), &Cluster::solo());
        // There are more maps than lanes. Each has one source, whose height is the map's number plus one.
        let (cells, count) = (map.grid.cell_count(), 2 * cases.len());
        let mut maps = vec![f32::NAN; count * cells];
        let heights = |at: usize| (0..count / 2).map(move |of| f64::from(of == at / 2) * (at + 1) as f64);
        remap.apply(heights, &mut maps);
        for (at, heights) in maps.chunks(cells).enumerate() {
            let ((Source { bounds, .. }, on_land), mut masses) = (cases[at / 2], [0.0; 2]);
            for (cell, &height) in heights.iter().enumerate().filter(|(_, height)| **height != 0.0) {
                assert!(crate::earth::grid::arc_km(map.grid.centre(cell), bounds.centre()) < 280.0);
                masses[map.side(cell) as usize] +=
                    f64::from(height) * map.shape.area_m2(map.grid.bounds(cell));
            }
            let [land, sea] = masses.map(|mass| mass / ((at + 1) as f64 * map.shape.area_m2(bounds)));
            assert!((land - on_land).abs() < 1e-6 && (land + sea - 1.0).abs() < 1e-6, "{at}: {land}, {sea}");
        }
    }
}
