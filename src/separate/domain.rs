//! The cells that are solved for, and how values on other grids are brought to them.

use crate::earth::grid::Bounds;
use crate::formats::cf_grid::{Axis, GridAxes};

/// Overlaps under this share of a cell's side come from coordinates stored in 32 bits.
const SLIVER: f64 = 2e-3;

#[derive(Clone, Debug)]
pub struct Domain {
    pub axes: GridAxes,
    /// Those of the grid's cells that have data, in order.
    pub cells: Vec<usize>,
}

impl Domain {
    pub fn whole(axes: GridAxes) -> Self {
        Self { cells: (0..axes.cells()).collect(), axes }
    }

    /// The rows and columns whose centres lie within `bounds`, with longitudes as `bounds` counts them.
    pub fn cropped(axes: &GridAxes, [south, north, west, east]: [f64; 4]) -> Option<Self> {
        let crop = |axis: &Axis, low: f64, high: f64, shift: &dyn Fn(f64) -> f64| {
            let moved = |(&centre, edges): (&f64, &[f64; 2])| {
                (centre + shift(centre), edges.map(|edge| edge + shift(centre)))
            };
            let mut kept: Vec<_> = axis.centres.iter().zip(&axis.edges).map(moved).collect();
            kept.retain(|(centre, _)| (low..high).contains(centre));
            kept.sort_by(|a, b| a.0.total_cmp(&b.0));
            let (centres, edges) = kept.into_iter().unzip();
            Axis { centres, edges }
        };
        let lat = crop(&axes.lat, south, north, &|_| 0.0);
        let lon = crop(&axes.lon, west, east, &|lon| -360.0 * ((lon - west) / 360.0).floor());
        (lat.len() > 0 && lon.len() > 0).then(|| Self::whole(GridAxes { lat, lon }))
    }

    pub fn centres(&self) -> Vec<(f64, f64)> {
        self.cells.iter().map(|&cell| self.axes.centre(cell)).collect()
    }

    pub fn bounds(&self, index: usize) -> Bounds {
        let (cell, width) = (self.cells[index], self.axes.lon.len());
        let ([south, north], [west, east]) =
            (self.axes.lat.edges[cell / width], self.axes.lon.edges[cell % width]);
        Bounds { south, north, west, east }
    }

    /// Which of `cells` holds a point.
    pub fn index_at(&self, lat: f64, lon: f64) -> Option<usize> {
        self.cells.binary_search(&self.axes.cell_at(lat, lon)?).ok()
    }

    /// One value for each of `cells` as a map of the whole grid, with NaN elsewhere.
    pub fn map(&self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut map = vec![f64::NAN; self.axes.cells()];
        self.cells.iter().zip(values).for_each(|(&cell, value)| map[cell] = value);
        map
    }
}

/// Means over the cells of a domain, from the cells of another grid by the area that they share.
pub struct Regridder {
    /// The other grid's cells that matter, in order.
    pub sources: Vec<usize>,
    /// For each cell of the domain: places in `sources`, and the share of the cell that each covers.
    shares: Vec<Vec<(usize, f64)>>,
}

/// The share of `[low, high]` that each cell of an axis covers, in any of the `turns` round the globe.
fn shares_along(axis: &Axis, [low, high]: [f64; 2], turns: &[f64]) -> Vec<(usize, f64)> {
    let share = |[from, to]: [f64; 2]| -> f64 {
        turns
            .iter()
            .map(|turn| ((to + turn).min(high) - (from + turn).max(low)).max(0.0) / (high - low))
            .sum()
    };
    let shares = axis.edges.iter().map(|&edges| share(edges)).enumerate();
    shares
        .filter(|&(_, share)| share > SLIVER)
        .map(|(i, share)| (i, if share > 1.0 - SLIVER { 1.0 } else { share }))
        .collect()
}

impl Regridder {
    pub fn new(from: &GridAxes, to: &Domain) -> Self {
        let turns = [-720.0, -360.0, 0.0, 360.0, 720.0];
        let rows: Vec<_> =
            to.axes.lat.edges.iter().map(|&edges| shares_along(&from.lat, edges, &[0.0])).collect();
        let columns: Vec<_> =
            to.axes.lon.edges.iter().map(|&edges| shares_along(&from.lon, edges, &turns)).collect();
        let of_cell = |&cell: &usize| {
            let (rows, columns) = (&rows[cell / columns.len()], &columns[cell % columns.len()]);
            let in_row = |&(row, tall): &(usize, f64)| {
                columns.iter().map(move |&(column, wide)| (row * from.lon.len() + column, tall * wide))
            };
            rows.iter().flat_map(in_row).collect()
        };
        let mut shares: Vec<Vec<(usize, f64)>> = to.cells.iter().map(of_cell).collect();
        let mut sources: Vec<usize> = shares.iter().flatten().map(|&(source, _)| source).collect();
        sources.sort_unstable();
        sources.dedup();
        for (source, _) in shares.iter_mut().flatten() {
            *source = sources.partition_point(|other| other < source);
        }
        Self { sources, shares }
    }

    /// How many cells of the domain lie mostly outside the other grid.
    pub fn uncovered(&self) -> usize {
        self.shares.iter().filter(|shares| shares.iter().map(|(_, share)| share).sum::<f64>() < 0.499).count()
    }

    /// From values at `sources`. With `zero_elsewhere`, what is missing counts as zero; without, a cell
    /// is missing if most of it is.
    pub fn apply(&self, values: &[f64], zero_elsewhere: bool) -> impl Iterator<Item = f64> {
        self.shares.iter().map(move |shares| {
            let known = shares.iter().filter(|(source, _)| values[*source].is_finite());
            let (sum, covered) = known.fold((0.0, 0.0), |(sum, covered), &(source, share)| {
                (sum + share * values[source], covered + share)
            });
            match zero_elsewhere {
                true => sum,
                false if covered < 0.499 => f64::NAN,
                false => sum / covered,
            }
        })
    }
}

/// Bilinear between the centres around a point, of those that have a value; NaN off the grid.
pub fn interpolate(axes: &GridAxes, map: &[f64], lat: f64, lon: f64) -> f64 {
    let Some(cell) = axes.cell_at(lat, lon) else { return f64::NAN };
    let apart = |from: f64, to: f64| (to - from + 180.0).rem_euclid(360.0) - 180.0;
    let pair = |axis: &Axis, own: usize, degrees: f64| {
        let ([low, high], offset) = (axis.extent(), apart(axis.centres[own], degrees));
        let next = own as isize + if offset < 0.0 { -1 } else { 1 };
        let other = next.rem_euclid(axis.len() as isize) as usize;
        let exists = other != own && (other as isize == next || high - low > 359.9);
        let weight = if exists {
            (offset / apart(axis.centres[own], axis.centres[other])).clamp(0.0, 1.0)
        } else {
            0.0
        };
        [(own, 1.0 - weight), (other, weight)]
    };
    let (width, mut sum, mut total) = (axes.lon.len(), 0.0, 0.0);
    for (row, tall) in pair(&axes.lat, cell / width, lat) {
        for (column, wide) in pair(&axes.lon, cell % width, lon) {
            let value = map[row * width + column];
            if value.is_finite() {
                (sum, total) = (sum + tall * wide * value, total + tall * wide);
            }
        }
    }
    sum / total
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two rows of four cells round the globe.
    fn globe() -> GridAxes {
        let lon = Axis::from_centres(vec![45.0, 135.0, 225.0, 315.0]);
        GridAxes { lat: Axis::from_centres(vec![10.0, 20.0]), lon }
    }

    const MAP: [f64; 8] = [1.0, 2.0, 3.0, 5.0, 11.0, f64::NAN, 13.0, 15.0];

    #[test]
    fn cells_across_the_seam_take_the_mean_of_both_sides() {
        let lon = Axis::from_centres(vec![-90.0, 0.0, 90.0]);
        let domain = Domain::whole(GridAxes { lat: Axis::from_centres(vec![20.0, 30.0]), lon });
        let regridder = Regridder::new(&globe(), &domain);
        let values: Vec<f64> = regridder.sources.iter().map(|&source| MAP[source]).collect();
        let means: Vec<f64> = regridder.apply(&values, false).collect();
        assert_eq!((&means[..3], regridder.uncovered()), (&[14.0, 13.0, 11.0][..], 3));
        assert!(means[3].is_nan());
        assert_eq!(regridder.apply(&values, true).collect::<Vec<_>>(), [14.0, 13.0, 5.5, 0.0, 0.0, 0.0]);
        let cropped = Domain::cropped(&globe(), [0.0, 15.0, -100.0, 100.0]).unwrap();
        assert_eq!(cropped.centres(), [(10.0, -45.0), (10.0, 45.0)]);
    }

    #[test]
    fn interpolation_is_linear_wraps_and_steps_round_holes() {
        for (lat, lon, expected) in
            [(12.5, 270.0, 6.5), (10.0, 0.0, 3.0), (6.0, -45.0, 5.0), (20.0, 80.0, 11.0)]
        {
            assert!((interpolate(&globe(), &MAP, lat, lon) - expected).abs() < 1e-12, "{lat} {lon}");
        }
        assert!(interpolate(&globe(), &MAP, 40.0, 0.0).is_nan());
    }
}
