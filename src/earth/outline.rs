//! Polygons on the sphere, with holes, across the date line and around the poles.
//!
//! Edges are straight in longitude and latitude, as in GeoJSON, and take the shorter way round. A ring
//! that circles the globe encloses the smaller of its two sides. The order of the vertices is free.

use super::surface::{Arcs, Surface};

/// Edges are sorted into rows of latitude, so that a parallel meets only a few of them.
const MAX_ROWS: usize = 1024;
/// An edge is listed in every row that it meets. Fewer rows are made where the mean edge would meet more than this.
const ROWS_PER_EDGE: f64 = 8.0;
/// Beyond this many corners, evenly spread latitudes give as good an integral in far less time.
const MAX_CORNERS: usize = 20_000;

/// A closed ring of `[longitude, latitude]` in degrees; the first vertex need not be repeated.
#[derive(Clone, Debug)]
pub struct Boundary {
    pub vertices: Vec<[f64; 2]>,
    pub is_hole: bool,
}

#[derive(Clone, Debug)]
pub struct NamedOutline {
    pub name: String,
    pub outline: Outline,
}

/// The union of some polygons.
#[derive(Clone, Debug)]
pub struct Outline {
    south: f64,
    north: f64,
    rows: Vec<Vec<Edge>>,
    is_hole: Vec<bool>,
    corners: Vec<f64>,
}

#[derive(Clone, Copy, Debug)]
struct Edge {
    ring: usize,
    lower: [f64; 2],
    upper: [f64; 2],
}

impl Outline {
    /// The vertices must be finite, with latitudes within ±90°.
    pub fn new(boundaries: &[Boundary]) -> Self {
        let rings: Vec<_> = boundaries.iter().map(|boundary| planar_ring(&boundary.vertices)).collect();
        let mut corners: Vec<f64> = rings.iter().flatten().map(|vertex| vertex[1]).collect();
        corners.sort_unstable_by(f64::total_cmp);
        corners.dedup();
        corners.shrink_to_fit();
        let (south, north) =
            (corners.first().copied().unwrap_or(0.0), corners.last().copied().unwrap_or(0.0));
        if corners.len() > MAX_CORNERS {
            corners =
                corners.iter().step_by(corners.len().div_ceil(MAX_CORNERS)).copied().chain([north]).collect();
        }
        let is_hole = boundaries.iter().map(|boundary| boundary.is_hole).collect();
        let heights =
            rings.iter().flat_map(|ring| ring.windows(2)).map(|edge| (edge[1][1] - edge[0][1]).abs());
        let (count, total) = heights.fold((0.0, 0.0), |(count, total), height| (count + 1.0, total + height));
        let affordable = (ROWS_PER_EDGE * count * (north - south) / total) as usize;
        let rows = vec![Vec::new(); (corners.len() / 4).min(affordable).clamp(1, MAX_ROWS)];
        let mut outline = Self { south, north, rows, is_hole, corners };
        for (ring, vertices) in rings.iter().enumerate() {
            for (&a, &b) in vertices.iter().zip(vertices.iter().cycle().skip(1)).filter(|(a, b)| a[1] != b[1])
            {
                let (lower, upper) = if a[1] < b[1] { (a, b) } else { (b, a) };
                for row in outline.row(lower[1])..=outline.row(upper[1]) {
                    outline.rows[row].push(Edge { ring, lower, upper });
                }
            }
        }
        outline.rows.iter_mut().for_each(Vec::shrink_to_fit);
        outline
    }

    /// One ring without holes.
    pub fn polygon(vertices: &[[f64; 2]]) -> Self {
        Self::new(&[Boundary { vertices: vertices.to_vec(), is_hole: false }])
    }

    fn row(&self, lat_deg: f64) -> usize {
        (((lat_deg - self.south) / (self.north - self.south) * self.rows.len() as f64) as usize)
            .min(self.rows.len() - 1)
    }
}

impl Surface for Outline {
    fn arcs(&self, lat_deg: f64) -> Arcs {
        if lat_deg < self.south || lat_deg >= self.north {
            return Arcs::default();
        }
        let mut crossings: Vec<(usize, f64)> = self.rows[self.row(lat_deg)]
            .iter()
            .filter(|edge| edge.lower[1] <= lat_deg && lat_deg < edge.upper[1])
            .map(|Edge { ring, lower, upper }| {
                (*ring, lower[0] + (upper[0] - lower[0]) * (lat_deg - lower[1]) / (upper[1] - lower[1]))
            })
            .collect();
        crossings.sort_unstable_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        // Each ring crosses a parallel an even number of times, so the pairs never mix rings.
        let range =
            |pair: &[(usize, f64)]| (pair[0].1, pair[1].1, if self.is_hole[pair[0].0] { -1 } else { 1 });
        Arcs::where_sum_reaches(1, crossings.chunks_exact(2).map(range))
    }

    fn corner_latitudes(&self) -> &[f64] {
        &self.corners
    }
}

/// The ring as a plane polygon: longitudes run on without jumps, and a ring that circles the globe is
/// closed over its pole.
fn planar_ring(vertices: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let mut ring = vertices.to_vec();
    ring.dedup();
    if ring.len() > 1 && ring.first() == ring.last() {
        ring.pop();
    }
    let count = ring.len();
    let vertex = |at: usize| ring[at % count];
    let steps: Vec<f64> =
        (count..2 * count).map(|at| eastward_step([at - 1, at, at + 1, at + 2].map(vertex))).collect();
    let circles_globe = steps.iter().sum::<f64>().abs() > 180.0;
    let pole = circles_globe.then(|| {
        let leaning: f64 = (0..count)
            .map(|at| steps[at] * (0.5 * (vertex(at)[1] + vertex(at + 1)[1])).to_radians().sin())
            .sum();
        90f64.copysign(leaning * steps.iter().sum::<f64>())
    });
    // The cut to the pole starts at the vertex nearest to it, and so crosses no edge.
    let nearest = |pole: f64| (0..count).max_by(|&a, &b| (ring[a][1] * pole).total_cmp(&(ring[b][1] * pole)));
    let start = pole.and_then(nearest).unwrap_or(0);
    let mut planar: Vec<[f64; 2]> = ring.get(start).into_iter().copied().collect();
    for at in start..start + count {
        let [lon, lat] = vertex(at + 1);
        let reached = planar[planar.len() - 1][0] + steps[at % count];
        planar.push([lon + 360.0 * ((reached - lon) / 360.0).round(), lat]);
    }
    if let Some(pole) = pole {
        planar.extend([[planar[count][0], pole], [planar[0][0], pole]]);
    }
    planar
}

/// The change of longitude along the edge from `from` to `to`.
fn eastward_step([before, from, to, after]: [[f64; 2]; 4]) -> f64 {
    let step = to[0] - from[0];
    // From −180° to 180° is usually no step at all, but it is a full turn along the top or bottom of a box.
    let is_side_of_box = (step.abs() - 360.0).abs() < 1e-6
        && (before[0], after[0]) == (from[0], to[0])
        && (before[1] - from[1]) * (after[1] - to[1]) > 0.0;
    if step.abs() <= 180.0 || is_side_of_box { step } else { step - 360.0 * (step / 360.0).round() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::earth::constants::MEAN_RADIUS_M;
    use crate::earth::grid::{Bounds, Grid};

    fn corners(west: f64, east: f64, south: f64, north: f64) -> Vec<[f64; 2]> {
        vec![[west, south], [east, south], [east, north], [west, north], [west, south]]
    }

    fn box_area(width: f64, south: f64, north: f64) -> f64 {
        Bounds { south, north, west: 0.0, east: width }.area_m2()
    }

    #[track_caller]
    fn assert_area(outline: &Outline, expected: f64) {
        let grid = Grid::equal_area(7.0);
        let by_cells = outline.fractions(&grid).iter().sum::<f64>() * grid.area_m2(0);
        for area in [outline.area_m2(), by_cells] {
            assert!((area / expected - 1.0).abs() < 1e-8, "{area} is not {expected}");
        }
    }

    #[test]
    fn a_box_across_the_date_line_is_the_same_however_it_is_written() {
        let with_seam =
            [[170.0, 10.0], [180.0, 10.0], [-180.0, 10.0], [-160.0, 10.0], [-160.0, 33.3], [170.0, 33.3]];
        let halves = [corners(170.0, 180.0, 10.0, 33.3), corners(-180.0, -160.0, 10.0, 33.3)];
        for outline in [
            Outline::polygon(&corners(170.0, -160.0, 10.0, 33.3)),
            Outline::polygon(&corners(170.0, 200.0, 10.0, 33.3)),
            Outline::polygon(&with_seam),
            Outline::new(&halves.map(|vertices| Boundary { vertices, is_hole: false })),
        ] {
            assert_area(&outline, box_area(30.0, 10.0, 33.3));
            assert!(outline.arcs(20.0).contains(185.0));
        }
    }

    #[test]
    fn rings_round_the_globe_enclose_their_pole() {
        for (lat, south, north) in [(-71.0, -90.0, -71.0), (66.5, 66.5, 90.0)] {
            let mut ring = [-180.0, -60.0, 60.0, 180.0].map(|lon| [lon, lat]);
            assert_area(&Outline::polygon(&ring), box_area(360.0, south, north));
            ring.reverse();
            assert!(Outline::polygon(&ring).arcs(0.5 * (south + north)).contains(5.0));
        }
        assert_area(&Outline::polygon(&corners(-180.0, 180.0, -90.0, -60.0)), box_area(360.0, -90.0, -60.0));
        assert_area(&Outline::polygon(&corners(0.0, 360.0, -66.0, 66.0)), box_area(360.0, -66.0, 66.0));
    }

    #[test]
    fn holes_are_left_out_and_overlaps_count_once() {
        let parts = [
            (corners(-10.0, 10.0, 0.0, 20.0), false),
            (corners(355.0, 359.0, 5.0, 6.0), true),
            (corners(5.0, 15.0, 0.0, 20.0), false),
        ];
        let outline = Outline::new(&parts.map(|(vertices, is_hole)| Boundary { vertices, is_hole }));
        assert_area(&outline, box_area(25.0, 0.0, 20.0) - box_area(4.0, 5.0, 6.0));
    }

    #[test]
    fn a_box_shares_with_each_cell_what_the_grid_says() {
        let grid = Grid::equal_area(4.0);
        let mut expected = vec![0.0; grid.cell_count()];
        for (cell, area) in grid.overlaps_with(Bounds { south: 51.2, north: 77.7, west: -33.3, east: 8.1 }) {
            expected[cell] = area / grid.area_m2(cell);
        }
        let outline = Outline::polygon(&corners(-33.3, 8.1, 51.2, 77.7));
        let found = outline.fractions_of_boxes(&grid.cells().collect::<Vec<_>>());
        assert!(found.iter().zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-10));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn triangles_have_the_area_that_greens_theorem_gives(
            west in -360.0..360.0f64,
            points in prop::array::uniform3((0.0..170.0f64, -89.0..89.0f64)),
        ) {
            let along_edge = |at: usize| {
                let (a, b) = (points[at], points[(at + 1) % 3]);
                (b.0 - a.0).to_radians() * (a.1.to_radians().cos() - b.1.to_radians().cos()) / (b.1 - a.1).to_radians()
            };
            let outline = Outline::polygon(&points.map(|(lon, lat)| [(west + lon).rem_euclid(360.0), lat]));
            assert_area(&outline, (0..3).map(along_edge).sum::<f64>().abs() * MEAN_RADIUS_M.powi(2));
        }
    }
}
