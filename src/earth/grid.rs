//! Global grids made of latitude rings, and boxes of latitude and longitude.

use std::ops::{Range, RangeInclusive};

use nalgebra::Vector3;

use super::constants::{MEAN_RADIUS_KM, MEAN_RADIUS_M};

/// The resolutions that [`Grid::equal_area`] is meant for, in degrees.
pub const RESOLUTIONS_DEG: RangeInclusive<f64> = 0.5..=10.0;

/// A box between two parallels and two meridians, in degrees. `east` is not less than `west`; either
/// may lie outside 0 to 360.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub south: f64,
    pub north: f64,
    pub west: f64,
    pub east: f64,
}

impl Bounds {
    /// Latitude and longitude, half-way between the edges.
    pub fn centre(&self) -> (f64, f64) {
        (0.5 * (self.south + self.north), 0.5 * (self.west + self.east))
    }

    pub fn area_m2(&self) -> f64 {
        let height = self.north.to_radians().sin() - self.south.to_radians().sin();
        MEAN_RADIUS_M * MEAN_RADIUS_M * height * (self.east - self.west).to_radians()
    }
}

/// A band of latitude, cut evenly from longitude 0 eastwards.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ring {
    pub south_deg: f64,
    pub north_deg: f64,
    pub cells: usize,
    /// The grid's index of the ring's first cell.
    pub first: usize,
}

impl Ring {
    pub fn indices(&self) -> Range<usize> {
        self.first..self.first + self.cells
    }

    pub fn width_deg(&self) -> f64 {
        360.0 / self.cells as f64
    }
}

/// Rings from south to north that cover the sphere.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    pub rings: Vec<Ring>,
}

impl Grid {
    /// Cells of exactly one area, about `resolution_deg` on a side.
    ///
    /// Evenly spaced rings get 2·ceil(180 cos φ / q) cells each, and then their edges move until the
    /// areas agree. A resolution that does not divide 180° is rounded to one that does.
    pub fn equal_area(resolution_deg: f64) -> Self {
        let ring_count = (180.0 / resolution_deg).round() as usize;
        let counts: Vec<usize> = (0..ring_count)
            .map(|ring| {
                let from_pole = ring.min(ring_count - 1 - ring) as f64 + 0.5;
                let cos_lat = (std::f64::consts::PI * from_pole / ring_count as f64).sin();
                // The margin keeps rounding from adding cells where the product is a whole number.
                2 * (ring_count as f64 * cos_lat - 1e-9).ceil() as usize
            })
            .collect();
        let total = counts.iter().sum::<usize>() as f64;
        Self::from_counts(&counts, |_, below| ((2.0 * below as f64 - total) / total).asin().to_degrees())
    }

    /// A regular grid whose cells are `step_deg` on a side, rounded to divide 180°.
    pub fn global(step_deg: f64) -> Self {
        let rows = (180.0 / step_deg).round() as usize;
        Self::from_counts(&vec![2 * rows; rows], |ring, _| 180.0 * ring as f64 / rows as f64 - 90.0)
    }

    /// `edge` gives a latitude from the numbers of rings and of cells south of it.
    fn from_counts(counts: &[usize], edge: impl Fn(usize, usize) -> f64) -> Self {
        let mut next = 0;
        let rings = counts.iter().enumerate().map(|(ring, &cells)| {
            let first = next;
            next += cells;
            Ring { south_deg: edge(ring, first), north_deg: edge(ring + 1, next), cells, first }
        });
        Self { rings: rings.collect() }
    }

    pub fn cell_count(&self) -> usize {
        self.rings.last().map_or(0, |ring| ring.first + ring.cells)
    }

    pub fn bounds(&self, cell: usize) -> Bounds {
        let ring = &self.rings[self.rings.partition_point(|ring| ring.first <= cell) - 1];
        let meridian = |column: usize| 360.0 * column as f64 / ring.cells as f64;
        let column = cell - ring.first;
        Bounds {
            south: ring.south_deg,
            north: ring.north_deg,
            west: meridian(column),
            east: meridian(column + 1),
        }
    }

    /// The bounds of every cell, in order.
    pub fn cells(&self) -> impl ExactSizeIterator<Item = Bounds> + '_ {
        (0..self.cell_count()).map(|cell| self.bounds(cell))
    }

    /// Latitude and longitude (0 to 360) in degrees.
    pub fn centre(&self, cell: usize) -> (f64, f64) {
        self.bounds(cell).centre()
    }

    pub fn area_m2(&self, cell: usize) -> f64 {
        self.bounds(cell).area_m2()
    }

    /// The cell that holds a point; any longitude will do.
    pub fn locate(&self, lat_deg: f64, lon_deg: f64) -> usize {
        let ring = self.rings.partition_point(|ring| ring.north_deg <= lat_deg).min(self.rings.len() - 1);
        let ring = &self.rings[ring];
        ring.first + ((lon_deg.rem_euclid(360.0) / ring.width_deg()) as usize).min(ring.cells - 1)
    }

    /// The cells that meet `bounds`, each with the area they share, in m².
    ///
    /// A cell comes twice if `bounds` goes round the globe and meets it at both ends.
    pub fn overlaps_with(&self, bounds: Bounds) -> Vec<(usize, f64)> {
        /// Edges closer than this, in degrees, are one edge.
        const SLIVER: f64 = 1e-10;
        let mut shared = Vec::new();
        let first_ring = self.rings.partition_point(|ring| ring.north_deg <= bounds.south + SLIVER);
        for ring in self.rings[first_ring..].iter().take_while(|ring| ring.south_deg < bounds.north - SLIVER)
        {
            let (south, north) = (ring.south_deg.max(bounds.south), ring.north_deg.min(bounds.north));
            let area_per_degree = Bounds { south, north, west: 0.0, east: 1.0 }.area_m2();
            let width = ring.width_deg();
            let columns = ((bounds.west + SLIVER) / width).floor() as i64
                ..((bounds.east - SLIVER) / width).ceil() as i64;
            shared.extend(columns.map(|column| {
                let degrees =
                    bounds.east.min((column + 1) as f64 * width) - bounds.west.max(column as f64 * width);
                (ring.first + column.rem_euclid(ring.cells as i64) as usize, degrees * area_per_degree)
            }));
        }
        shared
    }
}

/// The direction of a point from the Earth's centre: x towards 0°E, z towards the north pole.
pub fn unit_vector(lat_deg: f64, lon_deg: f64) -> Vector3<f64> {
    let ((sin_lat, cos_lat), (sin_lon, cos_lon)) =
        (lat_deg.to_radians().sin_cos(), lon_deg.to_radians().sin_cos());
    Vector3::new(cos_lat * cos_lon, cos_lat * sin_lon, sin_lat)
}

/// The great-circle distance between two [`unit_vector`]s.
pub fn arc_between_km(a: Vector3<f64>, b: Vector3<f64>) -> f64 {
    let chord = (a - b).norm();
    2.0 * MEAN_RADIUS_KM * (0.5 * chord).min(1.0).asin()
}

/// The great-circle distance between two points, each latitude and longitude in degrees.
pub fn arc_km(a: (f64, f64), b: (f64, f64)) -> f64 {
    arc_between_km(unit_vector(a.0, a.1), unit_vector(b.0, b.1))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;

    #[test]
    fn equal_area_cells_share_the_sphere_evenly() {
        assert_eq!(Grid::equal_area(2.0).cell_count(), 10_404);
        for resolution in [1.0, 2.0, 3.7, 4.0, 10.0] {
            let grid = Grid::equal_area(resolution);
            let share = 4.0 * PI * MEAN_RADIUS_M.powi(2) / grid.cell_count() as f64;
            for (cell, bounds) in grid.cells().enumerate() {
                assert!((bounds.area_m2() / share - 1.0).abs() < 1e-10);
                let (lat, lon) = bounds.centre();
                assert_eq!(grid.locate(lat, lon - 360.0), cell);
            }
            assert_eq!(grid.locate(90.0, -1e-20), grid.cell_count() - 1);
        }
    }

    #[test]
    fn overlaps_add_up_to_the_cells_of_both_grids() {
        let (coarse, fine) = (Grid::equal_area(7.0), Grid::global(2.5));
        let (mut of_coarse, mut of_fine) = (vec![0.0; coarse.cell_count()], vec![0.0; fine.cell_count()]);
        for (cell, bounds) in coarse.cells().enumerate() {
            for (other, area) in fine.overlaps_with(bounds) {
                assert!(area > 0.0);
                of_coarse[cell] += area;
                of_fine[other] += area;
            }
        }
        for (grid, sums) in [(coarse, of_coarse), (fine, of_fine)] {
            assert!(grid.cells().zip(sums).all(|(cell, sum)| (sum / cell.area_m2() - 1.0).abs() < 1e-9));
        }
    }

    #[test]
    fn a_box_may_straddle_longitude_zero() {
        let shared =
            Grid::global(10.0).overlaps_with(Bounds { south: -90.0, north: -80.0, west: -5.0, east: 10.0 });
        assert_eq!((shared.len(), shared[0].0, shared[1].0), (2, 35, 0));
        assert!((shared[1].1 / shared[0].1 - 2.0).abs() < 1e-12);
    }

    #[test]
    fn arcs_cross_the_pole_and_the_date_line() {
        let degree_km = MEAN_RADIUS_KM * PI / 180.0;
        assert!((arc_km((80.0, 10.0), (85.0, 190.0)) - 15.0 * degree_km).abs() < 1e-9);
        assert!((arc_km((0.0, 179.5), (0.0, -179.5)) - degree_km).abs() < 1e-9);
    }
}
