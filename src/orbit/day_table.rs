//! Smooth functions of time, computed at few times of a day and interpolated between them.

use super::time_scales::MARGIN_S;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::error::Result;

/// A cubic through values this far apart follows a semidiurnal wave to 6e-6 of its amplitude.
const STEP_S: f64 = 900.0;
const FIRST_S: f64 = -MARGIN_S - STEP_S;
const ROWS: usize = ((SECONDS_PER_DAY - 2.0 * FIRST_S) / STEP_S) as usize + 1;

/// The weight of the value at each of `nodes` in the polynomial through them all, at `time`.
pub fn lagrange_weights(nodes: &[f64], time: f64) -> impl Iterator<Item = f64> {
    nodes.iter().map(move |own| {
        nodes.iter().filter(|other| *other != own).map(|other| (time - other) / (own - other)).product()
    })
}

pub struct DayTable<const COLUMNS: usize>(Vec<[f64; COLUMNS]>);

impl<const COLUMNS: usize> DayTable<COLUMNS> {
    /// `row` is given the seconds of the day.
    pub fn new(row: impl Fn(f64) -> Result<[f64; COLUMNS]>) -> Result<Self> {
        (0..ROWS).map(|place| row(FIRST_S + STEP_S * place as f64)).collect::<Result<_>>().map(Self)
    }

    pub fn at(&self, seconds: f64) -> [f64; COLUMNS] {
        let (rows, x) = self.around(seconds);
        let (early, late) = (x * (x - 1.0), (x - 2.0) * (x - 3.0));
        combine(
            rows,
            [(1.0 - x) * late / 6.0, x * late / 2.0, early * (3.0 - x) / 2.0, early * (x - 2.0) / 6.0],
        )
    }

    /// The change in a second.
    pub fn rate(&self, seconds: f64) -> [f64; COLUMNS] {
        let (rows, x) = self.around(seconds);
        let sixfold = [
            (12.0 - 3.0 * x) * x - 11.0,
            (9.0 * x - 30.0) * x + 18.0,
            (24.0 - 9.0 * x) * x - 9.0,
            (3.0 * x - 6.0) * x + 2.0,
        ];
        combine(rows, sixfold.map(|weight| weight / (6.0 * STEP_S)))
    }

    /// The four nearest rows, and the time in steps from the first of them.
    fn around(&self, seconds: f64) -> (&[[f64; COLUMNS]], f64) {
        let steps = (seconds - FIRST_S) / STEP_S;
        let first = ((steps - 1.0) as usize).min(ROWS - 4);
        (&self.0[first..first + 4], steps - first as f64)
    }
}

/// The sum of the rows, each times its weight.
pub fn combine<const COLUMNS: usize>(
    rows: &[[f64; COLUMNS]],
    weights: impl IntoIterator<Item = f64>,
) -> [f64; COLUMNS] {
    let mut sums = [0.0; COLUMNS];
    for (row, weight) in rows.iter().zip(weights) {
        for column in 0..COLUMNS {
            sums[column] += weight * row[column];
        }
    }
    sums
}
