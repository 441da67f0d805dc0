//! The errors of regions, which need the correlations between a day's coefficients.

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;

use super::problem::{DAYS, Problem, SIZE, fields};
use super::{NO_OFFSET, RUN};
use crate::series::column;
use crate::support::assert_close;

/// With 1,000 draws a sigma is uncertain by 2.2 %, and this is four times that.
const TOLERANCE: f64 = 0.09;

#[test]
fn a_region_has_the_error_that_the_dense_covariance_gives() {
    let problem = Problem::new();
    let (workspace, (_, covariance)) = (problem.workspace(&NO_OFFSET), problem.posterior(DAYS));
    let run = || workspace.geomass(RUN).set("solver.samples", 1000);
    run().succeeds();
    let (draws, values) =
        (workspace.result("job.nc").values("stokes_error"), fields(&workspace.result("job.nc"), "", ""));
    for place in ["--region box:-20,35,10,95", "--point=-42,-100"] {
        let csv = workspace.geomass(&format!("series job.nc {place}")).succeeds().stdout;
        // The region's mean is linear in the 12 coefficients, so the 20 days tell its weights.
        let (heights, sigmas) = (column(&csv, "water_mm"), column(&csv, "water_sigma_mm"));
        let design = Mat::from_fn(DAYS, SIZE, |day, index| values[day * SIZE + index]);
        let weights = design.qr().solve_lstsq(Mat::from_fn(DAYS, 1, |day, _| heights[day]));
        for (day, sigma) in sigmas.iter().enumerate() {
            let variance =
                weights.transpose() * covariance.submatrix(day * SIZE, day * SIZE, SIZE, SIZE) * &weights;
            assert_close(&[*sigma], &[variance[(0, 0)].sqrt()], TOLERANCE);
        }
    }
    run().ranks(3).succeeds();
    assert_close(&workspace.result("job.nc").values("stokes_error"), &draws, 1e-6);
}

#[test]
fn without_data_the_draws_have_the_covariance_of_the_process() {
    let problem = Problem::new();
    let workspace = problem.workspace(&NO_OFFSET);
    workspace.write("job.toml", workspace.read("job.toml").replace("normals = ['days/*']", "max_degree = 3"));
    workspace.geomass(RUN).set("solver.samples", 1000).succeeds();
    let draws = workspace.result("job.nc").values("stokes_error");
    let second_day = Mat::from_fn(SIZE, 1000, |index, draw| draws[(1000 + draw) * SIZE + index]);
    let expected = &problem.transition * &problem.initial * problem.transition.transpose() + &problem.noise;
    let elements =
        |matrix: Mat<f64>| Vec::from_iter((0..SIZE * SIZE).map(|at| matrix[(at / SIZE, at % SIZE)]));
    assert_close(
        &elements(&second_day * second_day.transpose() * 1e-3),
        &elements(expected),
        2.0 * TOLERANCE,
    );
}
