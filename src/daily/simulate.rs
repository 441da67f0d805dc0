//! A simulated Earth: slow water on land, and fast weather that drifts east over all of it.

use faer::{Mat, Par};
use rand::seq::SliceRandom;

use super::calendar::day_in;
use super::process::learn::Series;
use super::process::{Process, factorised};
use crate::cluster::signals;
use crate::earth::grid::Grid;
use crate::earth::time::Span;
use crate::earth::transform::CellTransform;
use crate::earth::{coastline, harmonics, love};
use crate::error::{Error, Result};
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{
    add_product, add_product_lower, add_scaled, all_threads, columns, lower_product, mirror_lower,
};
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

pub struct Earth {
    pub process: Process,
    pub climatology: Climatology,
}

impl Earth {
    /// The first-order autoregressive process with the covariances of both layers together.
    pub fn new(degrees: Degrees, epoch: f64, seed: u64) -> Result<Self> {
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
            if harmonic.sine {
                lagged[(index, index - 1)] += kept * sin;
                lagged[(index - 1, index)] -= kept * sin;
            }
        }
        let process = Process::autoregressive(covariance, lagged.as_ref()).map_err(|_| not_definite())?;

        let draws = random::normals(&mut random::stream(seed, "daily climatology", 0, 0), land.ncols() * 6);
        let maps = &land * columns(&draws, land.ncols());
        let terms =
            (0..size).map(|row| std::array::from_fn(|term| CLIMATOLOGY_SCALES[term] * maps[(row, term)]));
        Ok(Self { process, climatology: Climatology { epoch, fitted_days: None, terms: terms.collect() } })
    }

    /// What a model of this Earth might give for the `days` before `end`: a realisation of its own.
    pub fn series(&self, end: f64, days: usize, seed: u64) -> Result<Series> {
        let period = Span::new(end - days as f64, end);
        let fields = realisation(&self.process, &self.climatology, period, seed, "daily model series")?;
        Ok(Series { start: period.start, fields, is_present: vec![true; days] })
    }
}

/// Fields with a column a day. Each `purpose` gives others.
pub fn realisation(
    process: &Process,
    climatology: &Climatology,
    period: Span,
    seed: u64,
    purpose: &str,
) -> Result<Mat<f64>> {
    let mut fields = draw(process, period.length() as usize, seed, purpose)?;
    for day in 0..fields.ncols() {
        add_scaled(fields.col_as_slice_mut(day), 1.0, &climatology.at(day_in(period, day).mid()));
    }
    Ok(fields)
}

/// All days but `gaps` of them, chosen at random.
pub fn days_with_data(days: usize, gaps: usize, seed: u64) -> Vec<bool> {
    let mut has_data: Vec<bool> = (0..days).map(|day| day >= gaps).collect();
    has_data.shuffle(&mut random::stream(seed, "daily gaps", 0, 0));
    has_data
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

/// Runs a process model with random noise, a column a day.
pub fn draw(process: &Process, days: usize, seed: u64, purpose: &str) -> Result<Mat<f64>> {
    let size = process.noise.nrows();
    let white: Vec<f64> = (0..days)
        .flat_map(|day| random::normals(&mut random::stream(seed, purpose, 0, day as u64), size))
        .collect();
    let mut fields = Mat::zeros(size, days);
    for (covariance, first, count) in [(&process.initial, 0, 1), (&process.noise, 1, days - 1)] {
        let factor = factorised(covariance).map_err(|_| not_definite())?;
        let white = columns(&white, size).subcols(first, count);
        lower_product(fields.subcols_mut(first, count), factor.as_ref(), white, all_threads());
    }
    for day in 1..days {
        signals::check()?;
        let (yesterday, today) = fields.subcols_mut(day - 1, 2).split_at_col_mut(1);
        add_product(today, 1.0, process.transition.as_ref(), yesterday.as_ref(), Par::Seq);
    }
    Ok(fields)
}

fn not_definite() -> Error {
    Error::other("the covariance of the simulated process is not positive definite")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_have_the_stationary_covariance_and_drift_east() {
        let degrees = Degrees { min: 2, max: 4 };
        let process = Earth::new(degrees, 0.0, 1).unwrap().process;
        assert_eq!(process.instability(), None);
        let days = 40_000;
        let fields = draw(&process, days, 1, "test").unwrap();
        let sample = &fields * fields.transpose() * (1.0 / days as f64);
        assert!((sample - &process.initial).norm_l2() < 0.1 * process.initial.norm_l2());
        // A crest at longitude 0 is a positive C, and once it has moved east it has a positive S.
        let (cosine, sine) = (degrees.index(3, 3, false), degrees.index(3, 3, true));
        let turn: f64 = (1..days)
            .map(|day| {
                fields[(sine, day)] * fields[(cosine, day - 1)]
                    - fields[(cosine, day)] * fields[(sine, day - 1)]
            })
            .sum();
        assert!(turn / days as f64 > 0.1 * process.initial[(sine, sine)]);
    }
}
