//! The partials against finite differences, and the filters and the elimination against dense algebra.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use nalgebra::{Vector3, Vector6};

use super::autoregression::Autoregression;
use super::design::Design;
use super::flight::{Flight, J2, position, state_of, velocity};
use super::least_squares::{Factored, times};
use super::observations::{Observations, Samples, Satellite};
use super::range_fit::RangeFit;
use super::range_rates::LineOfSight;
use super::reduce::fit_arcs;
use super::settings::DynamicSettings;
use super::stokes_partials::{QUADRATURE_FILTER, StokesPartials};
use super::whitening::Whitening;
use crate::cluster::StopRequest;
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::time::{Date, Span};
use crate::gravity::field::{C20, Field};
use crate::gravity::normals::Degrees;
use crate::linalg::dense::columns;
use crate::linalg::dense::testing::relative_error;
use crate::linalg::random;
use crate::linalg::statistics::rms;
use crate::orbit::forces::{ForceModels, Forces};
use crate::track::day::accumulator::NormalsAccumulator;

const STEP_S: f64 = 5.0;
const NODES: usize = 1500;

fn date() -> Date {
    Date::new(2010, 3, 4).unwrap()
}

/// An oblate Earth with one more coefficient.
fn forces(place: usize, value: f64) -> Forces {
    let mut field = Field::zeros(0, place.isqrt().max(2), None).coefficients;
    field[C20] = -J2 / 5f64.sqrt();
    field[place] += value;
    Forces::new(date(), &ForceModels::static_only(field)).unwrap()
}

fn starts() -> [Vector6<f64>; 2] {
    [0.0, 0.032f64].map(|angle| {
        let (node, across) = (Vector3::new(0.6, 0.8, 0.0), Vector3::new(-0.016, 0.012, 0.9998));
        let (sin, cos) = angle.sin_cos();
        state_of((6.85e6 * (cos * node + sin * across), 7630.0 * (cos * across - sin * node)))
    })
}

fn fly(forces: &Forces, start: &Vector6<f64>, push: impl Fn(usize) -> Vector3<f64>) -> Vec<Vector6<f64>> {
    Flight::new(forces, 0.0, STEP_S).fly_afresh(forces, start, NODES, |node, _| push(node))
}

fn fly_pair(forces: &Forces) -> [Vec<Vector6<f64>>; 2] {
    starts().map(|start| fly(forces, &start, |_| Vector3::zeros()))
}

fn range_rates([first, second]: &[Vec<Vector6<f64>>; 2]) -> Vec<f64> {
    first.iter().zip(second).map(|(first, second)| LineOfSight::new(first, second).rate).collect()
}

/// One arc, with noise in its range rates and a gap.
fn fitted_arc() -> RangeFit {
    let (forces, mut noise) = (forces(C20, 0.0), random::stream(1, "test", 0, 0));
    let (orbits, seconds) = (fly_pair(&forces), || (0..NODES).map(|node| node as f64 * STEP_S));
    let satellites = [0, 1].map(|index| {
        let fixed = |(time, state)| {
            (time, state_of(forces.frames().at(time).terrestrial_state(&position(state), &velocity(state))))
        };
        let orbit = Samples::new(seconds().zip(&orbits[index]).map(fixed)).unwrap();
        Satellite { name: ['A', 'B'][index], orbit, accelerometer: None }
    });
    let rates = seconds().zip(range_rates(&orbits)).filter(|(time, _)| !(3000.0..3300.0).contains(time));
    let range_rates =
        Samples::new(rates.map(|(time, rate)| (time, rate + 1e-7 * random::normal(&mut noise)))).unwrap();
    let day = Observations { date: date(), range_rates, is_laser: false, satellites };
    let settings = DynamicSettings { accelerometers: false, empirical_minutes: 60.0, ..Default::default() };
    fit_arcs(&day, &forces, &settings, &mut Vec::new(), &StopRequest::default()).unwrap().remove(0)
}

/// A column for each node, before the quadrature filter.
fn stokes_partials(fit: &RangeFit, degrees: Degrees) -> Mat<f64> {
    let mut partials = vec![0.0; degrees.count() * NODES];
    StokesPartials::new(&fit.rates, degrees).advance(&mut partials);
    columns(&partials, degrees.count()).to_owned()
}

#[test]
fn the_integrator_keeps_the_energy() {
    let forces = forces(C20, 0.0);
    let pole = forces.frames().at(0.0).spin.normalize();
    let energy = |state: &Vector6<f64>| {
        let (radius, sine) = (position(state).norm(), position(state).normalize().dot(&pole));
        let oblate = J2 * (REFERENCE_RADIUS_M / radius).powi(2) * (1.5 * sine * sine - 0.5);
        0.5 * velocity(state).norm_squared() - REFERENCE_GM / radius * (1.0 - oblate)
    };
    let orbit = Flight::new(&forces, 0.0, STEP_S).fly(&starts()[0], &[Vector3::zeros(); NODES]);
    // This much energy is 1e-9 m/s of speed.
    assert!(orbit.iter().all(|state| (energy(state) - energy(&orbit[0])).abs() < 7.6e-6));
}

#[test]
fn partials_by_the_arcs_parameters_equal_finite_differences() {
    let (fit, forces) = (fitted_arc(), forces(C20, 0.0));
    let ([first, _], terms) = (fly_pair(&forces), &fit.rates.orbits[1].nongravitational.terms);
    for parameter in 0..6 + terms.len() {
        let step = [1.0, 1.0, 1.0, 1e-3, 1e-3, 1e-3].get(parameter).copied().unwrap_or(1e-6);
        let [above, below] = [step, -step].map(|change| {
            let start = starts()[1] + Vector6::from_fn(|row, _| if row == parameter { change } else { 0.0 });
            let push = |node: usize| {
                let term = &terms[parameter.checked_sub(6)?];
                Some(change * term.accelerations.get(node.min(NODES - 1).checked_sub(term.first_node)?)?)
            };
            range_rates(&[first.clone(), fly(&forces, &start, |node| push(node).unwrap_or_default())])
        });
        let differences =
            Vec::from_iter(above.iter().zip(below).map(|(above, below)| (above - below) / (2.0 * step)));
        let partials = Vec::from_iter(fit.rates.equations.row(6 + terms.len() + parameter).iter().copied());
        let error = relative_error(&partials, &differences);
        assert!(error < if parameter < 6 { 1e-5 } else { 1e-3 }, "parameter {parameter}: {error:e}");
    }
}

#[test]
fn partials_by_stokes_coefficients_equal_finite_differences() {
    let (fit, degrees) = (fitted_arc(), Degrees { min: 2, max: 60 });
    let plain = |first: &[f64]| Whitening::new(&Autoregression::white(1.0), &fit.is_used, first);
    let partials = plain(&QUADRATURE_FILTER).apply(stokes_partials(&fit, degrees).as_ref());
    let (own, second) =
        (plain(&[1.0]).apply(fit.rates.equations.as_ref()), fit.rates.orbits[0].parameters.len());
    // The rms of what the first states of the last `satellites` cannot explain.
    let beyond_states = |satellites: usize, values: &[f64]| {
        let partial = |row, state: usize| own[((1 - state / 6) * second + state % 6, row)];
        let basis = Factored::new(Mat::from_fn(own.ncols(), 6 * satellites, partial).as_ref()).basis;
        let explained = times(basis.as_ref(), &times(basis.transpose(), values));
        rms(values.iter().zip(explained).map(|(value, explained)| value - explained))
    };
    for (degree, order, kind) in [
        (2, 0, Cos),
        (2, 1, Sin),
        (8, 8, Cos),
        (15, 7, Sin),
        (31, 16, Cos),
        (60, 0, Cos),
        (60, 33, Sin),
        (60, 60, Sin),
    ] {
        let (index, step) = (degrees.index(degree, order, kind), 1e-7);
        let [above, below] =
            [step, -step].map(|change| range_rates(&fly_pair(&forces(index + degrees.offset(), change))));
        let differences =
            Vec::from_iter(fit.used_nodes().map(|node| (above[node] - below[node]) / (2.0 * step)));
        let errors = Vec::from_iter(partials.row(index).iter().zip(&differences).map(|(a, b)| a - b));
        // The partials are off by a change of both first states. The signal is measured without its secular part.
        let error = beyond_states(2, &errors) / beyond_states(1, &differences);
        assert!(error < 1e-4, "{}: {error:e}", degrees.harmonic(index));
    }
}

#[test]
fn streaming_and_elimination_equal_a_dense_solution() {
    let (fit, degrees) = (fitted_arc(), Degrees { min: 2, max: 2 });
    let mut normals = NormalsAccumulator::new(degrees);
    Design::new(degrees).add_arc(&fit, &mut normals, &StopRequest::default()).unwrap();
    let found = normals.finish(Span::new(0.0, 1.0), vec![0.0; degrees.count()]).solve().unwrap();

    // All parameters at once, whitened node by node.
    let (raw, own) = (stokes_partials(&fit, degrees), fit.rates.parameter_count());
    let integral = |row, node: usize| {
        let nodes = (node..).map(|node| node.saturating_sub(3).min(NODES - 1));
        QUADRATURE_FILTER.iter().zip(nodes).map(|(tap, node)| tap * raw[(row, node)]).sum::<f64>()
    };
    let whitened = |values: Vec<f64>| {
        let history = |node: usize| fit.is_used[..node].iter().rev().take_while(|&&is_used| is_used).count();
        Vec::from_iter(fit.used_nodes().map(|node| fit.noise.innovation(&values, node, history(node))))
    };
    let of_arc = |row: usize| whitened(fit.rates.equations.row(row).iter().copied().collect());
    let with_prior = |row| [of_arc(row), fit.rates.prior.design.col_as_slice(row).to_vec()].concat();
    let of_field =
        |row| [whitened((0..NODES).map(|node| integral(row, node)).collect()), vec![0.0; own]].concat();
    let design = Vec::from_iter((0..own).flat_map(with_prior).chain((0..degrees.count()).flat_map(of_field)));
    let observed = [of_arc(own), fit.rates.prior.observed.clone()].concat();
    let expected = Factored::new(columns(&design, observed.len())).solve(&observed);
    assert!(relative_error(&found, &expected[own..]) < 1e-4, "{found:?} against {:?}", &expected[own..]);
}

#[test]
fn the_filter_of_a_known_process_is_found_and_inverts_its_covariance_from_the_first_sample_on() {
    let (first, second, mut stream) = (1.2, -0.5, random::stream(2, "test", 0, 0));
    let mut series = vec![0.0; 40_000];
    (2..series.len()).for_each(|at| {
        series[at] = first * series[at - 1] + second * series[at - 2] + 3.0 * random::normal(&mut stream)
    });
    let model = Autoregression::fit(series.chunks(500).map(<[f64]>::to_vec).collect(), 2);
    assert!(relative_error(model.filter(9), &[-second / 3.0, -first / 3.0, 1.0 / 3.0]) < 0.01);

    // The equations of Yule and Walker.
    let mut correlations = vec![1.0, first / (1.0 - second)];
    (2..6).for_each(|lag| correlations.push(first * correlations[lag - 1] + second * correlations[lag - 2]));
    let variance = 9.0 / (1.0 - first * correlations[1] - second * correlations[2]);
    let covariance = Mat::from_fn(6, 6, |row, column| variance * correlations[row.abs_diff(column)]);
    let root = Whitening::new(&model, &[true; 6], &[1.0]).apply(Mat::identity(6, 6).as_ref());
    let inverse = covariance.llt(Side::Lower).unwrap().inverse();
    assert!((&root * root.transpose() - &inverse).norm_l2() < 0.02 * inverse.norm_l2());
}

#[test]
fn decimation_keeps_slow_waves_and_the_impulse_of_a_thruster() {
    let sampled = |value: &dyn Fn(f64) -> f64| {
        let samples = Samples::new((0..400).map(f64::from).map(|time| (time, Vector3::repeat(value(time)))));
        samples.unwrap().decimated(50.0, STEP_S, 60).into_iter().map(|vector| vector.y)
    };
    let wave = |time: f64| (time / 15.0).sin();
    assert!(rms(sampled(&wave).zip(10..).map(|(value, node)| value - wave(STEP_S * f64::from(node)))) < 1e-6);
    assert!((STEP_S * sampled(&|time| f64::from(time == 202.0)).sum::<f64>() - 1.0).abs() < 1e-12);
}
