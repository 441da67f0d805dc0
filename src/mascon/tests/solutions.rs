//! The solution against a dense solve, and against the paper's two other forms of it.

use faer::{Mat, Side};

use super::Case;
use super::reference::{Reference, block_diagonal, flat, inverse, row_sums, solve, stacked};
use crate::cluster::Cluster;
use crate::linalg::dense::columns;
use crate::linalg::dense::testing::relative_error;
use crate::mascon::data::{Banded, Information, NoiseModel, Rows};

#[track_caller]
fn assert_same(found: &[f64], expected: &[f64]) {
    let error = relative_error(found, expected);
    assert!(error < 1e-8, "off by {error:e}");
}

#[test]
fn any_number_of_ranks_gives_the_dense_solution() {
    let case = Case::new();
    let expected = Reference::of(&case, &[]).solution();
    for ranks in [1, 2, 3, 6] {
        assert_same(&case.mascons(ranks, &[]), &expected);
    }
    assert_same(&case.mascons(2, &["solver.coarse_correction=false"]), &expected);
}

#[test]
fn unusual_problems_give_their_dense_solutions() {
    let case = Case::new();
    // Blocks of S are left out at 300 km, and 10° cells cannot resolve degree 20.
    for change in [
        "simulate.epochs=1",
        "constraint.time=intramonthly",
        "constraint.distance_km=300",
        "input.max_degree=20",
    ] {
        let reference = Reference::of(&case, &[change]);
        let expected = reference.solution();
        assert_same(&reference.found, &expected);
        assert_same(&case.mascons(3, &[change]), &expected);
    }
}

#[test]
fn the_defaults_do_not_depend_on_the_ranks() {
    let case = Case::new();
    let defaults = ["constraint.weights=adaptive", "constraint.lambda=auto", "input.baseline=true"];
    let one = case.mascons(1, &defaults);
    assert_same(&case.mascons(3, &defaults), &one);
}

#[test]
fn the_automatic_lambda_is_the_dense_variance_component() {
    let case = Case::new();
    let lambda = case.solve(2, &["constraint.lambda=auto"])[0].estimate.figures[0].1;
    let reference = Reference::of(&case, &[&format!("constraint.lambda={lambda:e}")]);
    let (constraint, mascons) = (reference.constraint(), columns(&reference.found, reference.found.len()));
    let undetermined = lambda * solve(&reference.matrix(), &constraint).diagonal().column_vector().sum();
    let roughness = (mascons.transpose() * &constraint * mascons)[(0, 0)];
    let exact = (mascons.nrows() as f64 - undetermined) / roughness;
    assert!((lambda / exact).ln().abs() < 0.2, "{lambda} against {exact}");
}

#[test]
fn the_stokes_coefficients_are_the_anisotropic_filter_of_equation_14() {
    let reference = Reference::of(&Case::new(), &["grid.regions=none"]);
    let l = block_diagonal(vec![reference.l.clone(); reference.epochs()]);
    let noise = block_diagonal(reference.normals.iter().map(inverse).collect());
    let unconstrained = &noise * stacked(&reference.right_sides);
    let signal = &l * solve(&reference.constraint(), &l.transpose().to_owned());
    let filtered = &signal * solve(&(reference.lambda * noise + &signal), &unconstrained);
    assert_same(&flat(&(l * columns(&reference.found, reference.found.len()))), &flat(&filtered));
}

/// Equations 30 to 35, as a filter in covariance form whose state grows by an epoch a step.
#[test]
fn the_mascons_are_the_kalman_smoother_of_a_variable_order_markov_process() {
    let reference = Reference::of(&Case::new(), &[]);
    let (cells, epochs) = (reference.cells(), reference.epochs());
    let (s, z) = (row_sums(&reference.s), row_sums(&reference.z));
    // diag(z) − Z = Bᵀ B with B lower triangular: a Cholesky factor in reverse order. B_00 is zero.
    let last = epochs - 1;
    let reversed = Mat::from_fn(epochs, epochs, |k, l| {
        f64::from(k == l) * z[last - k] + f64::from(k + l == 2 * last) - reference.z[(last - k, last - l)]
    });
    let factor = reversed.llt(Side::Lower).unwrap();
    let b = |k: usize, j: usize| factor.L()[(last - j, last - k)];

    let (mut state, mut covariance) = (Mat::<f64>::zeros(0, 1), Mat::<f64>::zeros(0, 0));
    for k in 0..epochs {
        // The data, the differences in space and the total mass, as one observation of this epoch.
        let prior =
            Mat::from_fn(cells, cells, |i, j| z[k] * (f64::from(i == j) * s[i] - reference.s[(i, j)]) + 1.0);
        let noise = inverse(&(reference.information(k) / reference.lambda + prior));
        let observed =
            &noise * reference.l.transpose() * reference.right_sides.subcols(k, 1) / reference.lambda;
        if k == 0 {
            (state, covariance) = (observed, noise);
            continue;
        }
        let known = k * cells;
        let grow = Mat::from_fn(known + cells, known, |i, j| match i < known {
            true => f64::from(i == j),
            false => -f64::from(i % cells == j % cells) * b(k, j / cells) / b(k, k),
        });
        (state, covariance) = (&grow * state, &grow * covariance * grow.transpose());
        let mut newest = covariance.get_mut(known.., known..);
        newest += inverse(&reference.s) / b(k, k).powi(2);
        let cross = covariance.get(known.., ..).to_owned();
        let gain = solve(&(covariance.get(known.., known..) + noise), &cross).transpose().to_owned();
        state = &state + &gain * (observed - state.get(known.., ..));
        covariance -= gain * cross;
    }
    assert_same(&reference.found, &flat(&state));
}

#[test]
fn level_2_weights_are_the_inverse_of_the_autoregressive_covariance() {
    let sigmas = vec![vec![1.0, 2.0, 3.0, 0.5, 4.0]];
    let links = vec![None, None, Some((0, 0.6)), Some((1, 0.3)), Some((2, 0.6))];
    let correlations = [((2, 0), 0.6), ((4, 2), 0.6), ((4, 0), 0.36), ((3, 1), 0.3)];
    let covariance = Mat::from_fn(5, 5, |i, j| {
        let linked = correlations.iter().find(|(pair, _)| *pair == (i.max(j), i.min(j)));
        sigmas[0][i] * sigmas[0][j] * linked.map_or(f64::from(i == j), |(_, rho)| *rho)
    });
    let expected = inverse(&covariance);
    let banded = Banded::new(&NoiseModel { sigmas, links, scale: None }, &[0], 0..1);
    let row = Rows::Banded(&banded, 0).row(4, &mut Vec::new()).to_vec();
    let information = Information::Banded(banded);
    let mut product = vec![0.0; 25];
    information.add_product(0, &flat(&Mat::identity(5, 5)), &mut product).unwrap();
    assert_same(&product, &flat(&expected));
    assert_same(&row, &product[20..]);

    let streams = (0..40_000).map(|draw| crate::linalg::random::stream(1, "draw", draw, 0));
    let noise = information.draw_noise(0, streams).unwrap();
    let sampled = columns(&noise, 5) * columns(&noise, 5).transpose() / 40_000.0;
    assert!(relative_error(&flat(&sampled), &flat(&expected)) < 0.02);
}

#[test]
fn what_a_rank_sends_in_an_iteration_does_not_grow_with_the_epochs() {
    let case = Case::new();
    let sent = |epochs: usize, iterations: usize| {
        let request = case
            .request(&[&format!("simulate.epochs={epochs}"), &format!("solver.max_iterations={iterations}")]);
        Cluster::with_ranks(2, |cluster| {
            crate::run::execute::<crate::mascon::Mascon>(&request, cluster, &crate::run::Log::to_host())
                .unwrap();
            cluster.traffic().bytes_sent as f64
        })[1]
    };
    // With fewer epochs than these, the ranks also send vectors in order to share their products evenly.
    let [few, many] = [16, 64].map(|epochs| (sent(epochs, 6) - sent(epochs, 2)) / 4.0);
    assert!(few > 8.0 * 400.0 && (many / few - 1.0).abs() < 0.01, "{few} against {many} bytes");
}
