//! Random water on land and at sea, which changes over hours, days and months.

use crate::earth::grid::Grid;
use crate::earth::time::Date;
use crate::earth::transform::CellTransform;
use crate::earth::{coastline, love};
use crate::linalg::dense::{add_scaled, dot};
use crate::linalg::random;
use crate::orbit::field_series::FieldSeries;

/// Independent random patterns at even steps in time, with straight lines between them. So any day can be made alone.
struct Layer {
    is_on_land: bool,
    rms_cm: f64,
    /// The variance of a coefficient of degree n goes as (1 + (n / corner)²)⁻².
    corner_degree: f64,
    step_days: f64,
}

const LAYERS: [Layer; 4] = [
    Layer { is_on_land: true, rms_cm: 8.0, corner_degree: 10.0, step_days: 60.0 },
    Layer { is_on_land: true, rms_cm: 3.0, corner_degree: 15.0, step_days: 7.0 },
    Layer { is_on_land: false, rms_cm: 1.2, corner_degree: 8.0, step_days: 10.0 },
    // This stands for the errors of the models of tides and of the weather at sea.
    Layer { is_on_land: false, rms_cm: 0.6, corner_degree: 8.0, step_days: 0.25 },
];
const FIELDS_PER_DAY: usize = 4;

pub struct Water {
    seed: u64,
    factor: f64,
    transform: CellTransform,
    /// For each cell of an equal-area grid.
    land: Vec<f64>,
}

impl Water {
    pub fn new(max_degree: usize, factor: f64, seed: u64) -> Self {
        let grid = Grid::equal_area((90.0 / max_degree as f64).clamp(0.5, 3.0));
        Self {
            seed,
            factor,
            transform: CellTransform::new(&grid, max_degree),
            land: coastline::land_fraction(&grid),
        }
    }

    pub fn during(&self, date: Date) -> FieldSeries {
        let times = Vec::from_iter(
            (0..=FIELDS_PER_DAY).map(|step| date.days() + step as f64 / FIELDS_PER_DAY as f64),
        );
        FieldSeries::new(times.clone(), times.into_iter().map(|time| self.stokes_at(time)).collect())
    }

    fn stokes_at(&self, time: f64) -> Vec<f64> {
        let [on_land, at_sea] =
            [true, false].map(|side| self.transform.cell_means(&self.pattern(side, time)));
        let mut cells = Vec::from_iter(
            self.land.iter().zip(on_land).zip(at_sea).map(|((land, a), b)| land * a + (1.0 - land) * b),
        );
        // What the land gains the sea loses.
        let sea = Vec::from_iter(self.land.iter().map(|land| 1.0 - land));
        let surplus = dot(&cells, &vec![1.0; cells.len()]) / sea.iter().sum::<f64>();
        add_scaled(&mut cells, -surplus, &sea);
        let stokes = |(index, water): (usize, f64)| self.factor * water * love::stokes_per_cm(index.isqrt());
        self.transform.analyse(&cells).into_iter().enumerate().map(stokes).collect()
    }

    /// The coefficients, in cm, of the layers of one side, as if they covered the globe.
    fn pattern(&self, is_on_land: bool, time: f64) -> Vec<f64> {
        let mut sum = vec![0.0; self.transform.coefficient_count()];
        for (member, layer) in (0..).zip(&LAYERS).filter(|(_, layer)| layer.is_on_land == is_on_land) {
            let steps = time / layer.step_days;
            let later = steps - steps.floor();
            for (step, weight) in (steps.floor() as i64..).zip([1.0 - later, later]) {
                let mut stream = random::stream(self.seed, "level1b water", member, step as u64);
                for (index, sum) in sum.iter_mut().enumerate() {
                    // The variances of all degrees add up to about corner².
                    let shape = layer.corner_degree + index.isqrt().pow(2) as f64 / layer.corner_degree;
                    *sum += weight * layer.rms_cm / shape * random::normal(&mut stream);
                }
            }
        }
        sum
    }
}
