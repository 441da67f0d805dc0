//! A process model from the prior that `geomass mascon` learnt, for users who have no model series.
//!
//! That prior is a sum of parts, each a covariance G in space times one in time. The sum of the G is Σ, and each
//! part adds ρ G to Σ_Δ, where ρ is what it keeps from one day to the next. Σ − Σ_Δ and Σ + Σ_Δ are then
//! positive definite, which makes Q definite and B stable.

use std::f64::consts::{PI, TAU};

use faer::Mat;

use super::learn::ProcessModel;
use super::model::{Model, Process};
use crate::cluster::StopRequest;
use crate::earth::constants::{DAYS_PER_YEAR, MEAN_RADIUS_M};
use crate::earth::correlation::Spectrum;
use crate::earth::grid::Grid;
use crate::earth::love;
use crate::earth::transform::CellTransform;
use crate::error::{Error, Result};
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{add_product_lower, all_threads, columns, mirror_lower};

/// A smooth part changes too little in one day to tell how far it wanders, so its ρ is matched at this lag.
const MATCHED_DAYS: f64 = 30.0;
/// The maps are averaged over cells of this many degrees, divided by the highest degree.
const CELL_TIMES_DEGREE: f64 = 90.0;
/// Fields that are on the cells at one time.
const BATCH: usize = 128;

pub struct LearntPrior {
    pub grid: Grid,
    /// The trend, the seasons, the slow part and the fast part.
    pub parts: Vec<PartMaps>,
    /// The shares of each cell that are land, ocean and ice.
    pub surfaces: [Vec<f64>; 3],
    /// The share of each cell that each body of water covers.
    pub water_bodies: Vec<Vec<f64>>,
    pub semiannual_share: f64,
    pub slow_days: f64,
    pub fast_days: f64,
    /// The usual length of the epochs from which it was learnt.
    pub epoch_days: f64,
}

pub struct PartMaps {
    /// In cm, by surface and cell.
    pub sigmas: [Vec<f64>; 3],
    pub lengths_km: [f64; 3],
    /// The sigma of the level of each body of water, in cm.
    pub levels: Vec<f64>,
}

/// What a part's G is multiplied by in Σ, and its ρ.
#[derive(Clone, Copy)]
struct InTime {
    variance: f64,
    kept: f64,
}

impl LearntPrior {
    /// For a run of so many days, which sets how much the trend can pile up.
    fn in_time(&self, days: f64) -> [InTime; 4] {
        let smooth = |variance: f64, covariance: f64| InTime {
            variance,
            kept: (covariance / variance).max(0.0).powf(MATCHED_DAYS.recip()),
        };
        let piled_up = 1.0 + (days / DAYS_PER_YEAR).powi(2) / 3.0;
        let (angle, share) = (TAU * MATCHED_DAYS / DAYS_PER_YEAR, self.semiannual_share);
        let distance = 3f64.sqrt() * MATCHED_DAYS / self.slow_days;
        // The fast part was learnt from means over epochs, which keep only this share of a day's variance.
        let (epochs, kept) = (self.epoch_days.round().max(1.0), (-self.fast_days.recip()).exp());
        let lags = 1..epochs as i32;
        let in_mean = (epochs
            + lags.map(|lag| 2.0 * (epochs - f64::from(lag)) * kept.powi(lag)).sum::<f64>())
            / epochs.powi(2);
        [
            smooth(piled_up, piled_up - 0.5 * (MATCHED_DAYS / DAYS_PER_YEAR).powi(2)),
            smooth(1.0 + share, angle.cos() + share * (2.0 * angle).cos()),
            smooth(1.0, (1.0 + distance) * (-distance).exp()),
            InTime { variance: in_mean.recip(), kept },
        ]
    }

    /// The process has no mean, trend or seasons of its own: they are among its variations.
    pub fn process_model(
        &self,
        degrees: Degrees,
        days: f64,
        model: Model,
        stop: &StopRequest,
    ) -> Result<ProcessModel> {
        let [covariance, lagged] = self.covariances(degrees, days, stop)?;
        let process = match model {
            Model::RandomWalk => Process::random_walk((&covariance - &lagged) * 2.0, covariance),
            Model::Autoregressive => {
                Process::autoregressive(covariance, lagged.as_ref()).map_err(|failed| {
                    Error::input(format!("its prior gives {} no variance", degrees.harmonic(failed.pivot)))
                })?
            }
        };
        Ok(ProcessModel { process, climatology: Climatology::none(degrees.count()), shrinkage: None })
    }

    /// Σ and Σ_Δ of the Stokes coefficients.
    fn covariances(&self, degrees: Degrees, days: f64, stop: &StopRequest) -> Result<[Mat<f64>; 2]> {
        let cells = CoarseCells::new(&self.grid, degrees);
        let size = degrees.count();
        let mut sums = [Mat::zeros(size, size), Mat::zeros(size, size)];
        let mut white_maps = [(); 2].map(|()| vec![0.0; cells.transform.cell_count()]);
        let bodies = Vec::from_iter(
            self.water_bodies.iter().map(|shares| cells.stokes(&cells.mean(|cell| shares[cell]))),
        );
        for (part, InTime { variance, kept }) in self.parts.iter().zip(self.in_time(days)) {
            let weights = [variance, variance * kept];
            let mut roots = Vec::from_iter(
                bodies
                    .iter()
                    .zip(&part.levels)
                    .flat_map(|(body, level)| body.iter().map(move |value| level * value)),
            );
            for ((shares, sigmas), &length_km) in self.surfaces.iter().zip(&part.sigmas).zip(&part.lengths_km)
            {
                stop.check()?;
                let Spectrum { smooth, white } = Spectrum::new(length_km, degrees.max);
                let amplitudes = Vec::from_iter(
                    (0..smooth.len().pow(2)).map(|index| smooth[index.isqrt()].max(0.0).sqrt()),
                );
                roots.extend(cells.times_harmonics(
                    &cells.mean(|cell| shares[cell] * sigmas[cell]),
                    0,
                    &amplitudes,
                ));
                let squares = cells.mean(|cell| shares[cell] * sigmas[cell].powi(2));
                for (map, weight) in white_maps.iter_mut().zip(weights) {
                    map.iter_mut().zip(&squares).for_each(|(sum, square)| *sum += weight * white * square);
                }
            }
            let (roots, mut gram) = (columns(&roots, size), Mat::zeros(size, size));
            add_product_lower(gram.as_mut(), 1.0, roots, roots.transpose(), all_threads());
            sums.iter_mut().zip(weights).for_each(|(sum, weight)| *sum += &gram * weight);
        }
        for (sum, map) in sums.iter_mut().zip(&white_maps) {
            stop.check()?;
            *sum += columns(&cells.times_harmonics(map, degrees.offset(), &cells.stokes_per_cm), size);
            mirror_lower(sum.as_mut());
        }
        Ok(sums)
    }
}

/// A grid that is just fine enough for the degrees of the run.
struct CoarseCells {
    degrees: Degrees,
    transform: CellTransform,
    /// For each cell, the prior's cells that it meets and their shares of it.
    overlaps: Vec<Vec<(usize, f64)>>,
    stokes_per_cm: Vec<f64>,
}

impl CoarseCells {
    fn new(fine: &Grid, degrees: Degrees) -> Self {
        let grid = Grid::equal_area((CELL_TIMES_DEGREE / degrees.max as f64).min(4.0));
        let area_m2 = 4.0 * PI * MEAN_RADIUS_M.powi(2) / grid.cell_count() as f64;
        let shares = |bounds| {
            fine.overlaps_with(bounds).into_iter().map(|(cell, shared)| (cell, shared / area_m2)).collect()
        };
        Self {
            degrees,
            transform: CellTransform::new(&grid, degrees.max),
            overlaps: grid.cells().map(shares).collect(),
            stokes_per_cm: (0..degrees.count())
                .map(|index| love::stokes_per_cm(degrees.harmonic(index).degree))
                .collect(),
        }
    }

    fn mean(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        self.overlaps.iter().map(|met| met.iter().map(|&(cell, share)| share * value(cell)).sum()).collect()
    }

    /// The Stokes coefficients of fields of heights in cm, end to end.
    fn stokes(&self, heights: &[f64]) -> Vec<f64> {
        let water = self.transform.analyse(heights);
        let fields = water.chunks_exact(self.transform.coefficient_count());
        fields
            .flat_map(|field| {
                field[self.degrees.offset()..].iter().zip(&self.stokes_per_cm).map(|(cm, factor)| cm * factor)
            })
            .collect()
    }

    /// The Stokes coefficients of `map` times each harmonic from the index `first` on, with these amplitudes.
    fn times_harmonics(&self, map: &[f64], first: usize, amplitudes: &[f64]) -> Vec<f64> {
        let count = self.transform.coefficient_count();
        let mut all = Vec::with_capacity(amplitudes.len() * self.degrees.count());
        for (batch, amplitudes) in amplitudes.chunks(BATCH).enumerate() {
            let mut harmonics = vec![0.0; amplitudes.len() * count];
            for (field, &amplitude) in amplitudes.iter().enumerate() {
                harmonics[field * count + first + batch * BATCH + field] = amplitude;
            }
            let mut heights = self.transform.cell_means(&harmonics);
            for field in heights.chunks_exact_mut(map.len()) {
                field.iter_mut().zip(map).for_each(|(height, factor)| *height *= factor);
            }
            all.extend(self.stokes(&heights));
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With one sigma everywhere, the covariance is diagonal and has the spectrum itself.
    #[test]
    fn a_uniform_prior_gives_its_spectrum_and_its_memory() {
        let (grid, degrees) = (Grid::equal_area(5.0), Degrees { min: 2, max: 10 });
        let uniform = |value: f64| vec![value; grid.cell_count()];
        let part = |sigma: f64| PartMaps {
            sigmas: [uniform(sigma), uniform(9.0), uniform(9.0)],
            lengths_km: [800.0; 3],
            levels: vec![],
        };
        let prior = LearntPrior {
            parts: vec![part(0.0), part(0.0), part(0.0), part(3.0)],
            surfaces: [uniform(1.0), uniform(0.0), uniform(0.0)],
            water_bodies: Vec::new(),
            semiannual_share: 0.1,
            slow_days: 300.0,
            fast_days: 16.0,
            epoch_days: 30.0,
            grid: grid.clone(),
        };
        let process = prior
            .process_model(degrees, 90.0, Model::Autoregressive, &StopRequest::default())
            .unwrap()
            .process;
        let shape = |degree: f64| (1.0 + (degree * 800.0 / 6371.0).powi(2)).powf(-1.5);
        let total: f64 = (0..=60).map(|degree| f64::from(2 * degree + 1) * shape(f64::from(degree))).sum();
        // The mean of an exponential process over T days has 2τ/T (1 − τ/T (1 − exp(−T/τ))) of its variance.
        let in_mean = 2.0 * 16.0 / 30.0 * (1.0 - 16.0 / 30.0 * (1.0 - (-30.0f64 / 16.0).exp()));
        for index in 0..degrees.count() {
            let degree = degrees.harmonic(index).degree;
            let level = shape(if degree <= 5 { degree as f64 } else { 7.5 }) / total;
            let expected = 9.0 / in_mean * level * love::stokes_per_cm(degree).powi(2);
            assert!(
                (process.initial[(index, index)] / expected - 1.0).abs() < 0.06,
                "{}",
                degrees.harmonic(index)
            );
        }
        let memory = Mat::<f64>::identity(degrees.count(), degrees.count()) * (-1.0f64 / 16.0).exp();
        assert!((&process.transition - memory).norm_max() < 1e-9);
    }
}
