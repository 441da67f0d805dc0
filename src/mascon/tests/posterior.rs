//! Sampled errors and leakage against the dense inverse, and against a truth drawn from the prior.

use faer::{Mat, Side};

use super::Case;
use super::reference::{Reference, block_diagonal, flat, inverse, solve};
use crate::linalg::dense::testing::relative_error;
use crate::linalg::dense::{columns, dot};
use crate::linalg::random;

const SAMPLES: usize = 384;
const SAMPLED: [&str; 2] = ["uncertainty.samples=384", "solver.tolerance=1e-4"];

#[test]
fn errors_of_cells_regions_and_trends_match_the_dense_inverse() {
    let case = Case::new();
    let reference = Reference::of(&case, &[]);
    let covariance = inverse(&reference.matrix());
    let result = case.run(2, &SAMPLED);
    let ratios: Vec<f64> = (result.values("mascon_lwe_sigma").unwrap().iter().enumerate())
        .map(|(at, sigma)| sigma / covariance[(at, at)].sqrt())
        .collect();
    // One sigma from 384 draws is good to 1/√768, or 3.6 %.
    assert!((ratios.iter().sum::<f64>() / ratios.len() as f64 - 1.0).abs() < 0.01);
    assert!(relative_error(&ratios, &vec![1.0; ratios.len()]) < 0.045);

    let draws = result.values("mascon_lwe_error").unwrap();
    let (cells, regions) = (reference.cells(), &reference.problem.layout.regions);
    for (name, in_time) in
        [("africa", [1.0, 0.0, 0.0, 0.0]), ("ocean", [1.0; 4]), ("eurasia", [-3.0, -1.0, 1.0, 3.0])]
    {
        let inside = |cell: usize| f64::from(regions.names[regions.of_cell[cell]] == name);
        let weights: Vec<f64> = (0..4 * cells).map(|at| in_time[at / cells] * inside(at % cells)).collect();
        let exact = dot(&weights, &flat(&(&covariance * columns(&weights, weights.len())))).sqrt();
        let squares: f64 = draws.chunks_exact(weights.len()).map(|draw| dot(draw, &weights).powi(2)).sum();
        let sampled = (squares / SAMPLES as f64).sqrt();
        assert!((sampled / exact - 1.0).abs() < 0.11, "{name}: {sampled} against {exact}");
    }
}

#[test]
fn errors_cover_a_truth_drawn_from_the_prior_68_times_in_100() {
    const TRUTHS: usize = 20;
    let case = Case::new();
    let reference = Reference::of(&case, &["grid.regions=none"]);
    let sigmas = case.sigmas(1, &[SAMPLED[0], SAMPLED[1], "grid.regions=none"]);
    let draw = |covariance: Mat<f64>, purpose: &str| {
        let white = random::normals(&mut random::stream(1, purpose, 0, 0), covariance.nrows() * TRUTHS);
        covariance.llt(Side::Lower).unwrap().L() * columns(&white, covariance.nrows())
    };
    let truths = draw(inverse(&reference.constraint()) / reference.lambda, "truth");
    let (l, normals) =
        (block_diagonal(vec![reference.l.clone(); 4]), block_diagonal(reference.normals.clone()));
    let observed = l.transpose() * (&normals * (&l * &truths) + draw(normals.clone(), "noise"));
    let errors = flat(&(solve(&reference.matrix(), &observed) - truths));
    let covered =
        errors.iter().zip(sigmas.iter().cycle()).filter(|(error, sigma)| error.abs() < **sigma).count();
    let share = covered as f64 / errors.len() as f64;
    assert!((0.65..0.71).contains(&share), "{share}");
}

#[test]
fn draws_do_not_depend_on_the_ranks() {
    let case = Case::new();
    let sigmas = |ranks| case.sigmas(ranks, &["uncertainty.samples=3"]);
    assert!(relative_error(&sigmas(5), &sigmas(1)) < 1e-8);
}

#[test]
fn leakage_is_the_resolution_matrix_applied_to_the_load() {
    let case = Case::new();
    let reference = Reference::of(&case, &[]);
    let (cells, regions) = (reference.cells(), &reference.problem.layout.regions);
    let inside: Vec<f64> =
        regions.of_cell.iter().map(|&region| f64::from(regions.names[region] == "australia")).collect();
    let is_sea: Vec<f64> = (0..cells).map(|cell| f64::from(regions.kind_of_cell(cell).is_water())).collect();
    let (load, sea) = (inside.iter().sum::<f64>(), is_sea.iter().sum::<f64>());
    let closed = Mat::from_fn(4 * cells, 1, |at, _| inside[at % cells] - is_sea[at % cells] * load / sea);
    let information = block_diagonal((0..4).map(|epoch| reference.information(epoch)).collect());
    let recovered = flat(&solve(&reference.matrix(), &(information * closed)));
    let mean =
        |cell: usize| recovered[cell..].iter().step_by(cells).sum::<f64>() / 4.0 + is_sea[cell] * load / sea;
    let expected: Vec<f64> = (0..cells).map(mean).collect();

    let result = case.run(2, &["leakage.regions=['greenland', 'australia']"]);
    assert!(relative_error(&result.slice("leakage_lwe", &[1]).unwrap(), &expected) < 1e-8);
    assert!((result.values("leakage_recovered").unwrap()[1] - dot(&expected, &inside) / load).abs() < 1e-8);
    assert!((result.slice("leakage_share", &[1]).unwrap().iter().sum::<f64>() - 1.0).abs() < 1e-3);
}
