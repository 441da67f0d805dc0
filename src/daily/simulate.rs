//! Simulated input: an Earth with slow water on land and fast weather that drifts east, and its observations.

use std::path::PathBuf;
use std::sync::Arc;

use faer::Mat;
use rand::seq::SliceRandom;

use super::config::Simulate;
use super::observations::days::{DailyNormals, Days, day_in};
use super::process::learn::{ProcessModel, Series};
use super::process::model::{Process, not_definite};
use crate::cluster::StopRequest;
use crate::earth::grid::Grid;
use crate::earth::harmonics::CosSin::Sin;
use crate::earth::time::{Date, Span};
use crate::earth::transform::CellTransform;
use crate::earth::{coastline, harmonics, love};
use crate::error::Result;
use crate::formats::normals::{Unknowns, write_packed};
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::{Degrees, Normals};
use crate::gravity::simulator::OrbitSimulator;
use crate::linalg::dense::{add_product_lower, add_scaled, all_threads, columns, mirror_lower};
use crate::linalg::random;

/// A random layer of water whose coefficients have variances in proportion to (1 + (n/corner)²)^−power.
struct Layer {
    rms_cm: f64,
    corner_degree: f64,
    power: f64,
    memory_days: f64,
}

const LAND: Layer = Layer { rms_cm: 5.0, corner_degree: 10.0, power: 1.5, memory_days: 30.0 };
const WEATHER: Layer = Layer { rms_cm: 3.0, corner_degree: 5.0, power: 2.0, memory_days: 3.0 };
const DRIFT_DEG_PER_DAY: f64 = 8.0;
/// The degree up to which a layer has its stated rms, whatever part of it is simulated.
const FULL_DEGREE: usize = 180;
/// Each term of the climatology is a draw of the land's layer, times this.
const CLIMATOLOGY_SCALES: [f64; 6] = [0.0, 0.2, 1.2, 1.2, 0.3, 0.3];

impl Layer {
    /// The sigmas of the Stokes coefficients.
    fn sigmas(&self, degrees: Degrees) -> Vec<f64> {
        let shape = |degree: usize| (1.0 + (degree as f64 / self.corner_degree).powi(2)).powf(-self.power);
        let total: f64 = (2..=FULL_DEGREE).map(|degree| (2 * degree + 1) as f64 * shape(degree)).sum();
        let sigma = |degree| self.rms_cm * (shape(degree) / total).sqrt() * love::stokes_per_cm(degree);
        (0..degrees.count()).map(|index| sigma(degrees.harmonic(index).degree)).collect()
    }

    fn persistence(&self) -> f64 {
        (-1.0 / self.memory_days).exp()
    }
}

/// The first-order autoregressive process with the covariances of both layers together.
pub fn earth(degrees: Degrees, epoch: f64, seed: u64) -> Result<ProcessModel> {
    let size = degrees.count();
    let land = land_root(degrees);
    let mut covariance = Mat::zeros(size, size);
    add_product_lower(covariance.as_mut(), 1.0, land.as_ref(), land.transpose(), all_threads());
    mirror_lower(covariance.as_mut());
    let mut lagged = &covariance * LAND.persistence();
    for (index, sigma) in WEATHER.sigmas(degrees).into_iter().enumerate() {
        let harmonic = degrees.harmonic(index);
        let (sin, cos) = (harmonic.order as f64 * DRIFT_DEG_PER_DAY.to_radians()).sin_cos();
        let kept = sigma * sigma * WEATHER.persistence();
        covariance[(index, index)] += sigma * sigma;
        lagged[(index, index)] += kept * cos;
        if harmonic.cos_sin == Sin {
            lagged[(index, index - 1)] += kept * sin;
            lagged[(index - 1, index)] -= kept * sin;
        }
    }
    let process = Process::autoregressive(covariance, lagged.as_ref()).map_err(|_| not_definite())?;

    let draws = random::normals(&mut random::stream(seed, "daily climatology", 0, 0), land.ncols() * 6);
    let maps = &land * columns(&draws, land.ncols());
    let terms = (0..size).map(|row| std::array::from_fn(|term| CLIMATOLOGY_SCALES[term] * maps[(row, term)]));
    let climatology = Climatology { epoch, fitted_days: None, terms: terms.collect() };
    Ok(ProcessModel { process, climatology, shrinkage: None })
}

impl Simulate {
    fn period(&self) -> Span {
        Span::new(self.start.days(), self.start.days() + self.days as f64)
    }

    /// The days of the run, with gaps at random places.
    pub fn days_with_gaps(&self, degrees: Degrees) -> Days {
        let mut has_data: Vec<bool> = (0..self.days).map(|day| day >= self.gaps).collect();
        has_data.shuffle(&mut random::stream(self.seed, "daily gaps", 0, 0));
        Days { period: self.period(), has_data, degrees }
    }

    /// What a geophysical model might give for the days before the run: another realisation than the truth.
    pub fn model_series(&self, earth: &ProcessModel, stop: &StopRequest) -> Result<Series> {
        let period = Span::new(self.start.days() - self.series_days as f64, self.start.days());
        let fields = self.realisation(earth, period, "daily model series", stop)?;
        Ok(Series { start: period.start, fields, is_present: vec![true; self.series_days] })
    }

    /// The fields that the satellites observe, with a column a day.
    pub fn draw_truth(&self, model: &ProcessModel, stop: &StopRequest) -> Result<Mat<f64>> {
        self.realisation(model, self.period(), "daily truth", stop)
    }

    fn realisation(
        &self,
        model: &ProcessModel,
        period: Span,
        purpose: &str,
        stop: &StopRequest,
    ) -> Result<Mat<f64>> {
        let mut fields = model.process.draw(period.length() as usize, self.seed, purpose, stop)?;
        for day in 0..fields.ncols() {
            add_scaled(fields.col_as_slice_mut(day), 1.0, &model.climatology.at(day_in(period, day).mid()));
        }
        Ok(fields)
    }
}

/// The equations of simulated satellites, which are made again whenever a day is asked for.
pub struct SimulatedNormals {
    pub simulator: OrbitSimulator,
    pub period: Span,
    pub truth: Arc<Mat<f64>>,
    pub seed: u64,
    /// A folder that gets a copy of each day's equations.
    pub save_to: Option<PathBuf>,
}

impl DailyNormals for SimulatedNormals {
    fn read(&self, day: usize) -> Result<Normals> {
        let mut noise = random::stream(self.seed, "daily observation noise", 0, day as u64);
        Ok(self.simulator.normals(day_in(self.period, day), self.truth.col_as_slice(day), &mut noise))
    }

    fn needs_first_pass(&self) -> bool {
        self.save_to.is_some()
    }

    fn on_first_pass(&self, normals: &Normals) -> Result<()> {
        let Some(folder) = &self.save_to else { return Ok(()) };
        write_packed(
            &folder.join(format!("simulated_{}.h5", Date::from_days(normals.span.start))),
            normals,
            Unknowns::Coefficients,
        )
    }
}

/// A square root of the land's covariance: white noise on the land cells, smoothed to the layer's spectrum.
fn land_root(degrees: Degrees) -> Mat<f64> {
    let grid = Grid::equal_area((180.0 / degrees.max as f64).clamp(1.0, 10.0));
    let transform = CellTransform::new(&grid, degrees.max);
    let (fractions, sigmas) = (coastline::land_fraction(&grid), LAND.sigmas(degrees));
    let land: Vec<usize> = (0..fractions.len()).filter(|&cell| fractions[cell] > 0.0).collect();
    let mut root = Mat::zeros(degrees.count(), land.len());
    for degree in degrees.min..=degrees.max {
        let (rows, count) = (degrees.range_of(degree), harmonics::count(degrees.max));
        let mut units = vec![0.0; rows.len() * count];
        rows.clone().enumerate().for_each(|(field, row)| units[field * count + degrees.offset() + row] = 1.0);
        for (row, means) in rows.zip(transform.cell_means(&units).chunks(fractions.len())) {
            for (column, &cell) in land.iter().enumerate() {
                root[(row, column)] =
                    sigmas[row] * means[cell] * (fractions[cell] / fractions.len() as f64).sqrt();
            }
        }
    }
    root
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::CosSin::Cos;

    #[test]
    fn draws_have_the_stationary_covariance_and_drift_east() {
        let degrees = Degrees { min: 2, max: 4 };
        let process = earth(degrees, 0.0, 1).unwrap().process;
        assert_eq!(process.instability(), None);
        let days = 40_000;
        let fields = process.draw(days, 1, "test", &StopRequest::default()).unwrap();
        let sample = &fields * fields.transpose() * (1.0 / days as f64);
        assert!((sample - &process.initial).norm_l2() < 0.1 * process.initial.norm_l2());
        // A crest at longitude 0 is a positive C, and once it has moved east it has a positive S.
        let (cosine, sine) = (degrees.index(3, 3, Cos), degrees.index(3, 3, Sin));
        let turn: f64 = (1..days)
            .map(|day| {
                fields[(sine, day)] * fields[(cosine, day - 1)]
                    - fields[(cosine, day)] * fields[(sine, day - 1)]
            })
            .sum();
        assert!(turn / days as f64 > 0.1 * process.initial[(sine, sine)]);
    }
}
