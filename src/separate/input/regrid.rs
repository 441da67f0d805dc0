//! Brings values on another grid to the cells of a domain.

use super::domain::Domain;
use crate::earth::coastline::Side;
use crate::earth::shore::prevailing_sides;
use crate::formats::cf_grid::{Axis, GridAxes};

/// Overlaps under this share of a cell's side come from coordinates stored in 32 bits.
const SLIVER: f64 = 2e-3;

/// What a missing value of the other grid means.
#[derive(Clone, Copy)]
pub enum Missing {
    Zero,
    /// It is left out of the mean, and a cell is missing if most of it is.
    Unknown,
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

    /// Takes each cell of the domain from the land's cells of the other grid alone, where it meets any.
    pub fn keep_to_land(&mut self, from: &GridAxes) {
        let sides = prevailing_sides(&self.sources.iter().map(|&cell| from.bounds(cell)).collect::<Vec<_>>());
        let total = |shares: &[(usize, f64)]| shares.iter().map(|&(_, share)| share).sum::<f64>();
        for shares in &mut self.shares {
            let mut on_land = shares.clone();
            on_land.retain(|&(source, _)| sides[source] == Side::Land);
            if !on_land.is_empty() {
                let scale = total(shares) / total(&on_land);
                *shares = on_land.into_iter().map(|(source, share)| (source, scale * share)).collect();
            }
        }
    }

    /// How many cells of the domain lie mostly outside the other grid.
    pub fn uncovered(&self) -> usize {
        self.shares.iter().filter(|shares| shares.iter().map(|(_, share)| share).sum::<f64>() < 0.499).count()
    }

    /// The mean in each cell of the domain, from the values at `sources`.
    pub fn apply(&self, values: &[f64], missing: Missing) -> impl Iterator<Item = f64> {
        self.shares.iter().map(move |shares| {
            let known = shares.iter().filter(|(source, _)| values[*source].is_finite());
            let (sum, covered) = known.fold((0.0, 0.0), |(sum, covered), &(source, share)| {
                (sum + share * values[source], covered + share)
            });
            match missing {
                Missing::Zero => sum,
                Missing::Unknown if covered < 0.499 => f64::NAN,
                Missing::Unknown => sum / covered,
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::separate::input::domain::interpolate;

    /// Two rows of four cells round the globe.
    fn globe() -> GridAxes {
        let lon = Axis::from_centres(vec![45.0, 135.0, 225.0, 315.0]);
        GridAxes { lat: Axis::from_centres(vec![10.0, 20.0]), lon }
    }

    const MAP: [f64; 8] = [1.0, 2.0, 3.0, 5.0, 11.0, f64::NAN, 13.0, 15.0];

    #[test]
    fn a_coastal_cell_takes_the_height_of_its_land() {
        // The Namib coast runs between the first column and the second.
        let lon = Axis::from_centres(vec![13.0, 16.0, 19.0, 22.0]);
        let from = GridAxes { lat: Axis::from_centres(vec![-24.0, -23.0]), lon };
        let shares = vec![vec![(0, 0.5), (1, 0.25), (2, 0.25)], vec![(0, 1.0)]];
        let mut regridder = Regridder { sources: vec![0, 1, 2], shares };
        regridder.keep_to_land(&from);
        assert_eq!(regridder.apply(&[-9.0, 2.0, 4.0], Missing::Unknown).collect::<Vec<_>>(), [3.0, -9.0]);
    }

    #[test]
    fn cells_across_the_seam_take_the_mean_of_both_sides() {
        let lon = Axis::from_centres(vec![-90.0, 0.0, 90.0]);
        let domain = Domain::whole(GridAxes { lat: Axis::from_centres(vec![20.0, 30.0]), lon });
        let regridder = Regridder::new(&globe(), &domain);
        let values: Vec<f64> = regridder.sources.iter().map(|&source| MAP[source]).collect();
        let means: Vec<f64> = regridder.apply(&values, Missing::Unknown).collect();
        assert_eq!((&means[..3], regridder.uncovered()), (&[14.0, 13.0, 11.0][..], 3));
        assert!(means[3].is_nan());
        assert_eq!(
            regridder.apply(&values, Missing::Zero).collect::<Vec<_>>(),
            [14.0, 13.0, 5.5, 0.0, 0.0, 0.0]
        );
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
