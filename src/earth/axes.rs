//! The axes of any grid of latitudes and longitudes, as a file may bring it.

use std::ops::Range;

use super::grid::Bounds;
use super::surface::Surface;

/// Coordinates closer than this many degrees are the same: files often hold them in 32 bits.
pub const SAME_DEGREES: f64 = 1e-4;

/// One coordinate in degrees, rising.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub centres: Vec<f64>,
    /// The lower and upper edge of each cell.
    pub edges: Vec<[f64; 2]>,
}

impl Axis {
    /// Puts edges half-way between rising centres, except across a hole in the axis. A lone cell is 0.5° wide.
    pub fn from_centres(centres: Vec<f64>) -> Self {
        let gaps: Vec<f64> = centres.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let edges = (0..centres.len()).map(|i| {
            let (below, above) = (i.checked_sub(1).map(|j| gaps[j]), gaps.get(i).copied());
            let (below, above) = (below.or(above).unwrap_or(0.5), above.or(below).unwrap_or(0.5));
            let reach = |gap: f64, other: f64| if gap > 4.0 * other { other / 2.0 } else { gap / 2.0 };
            [centres[i] - reach(below, above), centres[i] + reach(above, below)]
        });
        Self { edges: edges.collect(), centres }
    }

    pub fn len(&self) -> usize {
        self.centres.len()
    }

    /// The lower edge of the first cell and the upper edge of the last.
    pub fn extent(&self) -> [f64; 2] {
        [self.edges[0][0], self.edges[self.len() - 1][1]]
    }

    fn find(&self, degrees: f64) -> Option<usize> {
        let index = self.edges.partition_point(|edge| edge[1] <= degrees).min(self.len() - 1);
        let [lower, upper] = self.edges[index];
        (degrees >= lower - SAME_DEGREES && degrees <= upper + SAME_DEGREES).then_some(index)
    }

    fn matches(&self, other: &Self) -> bool {
        self.len() == other.len()
            && self.centres.iter().zip(&other.centres).all(|(a, b)| (a - b).abs() <= SAME_DEGREES)
    }
}

/// Cells are numbered by rows from the south-west. Longitudes keep the file's convention.
#[derive(Clone, Debug, PartialEq)]
pub struct GridAxes {
    pub lat: Axis,
    pub lon: Axis,
}

/// A block of rows and columns.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

impl Window {
    pub fn cells(&self) -> usize {
        self.rows.len() * self.columns.len()
    }
}

impl GridAxes {
    pub fn cells(&self) -> usize {
        self.lat.len() * self.lon.len()
    }

    pub fn bounds(&self, cell: usize) -> Bounds {
        let ([south, north], [west, east]) =
            (self.lat.edges[cell / self.lon.len()], self.lon.edges[cell % self.lon.len()]);
        Bounds { south, north, west, east }
    }

    pub fn whole(&self) -> Window {
        Window { rows: 0..self.lat.len(), columns: 0..self.lon.len() }
    }

    /// Latitude and longitude of a cell's centre.
    pub fn centre(&self, cell: usize) -> (f64, f64) {
        (self.lat.centres[cell / self.lon.len()], self.lon.centres[cell % self.lon.len()])
    }

    /// The cell's area on the unit sphere.
    pub fn solid_angle(&self, cell: usize) -> f64 {
        let [south, north] = self.lat.edges[cell / self.lon.len()];
        let [west, east] = self.lon.edges[cell % self.lon.len()];
        (north.to_radians().sin() - south.to_radians().sin()) * (east - west).to_radians()
    }

    /// The cell that holds a point, whose longitude may follow any convention.
    pub fn cell_at(&self, lat: f64, lon: f64) -> Option<usize> {
        let west = self.lon.extent()[0] - SAME_DEGREES;
        let turns = ((lon - west) / 360.0).floor();
        Some(self.lat.find(lat)? * self.lon.len() + self.lon.find(lon - 360.0 * turns)?)
    }

    /// The cells that a surface meets, rising, each with the m² that it covers. It goes row by row, so that a small
    /// region of a very fine grid needs little memory.
    pub fn covered_by(&self, surface: &dyn Surface) -> Vec<(usize, f64)> {
        let mut covered = Vec::new();
        for (row, &[south, north]) in self.lat.edges.iter().enumerate() {
            let band = surface.band(south, north);
            if band.fraction(0.0, 360.0) == 0.0 {
                continue;
            }
            for (cell, &[west, east]) in (row * self.lon.len()..).zip(&self.lon.edges) {
                let fraction = band.fraction(west, east);
                if fraction > 0.0 {
                    covered.push((cell, fraction * self.bounds(cell).area_m2()));
                }
            }
        }
        covered
    }

    /// The smallest window that holds all of `cells`.
    pub fn window_around(&self, cells: &[usize]) -> Window {
        let span = |index: &dyn Fn(&usize) -> usize| {
            cells.iter().map(index).min().unwrap_or(0)
                ..cells.iter().map(index).max().map_or(0, |last| last + 1)
        };
        Window { rows: span(&|cell| cell / self.lon.len()), columns: span(&|cell| cell % self.lon.len()) }
    }

    pub fn matches(&self, other: &Self) -> bool {
        self.lat.matches(&other.lat) && self.lon.matches(&other.lon)
    }
}

impl std::fmt::Display for GridAxes {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let ([south, north], [west, east]) = (self.lat.extent(), self.lon.extent());
        let (rows, columns) = (self.lat.len(), self.lon.len());
        write!(
            formatter,
            "{rows} x {columns} cells, latitude {south:.2} to {north:.2}, longitude {west:.2} to {east:.2}"
        )
    }
}
