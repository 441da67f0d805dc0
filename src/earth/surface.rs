//! Parts of the sphere, and how much of each cell they cover.
//!
//! A part is described by the arcs that it cuts from each parallel. Unions and intersections are then
//! one-dimensional, and areas follow by integrating over latitude.

use super::grid::{Bounds, Grid};

/// Areas are summed over slabs of latitude no taller than this, in degrees. Each is sampled on one parallel.
const SLAB_DEG: f64 = 0.05;

/// Disjoint ranges of longitude within 0 to 360, from west to east.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Arcs(Vec<(f64, f64)>);

impl Arcs {
    /// Where the weights of the ranges `(west, east, weight)` add up to `least` or more, for `least > 0`.
    /// A range may lie at any longitude.
    pub fn where_sum_reaches(least: i32, ranges: impl IntoIterator<Item = (f64, f64, i32)>) -> Self {
        let mut steps = Vec::new();
        for (west, east, weight) in ranges {
            let turns = 360.0 * (west / 360.0).floor();
            let (west, east) = (west - turns, (east - turns).min(west - turns + 360.0));
            steps.extend([(west, weight), (east.min(360.0), -weight)]);
            if east > 360.0 {
                steps.extend([(0.0, weight), (east - 360.0, -weight)]);
            }
        }
        steps.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut arcs: Vec<(f64, f64)> = Vec::new();
        let mut sum = 0;
        for pair in steps.windows(2) {
            let (west, east) = (pair[0].0, pair[1].0);
            sum += pair[0].1;
            if sum >= least && east > west {
                match arcs.last_mut() {
                    Some(last) if last.1 == west => last.1 = east,
                    _ => arcs.push((west, east)),
                }
            }
        }
        Self(arcs)
    }

    pub fn whole() -> Self {
        Self(vec![(0.0, 360.0)])
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, lon_deg: f64) -> bool {
        let lon = lon_deg.rem_euclid(360.0);
        self.0.iter().any(|&(west, east)| west <= lon && lon < east)
    }

    pub fn union(&self, other: &Self) -> Self {
        Self::where_sum_reaches(1, self.weighted(1).chain(other.weighted(1)))
    }

    pub fn intersection(&self, other: &Self) -> Self {
        Self::where_sum_reaches(2, self.weighted(1).chain(other.weighted(1)))
    }

    pub fn without(&self, other: &Self) -> Self {
        Self::where_sum_reaches(1, self.weighted(1).chain(other.weighted(-1)))
    }

    fn weighted(&self, weight: i32) -> impl Iterator<Item = (f64, f64, i32)> + '_ {
        self.0.iter().map(move |&(west, east)| (west, east, weight))
    }
}

/// A part of the sphere.
pub trait Surface {
    /// What lies inside along one parallel.
    fn arcs(&self, lat_deg: f64) -> Arcs;

    /// Rising latitudes at which the arcs bend or jump. Listing them makes areas exact.
    fn corner_latitudes(&self) -> &[f64] {
        &[]
    }

    fn band(&self, south_deg: f64, north_deg: f64) -> Band {
        let slabs = slabs(south_deg, north_deg, self.corner_latitudes());
        Band::new(slabs.iter().map(|slab| (slab.share, self.arcs(slab.lat_deg))))
    }

    /// The share of each cell's area that lies inside.
    fn fractions(&self, grid: &Grid) -> Vec<f64> {
        grid.rings
            .iter()
            .flat_map(|ring| self.band(ring.south_deg, ring.north_deg).fractions(ring.cells))
            .collect()
    }

    /// The same for any boxes. It is fastest when those of one row follow each other.
    fn fractions_of_boxes(&self, boxes: &[Bounds]) -> Vec<f64> {
        let mut fractions = Vec::with_capacity(boxes.len());
        for row in boxes.chunk_by(|a, b| a.south == b.south && a.north == b.north) {
            let band = self.band(row[0].south, row[0].north);
            fractions.extend(row.iter().map(|cell| band.fraction(cell.west, cell.east)));
        }
        fractions
    }

    fn area_m2(&self) -> f64 {
        let globe = Bounds { south: -90.0, north: 90.0, west: 0.0, east: 360.0 };
        self.band(globe.south, globe.north).degrees_west_of(360.0) / 360.0 * globe.area_m2()
    }
}

/// A thin strip of a band.
pub struct Slab {
    /// The latitude of its centroid, at which a width that is linear in latitude takes its mean.
    pub lat_deg: f64,
    /// Its share of the band's area.
    pub share: f64,
}

pub fn slabs(south_deg: f64, north_deg: f64, corners: &[f64]) -> Vec<Slab> {
    let count = ((north_deg - south_deg) / SLAB_DEG).ceil().max(1.0) as usize;
    let mut edges: Vec<f64> =
        (0..=count).map(|k| south_deg + (north_deg - south_deg) * k as f64 / count as f64).collect();
    let inside = &corners[corners.partition_point(|&lat| lat <= south_deg)..];
    edges.extend(inside.iter().take_while(|&&lat| lat < north_deg));
    edges.sort_unstable_by(f64::total_cmp);
    let height = |south: f64, north: f64| north.to_radians().sin() - south.to_radians().sin();
    let slab = |pair: &[f64]| {
        let (middle, thickness) = (0.5 * (pair[0] + pair[1]), pair[1] - pair[0]);
        Slab {
            lat_deg: middle - middle.to_radians().tan() * thickness * thickness.to_radians() / 12.0,
            share: height(pair[0], pair[1]) / height(south_deg, north_deg),
        }
    };
    edges.windows(2).map(slab).filter(|slab| slab.share > 0.0).collect()
}

/// How a surface's area within a band of latitude is spread over longitude.
pub struct Band {
    knots: Vec<Knot>,
}

struct Knot {
    lon_deg: f64,
    /// The covered share of the band's height from here to the next knot.
    cover: f64,
    /// The integral of `cover` from longitude 0.
    degrees: f64,
}

impl Band {
    /// Takes each slab's share of the band and its arcs.
    pub fn new(slabs: impl IntoIterator<Item = (f64, Arcs)>) -> Self {
        let mut steps = Vec::new();
        for (share, arcs) in slabs {
            steps.extend(arcs.0.iter().flat_map(|&(west, east)| [(west, share), (east, -share)]));
        }
        steps.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut knots = vec![Knot { lon_deg: 0.0, cover: 0.0, degrees: 0.0 }];
        for (lon_deg, change) in steps {
            let last = &knots[knots.len() - 1];
            let degrees = last.degrees + last.cover * (lon_deg - last.lon_deg);
            knots.push(Knot { lon_deg, cover: last.cover + change, degrees });
        }
        Self { knots }
    }

    /// The covered share of the band between two meridians.
    pub fn fraction(&self, west_deg: f64, east_deg: f64) -> f64 {
        /// Rounding in the running sums must not make an empty cell count, or a full one partial.
        const ROUNDING: f64 = 1e-11;
        match (self.degrees_west_of(east_deg) - self.degrees_west_of(west_deg)) / (east_deg - west_deg) {
            full if full > 1.0 - ROUNDING => 1.0,
            part if part > ROUNDING => part,
            _ => 0.0,
        }
    }

    /// The covered share of each cell of a ring.
    pub fn fractions(&self, cells: usize) -> Vec<f64> {
        let meridian = |column: usize| 360.0 * column as f64 / cells as f64;
        (0..cells).map(|column| self.fraction(meridian(column), meridian(column + 1))).collect()
    }

    fn degrees_west_of(&self, lon_deg: f64) -> f64 {
        let turns = (lon_deg / 360.0).floor();
        let lon = lon_deg - 360.0 * turns;
        let knot = &self.knots[self.knots.partition_point(|knot| knot.lon_deg <= lon).saturating_sub(1)];
        turns * self.knots[self.knots.len() - 1].degrees + knot.degrees + knot.cover * (lon - knot.lon_deg)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arcs_combine_as_sets_across_longitude_zero() {
        let a = Arcs::where_sum_reaches(1, [(-20.0, 30.0, 1)]);
        let b = Arcs::where_sum_reaches(1, [(370.0, 400.0, 1)]);
        assert_eq!(a.union(&b).0, [(0.0, 40.0), (340.0, 360.0)]);
        assert_eq!(a.intersection(&b).0, [(10.0, 30.0)]);
        assert_eq!(a.without(&b).0, [(0.0, 10.0), (340.0, 360.0)]);
        assert!(a.contains(-5.0) && !a.contains(35.0));
    }
}
