use faer::Side;
use faer::linalg::solvers::Solve;

use super::*;
use crate::earth::harmonics::CosSin::Cos;

/// Every revolution's own design matrix, with the arc parameters eliminated by a dense solve.
fn summed_directly(degrees: Degrees, span: Span, samples: usize) -> Mat<f64> {
    let count = degrees.count();
    let shapes = Mat::from_fn(samples, 3, |sample, shape| {
        let angle = TAU * sample as f64 / samples as f64;
        [3.0, angle.cos() + 1.0, angle.sin() - angle.cos()][shape]
    });
    let mut total = Mat::<f64>::zeros(count, count);
    for day in orbit::days(Orbit::STEADY, span) {
        let (mut coupling, mut arcs) = (Mat::<f64>::zeros(count, 3), Mat::<f64>::zeros(3, 3));
        for &node in &day.nodes {
            let design = orbit::design_of_revolution(Orbit::STEADY, degrees, node, samples);
            total += &design * design.transpose();
            coupling += &design * &shapes;
            arcs += shapes.transpose() * &shapes;
        }
        total -= &coupling * arcs.llt(Side::Lower).unwrap().solve(coupling.transpose());
    }
    total
}

/// The largest difference, as a share of the diagonal entries of its row and column.
fn worst_difference(simulator: &OrbitSimulator, span: Span, expected: &Mat<f64>) -> f64 {
    let found = matrix(simulator, span);
    let pairs = (0..expected.nrows()).flat_map(|row| (0..=row).map(move |column| (row, column)));
    pairs
        .map(|(i, j)| {
            (found.get(i, j) - expected[(i, j)]).abs() / (expected[(i, i)] * expected[(j, j)]).sqrt()
        })
        .fold(0.0, f64::max)
}

fn matrix(simulator: &OrbitSimulator, span: Span) -> PackedSymmetric {
    let mut matrix = PackedSymmetric::zeros(simulator.degrees.count());
    simulator.fill_matrix(span, matrix.values_mut());
    matrix
}

fn truth(degrees: Degrees) -> Vec<f64> {
    (0..degrees.count()).map(|index| 1e-10 * (index as f64 * 0.7).cos()).collect()
}

#[test]
fn turning_one_revolution_equals_summing_them_all() {
    for (min, span) in [(2, Span::new(400.0, 401.0)), (3, Span::new(-20.3, -17.5))] {
        let degrees = Degrees { min, max: 9 };
        let expected = summed_directly(degrees, span, orbit::samples_per_revolution(9));
        let worst = worst_difference(&OrbitSimulator::new(degrees), span, &expected);
        assert!(worst < 1e-11, "{worst:e}");
    }
}

#[test]
fn coarse_samples_stand_for_one_every_five_seconds() {
    let (degrees, span) = (Degrees { min: 2, max: 12 }, Span::new(700.0, 702.0));
    let worst = worst_difference(&OrbitSimulator::new(degrees), span, &summed_directly(degrees, span, 1128));
    assert!(worst < 0.02, "{worst}");
}

#[test]
fn adjacent_spans_share_out_the_revolutions() {
    let nodes =
        |start, end| orbit::days(Orbit::STEADY, Span::new(start, end)).into_iter().flat_map(|day| day.nodes);
    let whole: Vec<f64> = nodes(100.0, 110.0).collect();
    assert!((153..=154).contains(&whole.len()));
    assert_eq!(whole, nodes(100.0, 103.4).chain(nodes(103.4, 110.0)).collect::<Vec<_>>());
}

#[test]
fn without_noise_the_normals_solve_to_the_truth() {
    let (degrees, span) = (Degrees { min: 2, max: 14 }, Span::new(900.0, 910.0));
    let (simulator, truth) = (OrbitSimulator::new(degrees), truth(degrees));
    let normals = Normals {
        span,
        degrees,
        matrix: matrix(&simulator, span),
        right_side: simulator.right_side(span, &truth, None),
        apriori: vec![0.0; truth.len()],
    };
    for (found, expected) in normals.solve().unwrap().iter().zip(&truth) {
        assert!((found - expected).abs() < 1e-18);
    }
}

#[test]
fn the_noise_has_the_normals_as_its_covariance() {
    let (degrees, span) = (Degrees { min: 2, max: 4 }, Span::new(50.0, 51.0));
    let (simulator, count, draws) = (OrbitSimulator::new(degrees), degrees.count(), 3000);
    let mut stream = random::stream(1, "test noise", 0, 0);
    let mut sides = Mat::<f64>::zeros(count, draws);
    for draw in 0..draws {
        let side = simulator.right_side(span, &vec![0.0; count], Some(&mut stream));
        sides.col_as_slice_mut(draw).copy_from_slice(&side);
    }
    let covariance = &sides * sides.transpose() / draws as f64;
    let worst = worst_difference(&simulator, span, &covariance);
    assert!(worst < 5.0 * (2.0 / draws as f64).sqrt(), "{worst}");
}

/// Along a meridian a zonal term is nearly a wave of n cycles with a mean square of about 2, and the two
/// satellites differ by n · separation / radius of it.
#[test]
fn the_weight_of_a_zonal_term_is_of_the_expected_size() {
    let degrees = Degrees { min: 2, max: 20 };
    let index = degrees.index(20, 0, Cos);
    let found = matrix(&OrbitSimulator::new(degrees), Span::new(0.0, 10.0)).get(index, index);
    let (radius, speed) = (6.849e6_f64, 7629.0);
    let slope = 3.986e14 / radius * (6.378e6 / radius).powi(20) * 20.0 * 220e3 / radius / speed;
    let expected = 172_800.0 * (slope / 1e-6).powi(2) * 2.0;
    assert!((0.6..1.4).contains(&(found / expected)), "{}", found / expected);
}

#[test]
fn moving_the_apriori_field_keeps_the_solution() {
    let degrees = Degrees { min: 2, max: 6 };
    let field =
        |phase: f64| (0..degrees.count()).map(|i| 1e-9 * (i as f64 + phase).sin()).collect::<Vec<_>>();
    let mut noise = random::stream(2, "test noise", 0, 0);
    let mut normals = OrbitSimulator::new(degrees).normals(Span::new(0.0, 10.0), &field(0.0), &mut noise);
    let before = normals.solve().unwrap();
    normals.move_to(&field(2.0));
    assert_eq!(normals.apriori, field(2.0));
    for (after, before) in normals.solve().unwrap().iter().zip(before) {
        assert!((after - before).abs() < 1e-18);
    }
}

#[test]
fn the_decaying_orbit_is_continuous_and_repeats_after_61_revolutions_in_september_2004() {
    let nodes = |time: f64, span: Span| -> Vec<f64> {
        orbit::days(Orbit::decaying(time), span).into_iter().flat_map(|day| day.nodes).collect()
    };
    let apart = |a: f64, b: f64| (0.5 * (a - b)).sin().abs() * 2.0;
    for time in [-50.0, 500.0, 3000.0, 9000.0] {
        let span = Span::new(time, time + 10.0);
        let (early, late) = (nodes(time - 20.0, span), nodes(time + 20.0, span));
        assert!(early.len() == late.len() && early.iter().zip(late).all(|(&a, b)| apart(a, b) < 1e-8));
    }
    let missed = |time: f64| {
        let nodes = nodes(time, Span::new(time - 5.0, time + 5.0));
        apart(nodes[40], nodes[101]) / (TAU / 61.0)
    };
    assert!(missed(990.0) < 0.01 && missed(500.0) > 0.4, "{} and {}", missed(990.0), missed(500.0));
}

/// From 2003 to 2015 the revolutions per turn rise from 15.207 to 15.5, so by Kepler's law the radius shrinks by 1.26 %.
#[test]
fn a_lower_orbit_sees_high_degrees_better() {
    let degrees = Degrees { min: 2, max: 20 };
    let weight = |time: f64| {
        let simulator = OrbitSimulator::on(Orbit::decaying(time), degrees);
        let matrix = matrix(&simulator, Span::new(time - 15.0, time + 15.0));
        degrees.range_of(20).map(|index| matrix.get(index, index)).sum::<f64>()
    };
    // The potential goes as r⁻²¹, the angle between the satellites as 1/r, and their speed as 1/√r.
    let expected = (15.5_f64 / 15.207).powf(2.0 / 3.0 * 43.0);
    assert!((weight(4790.0) / weight(365.0) / expected - 1.0).abs() < 0.03);
}
