//! The smoother against a textbook filter and RTS pass, and against one dense solve of all days.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat, Side};

use super::dynamics::Dynamics;
use super::elimination::Information;
use super::estimates::Estimate;
use super::rounds::Smoother;
use super::schedule::{Method, Schedule, Task};
use super::time_block::Observations;
use crate::cluster::Cluster;
use crate::daily::process::model::{Model, Process};
use crate::error::{Error, ErrorKind, Result};
use crate::gravity::normals::Degrees;
use crate::linalg::dense::columns;
use crate::linalg::dense::testing::positive_definite;
use crate::linalg::random;
use crate::linalg::tiled::Precision;

/// The size of real coefficients, so that nothing may lean on numbers being near 1.
pub const SIGNAL: f64 = 1e-11;

const MODELS: [Model; 2] = [Model::Autoregressive, Model::RandomWalk];

pub struct Equations(pub Vec<Option<(Mat<f64>, Col<f64>)>>);

impl Observations for Equations {
    fn of_day(&self, day: usize) -> Result<Option<Information>> {
        Ok(self.0[day].as_ref().map(|(matrix, vector)| {
            let mut information = Information::centred(matrix.as_ref());
            information.vector_mut().iter_mut().zip(vector.iter()).for_each(|(value, term)| *value = *term);
            information
        }))
    }

    fn not_definite(&self, day: usize, pivot: usize) -> Error {
        Error::input(format!("day {day}, pivot {pivot}"))
    }
}

fn random_matrix(rows: usize, count: usize, seed: usize) -> Mat<f64> {
    columns(&random::normals(&mut random::stream(seed as u64, "test", 0, 0), rows * count), rows).to_owned()
}

/// No day determines its own field: each has half as many observations as unknowns.
pub fn observe(size: usize, days: usize, is_gap: impl Fn(usize) -> bool) -> Equations {
    let equations = |day| {
        let design = random_matrix(size / 2, size, day) * SIGNAL.recip();
        let observed = random_matrix(size / 2, 1, 100_000 + day);
        (design.transpose() * &design, design.transpose() * observed.col(0))
    };
    Equations((0..days).map(|day| (!is_gap(day)).then(|| equations(day))).collect())
}

pub fn process(size: usize, model: Model) -> Process {
    let transition = match model {
        Model::RandomWalk => Mat::identity(size, size),
        Model::Autoregressive => {
            Mat::<f64>::identity(size, size) * 0.5
                + random_matrix(size, size, 77) * (0.3 / (size as f64).sqrt())
        }
    };
    let noise = positive_definite(size, 1) * (0.1 * SIGNAL * SIGNAL);
    Process { transition, noise, initial: positive_definite(size, 2) * (SIGNAL * SIGNAL) }
}

fn dynamics(process: &Process, precision: Precision) -> Dynamics<'_> {
    Dynamics::new(process, Degrees { min: 2, max: (process.noise.nrows() + 4).isqrt() - 1 }, precision)
        .unwrap()
}

fn inverse(matrix: &Mat<f64>) -> Mat<f64> {
    matrix.llt(Side::Lower).unwrap().inverse()
}

fn record(mean: &Col<f64>, covariance: &Mat<f64>) -> Vec<f64> {
    mean.iter().copied().chain((0..mean.nrows()).map(|i| covariance[(i, i)].sqrt())).collect()
}

/// The filter's and the smoother's fields and sigmas, in covariance form.
pub fn textbook(process: &Process, days: &Equations) -> [Vec<Vec<f64>>; 2] {
    let transition = &process.transition;
    let mut predicted = vec![(Col::<f64>::zeros(transition.nrows()), process.initial.clone())];
    let mut filtered = Vec::new();
    for equations in &days.0 {
        let (mut mean, mut covariance) = predicted.last().unwrap().clone();
        if let Some((matrix, vector)) = equations {
            covariance = inverse(&(inverse(&covariance) + matrix));
            mean = &mean + &covariance * (vector - matrix * &mean);
        }
        predicted
            .push((transition * &mean, transition * &covariance * transition.transpose() + &process.noise));
        filtered.push((mean, covariance));
    }
    let mut smoothed = filtered.clone();
    for day in (0..filtered.len() - 1).rev() {
        let (next, later) = (&predicted[day + 1], smoothed[day + 1].clone());
        let gain = &filtered[day].1 * transition.transpose() * inverse(&next.1);
        smoothed[day].0 += &gain * (later.0 - &next.0);
        smoothed[day].1 += &gain * (later.1 - &next.1) * gain.transpose();
    }
    [filtered, smoothed]
        .map(|states| states.iter().map(|(mean, covariance)| record(mean, covariance)).collect())
}

/// Least squares over all days at once, with the process model as pseudo-observations.
fn batch(process: &Process, days: &Equations) -> Vec<Vec<f64>> {
    let size = process.transition.nrows();
    let total = size * days.0.len();
    let (mut design, mut weights) = (Mat::<f64>::identity(total, total), Mat::<f64>::zeros(total, total));
    let (mut normal, mut right) = (Mat::<f64>::zeros(total, total), Col::<f64>::zeros(total));
    for (day, equations) in days.0.iter().enumerate() {
        let at = day * size;
        let covariance = if day == 0 { &process.initial } else { &process.noise };
        weights.submatrix_mut(at, at, size, size).copy_from(inverse(covariance));
        if day > 0 {
            design.submatrix_mut(at, at - size, size, size).copy_from(-&process.transition);
        }
        if let Some((matrix, vector)) = equations {
            normal.submatrix_mut(at, at, size, size).copy_from(matrix);
            right.subrows_mut(at, size).copy_from(vector);
        }
    }
    let covariance = inverse(&(normal + design.transpose() * weights * &design));
    let mean = &covariance * right;
    let day =
        |at| record(&mean.subrows(at, size).to_owned(), &covariance.submatrix(at, at, size, size).to_owned());
    (0..total).step_by(size).map(day).collect()
}

fn task(process: &Process, days: &Equations, method: Method, sigmas: bool) -> Task {
    let has_data = days.0.iter().any(Option::is_some);
    Task {
        days: days.0.len(),
        size: process.noise.nrows(),
        method,
        sigmas,
        draws: 0,
        has_data,
        precision: Precision::Double,
    }
}

/// Runs with each number of ranks in turn, which takes an equal part of the rounds and hands on its state.
fn solve(
    schedule: &Schedule,
    process: &Process,
    days: &Equations,
    legs: &[usize],
    estimate: Estimate,
) -> Vec<f64> {
    let (scratch, dynamics) = (tempfile::tempdir().unwrap(), dynamics(process, schedule.task.precision));
    let (mut state, mut estimates) = (Vec::new(), Vec::new());
    for (leg, &ranks) in legs.iter().enumerate() {
        let mut results = Cluster::with_ranks(ranks, |cluster| {
            let mut smoother = Smoother::new(cluster, schedule.clone(), &dynamics, days, scratch.path(), 3);
            if leg > 0 {
                smoother.restore(&state[smoother.state_range()]);
            }
            let rounds = smoother.rounds();
            for round in rounds * leg / legs.len()..rounds * (leg + 1) / legs.len() {
                smoother.advance(round).unwrap();
            }
            let wanted = if leg + 1 == legs.len() { schedule.task.days } else { 0 };
            smoother.flush().unwrap();
            if wanted > 0 && schedule.task.precision == Precision::Single {
                smoother.refine(|_| Ok(())).unwrap();
            }
            (
                cluster.all_gather(&smoother.state()),
                smoother.into_estimates().gather(estimate, 0..wanted, cluster).unwrap(),
            )
        });
        (state, estimates) = results.swap_remove(0);
    }
    estimates
}

/// The tolerance of each field and sigma is a share of its own sigma.
fn assert_close(found: &[f64], expected: &[Vec<f64>], task: Task, tolerance: f64) {
    assert_eq!(found.len(), expected.len() * task.estimate_length());
    for (day, (found, expected)) in found.chunks(task.estimate_length()).zip(expected).enumerate() {
        for (index, value) in found.iter().enumerate() {
            let error = (value - expected[index]).abs() / expected[task.size + index % task.size];
            assert!(error < tolerance, "{task:?}: day {day}, value {index} is off by {error:e} sigmas");
        }
    }
}

#[test]
fn every_split_equals_the_textbook_and_the_batch_solve() {
    for model in MODELS {
        let process = process(12, model);
        let days = observe(12, 21, |day| [0, 1, 8, 10, 11, 19, 20].contains(&day));
        let [filtered, smoothed] = textbook(&process, &days);
        let batch = batch(&process, &days);
        for sigmas in [true, false] {
            for ranks in [1, 2, 3, 4, 8] {
                let run = |method, estimate| {
                    let schedule = Schedule::for_ranks(task(&process, &days, method, sigmas), ranks);
                    solve(&schedule, &process, &days, &[ranks], estimate)
                };
                let task = task(&process, &days, Method::Both, sigmas);
                assert_close(&run(Method::Smoother, Estimate::Smoothed), &batch, task, 1e-10);
                assert_close(&run(Method::Both, Estimate::Smoothed), &smoothed, task, 1e-10);
                assert_close(&run(Method::Both, Estimate::Filtered), &filtered, task, 1e-10);
                assert_close(&run(Method::Filter, Estimate::Filtered), &filtered, task, 1e-10);
            }
        }
    }
}

#[test]
fn factors_in_single_precision_are_refined_to_the_batch_solve() {
    for model in MODELS {
        let process = process(12, model);
        for count in [1, 2, 5, 21] {
            let days = observe(12, count, |day| count > 5 && [0, 1, 8, 10, 11, 19, 20].contains(&day));
            let task =
                Task { precision: Precision::Single, ..task(&process, &days, Method::Smoother, false) };
            for legs in [&[1][..], &[2], &[3], &[8], &[4, 1, 3, 2]] {
                let found =
                    solve(&Schedule::for_ranks(task, legs[0]), &process, &days, legs, Estimate::Smoothed);
                assert_close(&found, &batch(&process, &days), task, 1e-8);
            }
        }
    }
}

/// The filter's information is what is left of a difference of two terms that are 1e10 times its size.
#[test]
fn single_precision_fails_by_name_where_it_cannot_be_refined() {
    let mut process = process(5, Model::RandomWalk);
    process.noise *= 1e-9;
    let (days, dynamics) = (observe(5, 30, |_| false), dynamics(&process, Precision::Single));
    let task = Task { precision: Precision::Single, ..task(&process, &days, Method::Smoother, false) };
    let (cluster, scratch) = (Cluster::solo(), tempfile::tempdir().unwrap());
    let mut smoother =
        Smoother::new(&cluster, Schedule::for_ranks(task, 1), &dynamics, &days, scratch.path(), 30);
    let swept = (0..smoother.rounds()).try_for_each(|round| smoother.advance(round));
    assert_eq!(swept.and_then(|()| smoother.refine(|_| Ok(()))).unwrap_err().kind, ErrorKind::Input);
}

#[test]
fn a_few_days_on_more_ranks_are_solved() {
    let process = process(5, Model::Autoregressive);
    for count in 1..7 {
        let days = observe(5, count, |_| false);
        for sigmas in [true, false] {
            let task = task(&process, &days, Method::Smoother, sigmas);
            let found = solve(&Schedule::for_ranks(task, 4), &process, &days, &[4], Estimate::Smoothed);
            assert_close(&found, &batch(&process, &days), task, 1e-10);
        }
    }
}

#[test]
fn a_run_resumes_at_any_round_on_any_number_of_ranks() {
    let process = process(5, Model::Autoregressive);
    let days = observe(5, 40, |day| day % 7 == 0);
    let [filtered, smoothed] = textbook(&process, &days);
    let legs: Vec<usize> = (0..16).map(|leg| [4, 1, 3, 2, 5][leg % 5]).collect();
    for sigmas in [true, false] {
        let schedule = Schedule::with_blocks(task(&process, &days, Method::Both, sigmas), 4);
        for (estimate, expected) in [(Estimate::Smoothed, &smoothed), (Estimate::Filtered, &filtered)] {
            assert_close(&solve(&schedule, &process, &days, &legs, estimate), expected, schedule.task, 1e-10);
        }
    }
}

#[test]
fn without_data_the_process_model_runs_alone() {
    for model in MODELS {
        let process = process(12, model);
        let days = observe(12, 200, |_| true);
        let schedule = Schedule::for_ranks(task(&process, &days, Method::Smoother, true), 2);
        let found = solve(&schedule, &process, &days, &[2, 1], Estimate::Smoothed);
        assert_close(&found, &textbook(&process, &days)[1], schedule.task, 1e-10);
    }
}

/// Rounding makes a covariance recursion lose symmetry and then give NaN (probml/dynamax, report 317).
/// Each sigma here comes from a Cholesky factor, which exists only while the matrix is definite.
#[test]
fn covariances_stay_definite_over_ten_thousand_days_with_long_gaps() {
    for model in MODELS {
        let process = process(5, model);
        let days = observe(5, 10_000, |day| day % 2500 < 1000 || day % 3 == 0 || day > 9500);
        let [filtered, smoothed] = textbook(&process, &days);
        let task = task(&process, &days, Method::Both, true);
        let found = solve(&Schedule::for_ranks(task, 1), &process, &days, &[1], Estimate::Filtered);
        assert_close(&found, &filtered, task, 1e-8);
        let found = solve(&Schedule::for_ranks(task, 3), &process, &days, &[3], Estimate::Smoothed);
        assert_close(&found, &smoothed, task, 1e-8);
    }
}

#[test]
fn indefinite_equations_stop_every_rank_and_name_the_day() {
    let process = process(5, Model::Autoregressive);
    let dynamics = dynamics(&process, Precision::Double);
    for bad_day in 0..12 {
        let mut days = observe(5, 12, |_| false);
        days.0[bad_day].as_mut().unwrap().0[(3, 3)] = -1e30;
        let scratch = tempfile::tempdir().unwrap();
        let schedule = Schedule::for_ranks(task(&process, &days, Method::Smoother, false), 3);
        let errors = Cluster::with_ranks(3, |cluster| {
            let mut smoother = Smoother::new(cluster, schedule.clone(), &dynamics, &days, scratch.path(), 0);
            (0..smoother.rounds()).try_for_each(|round| smoother.advance(round)).unwrap_err().message
        });
        assert!(
            errors.iter().all(|error| *error == format!("day {bad_day}, pivot 3")),
            "{bad_day}: {errors:?}"
        );
    }
}
