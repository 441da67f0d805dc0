//! Learns a process model from a series of daily fields.
//!
//! A series is seldom much longer than the state, so its sample covariances are singular or nearly so.
//! Both are shrunk, by one weight, towards those of independent coefficients. The joint covariance of two
//! successive days is then definite, which makes Q definite and, by Lyapunov's theorem, B stable.

use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, MatRef};

use super::model::{Model, Process, factorised};
use crate::cluster::StopRequest;
use crate::earth::seasonal::{SeasonalModel, Terms};
use crate::error::{Error, Result};
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{NotPositive, add_product, add_product_lower, all_threads, mirror_lower, product};

pub const FEWEST_PAIRS: usize = 10;
/// The weights that cross-validation tries, until the score stops improving.
const SHRINKAGES: [f64; 11] = [1.0, 0.85, 0.7, 0.5, 0.35, 0.2, 0.1, 0.05, 0.02, 0.005, 0.001];
/// The last of this many equal parts of the series is held out to score the weights.
const HELD_OUT: usize = 5;
/// On the diagonal, the mean over a coefficient's degree counts as much as this many days of its own.
const POOLED_DAYS: f64 = 20.0;
/// Residuals below this share of a fit's parameters are only rounding errors.
const ROUNDING: f64 = 1e-13;

/// Daily fields, a column a day.
pub struct Series {
    /// The start of the first day, in days since 2002-01-01.
    pub start: f64,
    /// Days that are absent hold zeros.
    pub fields: Mat<f64>,
    pub is_present: Vec<bool>,
}

/// A process model, and the mean, trend and seasons about which it varies.
pub struct ProcessModel {
    pub process: Process,
    pub climatology: Climatology,
    /// The weight of the diagonal in its covariances, if it was learned in this run.
    pub shrinkage: Option<f64>,
}

/// The days that follow a day with a field and have one themselves.
pub fn pairs(is_present: &[bool]) -> Vec<usize> {
    (1..is_present.len()).filter(|&day| is_present[day] && is_present[day - 1]).collect()
}

impl Series {
    fn remove_climatology(&mut self, degrees: Degrees) -> Result<Climatology> {
        let days: Vec<usize> = (0..self.is_present.len()).filter(|&day| self.is_present[day]).collect();
        let times: Vec<f64> = days.iter().map(|&day| self.start + day as f64 + 0.5).collect();
        let model = SeasonalModel::new(&times, Terms::SemiAnnual);
        if model.terms() < Terms::Annual {
            tracing::warn!("the model series is too short to fit seasons to: only its trend is removed");
        }
        let mut terms = Vec::with_capacity(degrees.count());
        for degree in degrees.min..=degrees.max {
            let mut varies = false;
            for row in degrees.range_of(degree) {
                let values: Vec<f64> = days.iter().map(|&day| self.fields[(row, day)]).collect();
                let fit = model.fit(&values);
                varies |=
                    fit.residual_rms > ROUNDING * fit.parameters.iter().map(|term| term.abs()).sum::<f64>();
                for (epoch, &day) in days.iter().enumerate() {
                    self.fields[(row, day)] -= model.predict(&fit.parameters, epoch);
                }
                terms.push(fit.parameters);
            }
            if !varies {
                return Err(Error::input(format!(
                    "degree {degree} does not vary, apart from a trend and seasons"
                )));
            }
        }
        let epoch = times.iter().sum::<f64>() / times.len() as f64;
        Ok(Climatology { epoch, fitted_days: Some(self.is_present.len() as f64), terms })
    }
}

/// Without a `shrinkage`, takes the one that best predicts the end of the series from the rest.
pub fn learn(
    mut series: Series,
    degrees: Degrees,
    model: Model,
    shrinkage: Option<f64>,
    stop: &StopRequest,
) -> Result<ProcessModel> {
    let climatology = series.remove_climatology(degrees)?;
    let shrinkage = match shrinkage {
        Some(shrinkage) => shrinkage,
        None => cross_validate(&series, degrees, model, stop)?,
    };
    let singular = |NotPositive { pivot }| {
        let harmonic = degrees.harmonic(pivot);
        Error::input(format!("its covariance is singular at {harmonic}: raise process.shrinkage"))
    };
    let process =
        Moments::of(&series, series.is_present.len(), degrees, model).process(shrinkage).map_err(singular)?;
    factorised(&process.noise).map_err(singular)?;
    Ok(ProcessModel { process, climatology, shrinkage: Some(shrinkage) })
}

fn cross_validate(series: &Series, degrees: Degrees, model: Model, stop: &StopRequest) -> Result<f64> {
    let pairs = pairs(&series.is_present);
    let held_out = &pairs[pairs.len() - pairs.len() / HELD_OUT..];
    let moments = Moments::of(series, held_out[0], degrees, model);
    let [today, yesterday] = [0, 1].map(|lag| {
        Mat::from_fn(degrees.count(), held_out.len(), |row, k| series.fields[(row, held_out[k] - lag)])
    });
    let mut best = (f64::INFINITY, SHRINKAGES[0]);
    for shrinkage in SHRINKAGES {
        stop.check()?;
        match moments.process(shrinkage).and_then(|process| misfit(&process, &today, &yesterday)) {
            Ok(misfit) if misfit < best.0 => best = (misfit, shrinkage),
            _ => break,
        }
    }
    Ok(best.1)
}

/// Twice the negative log-likelihood of one day given the day before, less a constant.
fn misfit(process: &Process, today: &Mat<f64>, yesterday: &Mat<f64>) -> Result<f64, NotPositive> {
    let factor = factorised(&process.noise)?;
    let mut errors = today.clone();
    add_product(errors.as_mut(), -1.0, process.transition.as_ref(), yesterday.as_ref(), all_threads());
    solve_lower_triangular_in_place(factor.as_ref(), errors.as_mut(), all_threads());
    let log_determinant: f64 = (0..factor.nrows()).map(|index| 2.0 * factor[(index, index)].ln()).sum();
    Ok(log_determinant + errors.squared_norm_l2() / errors.ncols() as f64)
}

/// A sample covariance and the diagonal towards which it is shrunk.
struct Moment {
    sample: Mat<f64>,
    target: Vec<f64>,
}

impl Moment {
    fn new(sample: Mat<f64>, days: usize, degrees: Degrees) -> Self {
        let own_weight = days as f64 / (days as f64 + POOLED_DAYS);
        let mut target = Vec::with_capacity(degrees.count());
        for rows in (degrees.min..=degrees.max).map(|degree| degrees.range_of(degree)) {
            let pooled = rows.clone().map(|row| sample[(row, row)]).sum::<f64>() / rows.len() as f64;
            target.extend(rows.map(|row| pooled + own_weight * (sample[(row, row)] - pooled)));
        }
        Self { sample, target }
    }

    /// The covariance of `count` fields, which `fields` holds among columns of zeros.
    fn covariance(fields: MatRef<f64>, count: usize, degrees: Degrees) -> Self {
        let mut sample = Mat::zeros(fields.nrows(), fields.nrows());
        add_product_lower(sample.as_mut(), 1.0 / count as f64, fields, fields.transpose(), all_threads());
        mirror_lower(sample.as_mut());
        Self::new(sample, count, degrees)
    }

    fn shrunk(&self, shrinkage: f64) -> Mat<f64> {
        let mut shrunk = &self.sample * (1.0 - shrinkage);
        self.target
            .iter()
            .enumerate()
            .for_each(|(index, target)| shrunk[(index, index)] += shrinkage * target);
        shrunk
    }
}

enum Moments {
    Autoregressive { fields: Moment, lagged: Moment },
    RandomWalk { fields: Moment, differences: Moment },
}

impl Moments {
    /// The sample covariances of the first `days` days.
    fn of(series: &Series, days: usize, degrees: Degrees, model: Model) -> Self {
        let (size, values) = (degrees.count(), series.fields.subcols(0, days));
        let count = series.is_present[..days].iter().filter(|&&is_present| is_present).count();
        let fields = Moment::covariance(values, count, degrees);
        match model {
            Model::Autoregressive => {
                // Dividing by the days, not by the pairs, keeps the joint covariance semi-definite.
                let mut sample = Mat::zeros(size, size);
                let (today, yesterday) = (values.subcols(1, days - 1), values.subcols(0, days - 1));
                product(sample.as_mut(), today, yesterday.transpose(), all_threads());
                sample *= 1.0 / count as f64;
                Self::Autoregressive { fields, lagged: Moment::new(sample, count, degrees) }
            }
            Model::RandomWalk => {
                let pairs = pairs(&series.is_present[..days]);
                let steps = Mat::from_fn(size, pairs.len(), |row, k| {
                    values[(row, pairs[k])] - values[(row, pairs[k] - 1)]
                });
                Self::RandomWalk {
                    fields,
                    differences: Moment::covariance(steps.as_ref(), pairs.len(), degrees),
                }
            }
        }
    }

    fn process(&self, shrinkage: f64) -> Result<Process, NotPositive> {
        match self {
            Self::Autoregressive { fields, lagged } => {
                Process::autoregressive(fields.shrunk(shrinkage), lagged.shrunk(shrinkage).as_ref())
            }
            Self::RandomWalk { fields, differences } => {
                Ok(Process::random_walk(differences.shrunk(shrinkage), fields.shrunk(shrinkage)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::testing::positive_definite;

    /// Each coefficient follows its own past and, one way only, its neighbour's.
    fn known(size: usize) -> Process {
        let weight =
            |row: usize, column: usize| [0.6, 0.3].get(row.wrapping_sub(column)).copied().unwrap_or(0.0);
        let noise = positive_definite(size, 4);
        Process { transition: Mat::from_fn(size, size, weight), initial: noise.clone(), noise }
    }

    fn learn(series: Series, degrees: Degrees, model: Model, shrinkage: Option<f64>) -> Result<ProcessModel> {
        super::learn(series, degrees, model, shrinkage, &StopRequest::default())
    }

    fn series(process: &Process, days: usize) -> Series {
        Series {
            start: 100.0,
            fields: process.draw(days, 1, "test", &StopRequest::default()).unwrap(),
            is_present: vec![true; days],
        }
    }

    #[test]
    fn a_long_series_gives_back_its_model_and_its_seasons() {
        let (degrees, truth) = (Degrees { min: 2, max: 2 }, known(5));
        let seasons = Climatology {
            epoch: 100.0 + 10_000.0,
            fitted_days: None,
            terms: vec![[500.0, 3.0, 40.0, -20.0, 5.0, 9.0]; 5],
        };
        let mut series = series(&truth, 20_000);
        for day in 0..20_000 {
            let cycle = seasons.at(100.5 + day as f64);
            (0..5).for_each(|row| series.fields[(row, day)] += cycle[row]);
        }
        let learned = learn(series, degrees, Model::Autoregressive, None).unwrap();
        assert!(learned.shrinkage.unwrap() <= 0.05, "{:?}", learned.shrinkage);
        assert!((&learned.process.transition - &truth.transition).norm_max() < 0.04);
        assert!((&learned.process.noise - &truth.noise).norm_max() < 0.1);
        let errors =
            learned.climatology.at(777.0).into_iter().zip(seasons.at(777.0)).map(|(a, b)| (a - b).abs());
        assert!(errors.fold(0.0, f64::max) < 0.5);
    }

    #[test]
    fn a_random_walk_takes_its_noise_from_differences_and_skips_gaps() {
        let truth = Process::random_walk(positive_definite(5, 4), positive_definite(5, 5));
        let mut series = series(&truth, 10_000);
        for day in (5..10_000).step_by(9) {
            series.is_present[day] = false;
            series.fields.col_mut(day).fill(0.0);
        }
        let learned = learn(series, Degrees { min: 2, max: 2 }, Model::RandomWalk, None).unwrap();
        assert_eq!(learned.process.model(), Model::RandomWalk);
        assert!((&learned.process.noise - &truth.noise).norm_max() < 0.15);
    }

    #[test]
    fn a_series_shorter_than_the_state_gives_a_stable_stationary_model() {
        let degrees = Degrees { min: 2, max: 8 };
        for shrinkage in [None, Some(0.001)] {
            let series = series(&known(degrees.count()), FEWEST_PAIRS + 1);
            let process = learn(series, degrees, Model::Autoregressive, shrinkage).unwrap().process;
            assert_eq!(process.instability(), None);
            let next =
                &process.transition * &process.initial * process.transition.transpose() + &process.noise;
            assert!((next - &process.initial).norm_max() < 1e-9);
        }
        let unshrunk = learn(series(&known(degrees.count()), 30), degrees, Model::Autoregressive, Some(0.0));
        assert!(unshrunk.err().unwrap().message.contains("raise process.shrinkage"));
    }

    #[test]
    fn a_degree_that_never_changes_is_named() {
        let degrees = Degrees { min: 2, max: 3 };
        let mut series = series(&known(12), 50);
        series.fields.subrows_mut(5, 7).fill(4e-4);
        let error = learn(series, degrees, Model::Autoregressive, None).err().unwrap();
        assert!(error.message.contains("degree 3 does not vary"), "{error}");
    }
}
