//! The filter, the smoother and the search against one dense covariance of all the data, built from the
//! model's definition, and against simulated truths.

mod full_model;

use faer::Side;
use faer::prelude::*;

use super::calibration::scoring;
use super::calibration::screening::{self, Fault};
use super::calibration::search::{Calibration, Search};
use super::config::{Config, Errors};
use super::exchange::floats::Floats;
use super::fingerprint::equation::PolarMotion;
use super::fingerprint::patterns::Fingerprints;
use super::kalman::mixture;
use super::kalman::pass::FilterPass;
use super::model::network::{Gauge, Network, Observation};
use super::model::noise::{Correlation, FixedLevels, Levels, Structure, Term};
use super::model::years::{Spans, Years};
use super::problem::{Description, Problem, Variant};
use super::simulate;
use super::smoothing::estimate::{Estimate, Summary};
use super::smoothing::global_mean::derivative_weights;
use super::smoothing::smoother;
use super::solution::{MainRun, Solution};
use super::solve::solve;
use crate::cluster::Cluster;
use crate::earth::grid::Grid;
use crate::linalg::random;
use crate::run::Monitor;

const RATES: [f64; 2] = [1.2, 0.4];

fn network(count: usize, steps: usize, seed: u64) -> Network {
    let gauges = (0..count).map(|index| {
        let draws = random::normals(&mut random::stream(seed, "test site", index as u64, 0), 2);
        let (lat, lon) = (20.0 * draws[0].clamp(-4.0, 4.0), 30.0 * draws[1]);
        Gauge { id: index as i32, lat, lon, fingerprints: vec![1.0, 1.0 - lat / 20.0], ..Gauge::default() }
    });
    let mut network = Network {
        first_year: 1900,
        steps,
        source_count: 2,
        gia_count: 3,
        ocean_count: 2,
        gauges: gauges.collect(),
        ..Network::default()
    };
    simulate::fill(&mut network, &RATES, seed).unwrap();
    network
}

/// Has a year without data, a record that ends early, a datum jump and an unstable gauge.
fn awkward_network() -> Network {
    let mut network = network(6, 34, 1);
    network.gauges.iter_mut().for_each(|gauge| gauge.heights[17] = f64::NAN);
    network.gauges[1].heights[28..].fill(f64::NAN);
    network.gauges[2].datum_jumps.push(21);
    network.gauges[3].unstable = true;
    network
}

fn search() -> Search {
    Config::default().search()
}

/// That of the paper's model.
fn plain_structure() -> Structure {
    let mut config = Config::default();
    config.model.errors = Errors::Plain;
    config.search().structure
}

/// The default noise structure at the given levels, without screening.
fn fixed(levels: Levels) -> Search {
    Search { start: levels, free: Vec::new(), screening_rounds: 0, ..search() }
}

fn problem(network: Network, search: Search) -> Problem {
    let all = Years { first: 1900, last: network.year(network.steps - 1) };
    let spans = Spans {
        trends: vec![all, Years { first: 1905, last: 1919 }],
        baseline: Years { first: 1900, last: 1900 },
    };
    let description = Description {
        fingerprints: Fingerprints::new(Grid::global(10.0), Vec::new(), Vec::new(), PolarMotion::Ignored),
        gia_names: Vec::new(),
        ocean_names: Vec::new(),
        errors: Errors::Full,
        dropped: Vec::new(),
        true_rates: None,
    };
    Problem { network, search, spans, variants: Vec::new(), description }
}

fn solve_on(problem: &Problem, cluster: &Cluster) -> Solution {
    let scratch = tempfile::tempdir().unwrap();
    solve(problem, cluster, &Monitor::unattended(cluster, scratch.path())).unwrap()
}

fn solved(network: &Network, search: Search) -> (Calibration, MainRun) {
    let solution = solve_on(&problem(network.clone(), search), &Cluster::solo());
    (solution.calibration, solution.main_run.unwrap())
}

fn rate_prior(pass: &FilterPass, j: usize, k: usize) -> f64 {
    pass.shapes.structure.initial_rate_mm_per_year.powi(2)
        + pass.filter.levels.variance(Term::Rate) * j.min(k) as f64
}

/// The covariance between two observations of their autoregressive and white noise.
fn fast_covariance(pass: &FilterPass, responses: &[Vec<f64>], a: Observation, b: Observation) -> f64 {
    let (a, b) = if a.step <= b.step { (a, b) } else { (b, a) };
    let variance = |term| pass.filter.levels.variance(term);
    let (one, other) = (&pass.shapes.records[a.gauge], &pass.shapes.records[b.gauge]);
    let (shared, same) = (pass.shapes.noise_correlation[(a.gauge, b.gauge)], f64::from(a.gauge == b.gauge));
    let memory: f64 =
        responses[a.gauge].iter().zip(&responses[b.gauge][b.step - a.step..]).map(|(x, y)| x * y).sum();
    let innovations = variance(Term::Autoregressive) * shared + variance(Term::LocalAutoregressive) * same;
    let white = variance(Term::White) * shared + variance(Term::LocalWhite) * same;
    memory * one.innovation_mm * other.innovation_mm * innovations
        + f64::from(a.step == b.step) * one.sigma_mm * other.sigma_mm * white
}

fn slow_covariance(pass: &FilterPass, a: Observation, b: Observation) -> f64 {
    let (levels, gauges) = (&pass.filter.levels, &pass.network.gauges);
    let (one, other, same) = (&gauges[a.gauge], &gauges[b.gauge], f64::from(a.gauge == b.gauge));
    let contributions: f64 = (0..a.step).flat_map(|j| (0..b.step).map(move |k| rate_prior(pass, j, k))).sum();
    let overlap: f64 = one.fingerprints.iter().zip(&other.fingerprints).map(|(x, y)| x * y).sum();
    let shared = (-one.distance_km(other) / pass.shapes.structure.height_km).exp();
    let walk = levels.variance(Term::Height) * shared + levels.variance(Term::LocalHeight) * same;
    let land = same * pass.shapes.land_motion_variance(levels, a.gauge);
    overlap * contributions + walk * a.step.min(b.step) as f64 + land * (a.step * b.step) as f64
}

/// The place of each value with that of the first on its datum. Their differences are free of datums.
fn contrasts(pass: &FilterPass) -> Vec<(usize, usize)> {
    let (network, list) = (&pass.network, &pass.filter.observations.list);
    let column = |gauge, step| list.iter().position(|at| (at.gauge, at.step) == (gauge, step)).unwrap();
    let mut contrasts = Vec::new();
    for (index, gauge) in network.gauges.iter().enumerate() {
        for steps in gauge.datum_segments() {
            contrasts.extend(steps[1..].iter().map(|&step| (column(index, step), column(index, steps[0]))));
        }
    }
    contrasts
}

fn assert_close(what: &str, found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (found, expected) in found.iter().zip(expected) {
        assert!(
            (found - expected).abs() < 1e-6 * (1.0 + expected.abs()),
            "{what}: {found} against {expected}"
        );
    }
}

/// For the paper's model.
fn check_against_dense(structure: Structure, mut levels: Levels) {
    levels[Term::RegionalRate] = 0.0;
    let pass = FilterPass::new(awkward_network(), structure, levels).unwrap();
    let (network, list, contrasts) = (&pass.network, &pass.filter.observations.list, contrasts(&pass));
    let differences = Mat::from_fn(contrasts.len(), list.len(), |row, at| {
        f64::from(at == contrasts[row].0) - f64::from(at == contrasts[row].1)
    });
    let responses = pass.filter.space.impulse_responses(300);
    let fast =
        Mat::from_fn(list.len(), list.len(), |a, b| fast_covariance(&pass, &responses, list[a], list[b]));
    let slow = Mat::from_fn(list.len(), list.len(), |a, b| slow_covariance(&pass, list[a], list[b]));
    let cholesky = (&differences * (&fast + slow) * differences.transpose()).llt(Side::Lower).unwrap();
    let precision = differences.transpose() * cholesky.solve(&differences);
    let data = Mat::from_fn(list.len(), 6, |at, pair| {
        let (gauge, step) = (&network.gauges[list[at].gauge], list[at].step);
        gauge.heights[step]
            - 7000.0
            - gauge.gia_rates[pair / 2] * step as f64
            - gauge.ocean_heights[pair % 2][step]
    });
    let weighted = &precision * &data;
    let normaliser: f64 =
        (0..contrasts.len()).map(|i| (cholesky.L()[(i, i)].powi(2) * std::f64::consts::TAU).ln()).sum();
    let likelihoods: Vec<f64> =
        (0..6).map(|j| -0.5 * (normaliser + data.col(j).transpose() * weighted.col(j))).collect();
    let weights = mixture::probabilities(&likelihoods).0;

    let MainRun { estimate: Estimate { smoothed, summary, .. }, slow_heights, .. } =
        solved(network, Search { structure, ..fixed(levels) }).1;
    assert_close("likelihood", &smoothed.log_likelihoods, &likelihoods);

    let unknowns = 2 * network.steps;
    let prior =
        Mat::from_fn(unknowns, unknowns, |j, k| f64::from(j % 2 == k % 2) * rate_prior(&pass, j / 2, k / 2));
    let design = Mat::from_fn(list.len(), unknowns, |at, k| {
        f64::from(k / 2 < list[at].step) * network.gauges[list[at].gauge].fingerprints[k % 2]
    });
    let cross = &design * &prior;
    let (means, covariance) =
        (weighted.transpose() * &cross, &prior - cross.transpose() * &precision * &cross);
    let sum = Mat::from_fn(unknowns, network.steps, |k, step| f64::from(k / 2 < step));
    let slopes = &sum * derivative_weights(network.steps, &[0..network.steps, 5..20], 1);
    let identity = Mat::identity(unknowns, unknowns);
    for (what, found, map) in
        [("rate", &summary.rates, identity), ("gmsl", &summary.gmsl, sum), ("trend", &summary.trends, slopes)]
    {
        let variances = map.transpose() * &covariance * &map;
        let expected = smoother::mix((&means * &map).as_ref(), &weights, |k| variances[(k, k)]);
        assert_close(what, &found.mean, &expected.mean);
        assert_close(what, &found.sigma, &expected.sigma);
    }

    let land_variance = |gauge| pass.shapes.land_motion_variance(&levels, gauge);
    let land = Mat::from_fn(list.len(), 6, |at, gauge| {
        f64::from(list[at].gauge == gauge) * list[at].step as f64 * land_variance(gauge)
    });
    let explained = land.transpose() * &precision * &land;
    let expected = smoother::mix((weighted.transpose() * &land).as_ref(), &weights, |i| {
        land_variance(i) - explained[(i, i)]
    });
    assert_close("land motion", &smoothed.land_motion.mean, &expected.mean);
    assert_close("land motion", &smoothed.land_motion.sigma, &expected.sigma);

    let noise = smoother::mix((weighted.transpose() * &fast).as_ref(), &weights, |_| 0.0).mean;
    let found: Vec<f64> = list
        .iter()
        .map(|at| network.gauges[at.gauge].heights[at.step] - slow_heights[at.step * 6 + at.gauge])
        .collect();
    assert_close("smoothed noise", &found, &noise);
}

#[test]
fn the_smoother_equals_a_dense_solve() {
    check_against_dense(plain_structure(), Levels::typical());
}

#[test]
fn so_it_does_with_longer_memory_and_empirical_correlations() {
    let structure =
        Structure { autoregressive_order: 3, correlation: Correlation::Empirical, ..plain_structure() };
    check_against_dense(structure, Levels::typical());
}

#[test]
fn so_it_does_with_neither_memory_nor_land_motion() {
    let mut levels = Levels::typical();
    [Term::Autoregressive, Term::LocalAutoregressive, Term::LandMotion]
        .iter()
        .for_each(|&term| levels[term] = 0.0);
    check_against_dense(plain_structure(), levels);
}

#[test]
fn a_constant_added_to_any_record_changes_no_rate() {
    let plain = network(25, 50, 2);
    let mut shifted = plain.clone();
    for (index, gauge) in shifted.gauges.iter_mut().enumerate() {
        gauge.heights.iter_mut().for_each(|height| *height += 9000.0 * (index % 7) as f64 - 20_000.0);
    }
    let [before, after] = [plain, shifted].map(|network| solved(&network, search()).1.estimate.summary.rates);
    assert!(before.mean.iter().zip(&after.mean).all(|(a, b)| (a - b).abs() < 1e-7));
}

#[test]
fn the_score_is_the_slope_of_the_likelihood() {
    let (network, structure) = (network(30, 50, 3), search().structure);
    let pass = FilterPass::new(network.clone(), structure, Levels::typical()).unwrap();
    let (score, information) = scoring::score(&pass.terms(), &pass.mixture.most_probable().1, &Term::ALL);
    for (index, term) in Term::ALL.into_iter().enumerate() {
        let likelihood = |log_factor: f64| {
            let mut levels = Levels::typical();
            levels[term] *= (0.5 * log_factor).exp();
            FilterPass::new(network.clone(), structure, levels).unwrap().mixture.most_probable().0
        };
        let slope = (likelihood(1e-4) - likelihood(-1e-4)) / 2e-4;
        // The probes' standard error is an eighth of the root of the information.
        let allowed = 0.5 * information[(index, index)].sqrt();
        assert!((score[index] - slope).abs() < allowed, "{term:?}: {} against {slope}", score[index]);
    }
}

#[test]
fn the_search_ends_at_the_maximum_and_finds_the_truth() {
    let network = network(60, 70, 4);
    let (calibration, main_run) = solved(&network, search());
    assert!(calibration.converged && calibration.passes < 15, "{calibration:?}");
    let screened = screening::corrected(&network, &calibration.findings);
    let likelihood = |levels| {
        FilterPass::new(screened.clone(), search().structure, levels).unwrap().mixture.most_probable().0
    };
    let best = likelihood(calibration.levels);
    for (term, factor) in search().free.into_iter().flat_map(|term| [(term, 0.8), (term, 1.25)]) {
        let mut levels = calibration.levels;
        levels[term] *= factor;
        let other = likelihood(levels);
        assert!(other < best + 0.3, "{term:?} times {factor} gains {}", other - best);
    }
    let summary = main_run.estimate.summary;
    assert!(summary.model_probabilities[0] > 0.5);
    assert!((summary.trends.mean[0] - RATES.iter().sum::<f64>()).abs() < 2.5 * summary.trends.sigma[0]);
}

#[test]
fn screening_finds_jumps_outliers_and_sinking_land_without_flags() {
    let clean = network(60, 70, 5);
    let mut spoiled = clean.clone();
    spoiled.gauges[0].heights[40..].iter_mut().for_each(|height| *height += 20_000.0);
    spoiled.gauges[20].heights[30..].iter_mut().for_each(|height| *height -= 250.0);
    let wild = spoiled.gauges[40].observed_steps().nth(33).unwrap();
    spoiled.gauges[40].heights[wild] += 300.0;
    spoiled.gauges[7].heights.iter_mut().enumerate().for_each(|(step, height)| *height += 12.0 * step as f64);

    let (unspoiled, clean) = solved(&clean, search());
    let (calibration, screened) = solved(&spoiled, search());
    let next =
        |gauge: usize, from| spoiled.gauges[gauge].observed_steps().find(|&step| step >= from).unwrap();
    let mut found: Vec<(usize, Fault)> = calibration.findings.iter().map(|f| (f.gauge, f.fault)).collect();
    found.sort_by_key(|finding| finding.0);
    let planted = [
        (0, Fault::Jump(next(0, 40))),
        (7, Fault::UnstableLand),
        (20, Fault::Jump(next(20, 30))),
        (40, Fault::Outlier(wild)),
    ];
    assert_eq!((unspoiled.findings.len(), found.as_slice()), (0, planted.as_slice()));
    let [before, after] = [clean, screened].map(|run| run.estimate.summary.trends);
    assert!((before.mean[0] - after.mean[0]).abs() < before.sigma[0]);
}

#[test]
fn a_gauge_given_twice_is_truncated_away_under_the_papers_noise() {
    let single = network(8, 40, 6);
    let mut twice = single.clone();
    twice.gauges.push(single.gauges[0].clone());
    let levels = Levels([0.05, 2.0, 0.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0]);
    let plain = Search { structure: plain_structure(), ..fixed(levels) };
    let [single, twice] = [single, twice].map(|network| solved(&network, plain.clone()).1);
    assert!(single.truncated_years == 0 && twice.truncated_years > 30);
    let [once, twice] = [single, twice].map(|run| run.estimate.summary.trends);
    assert!((once.mean[0] - twice.mean[0]).abs() < 0.2 * once.sigma[0]);
    assert!((once.sigma[0] / twice.sigma[0] - 1.0).abs() < 0.05);
}

#[test]
fn covariances_stay_sound_over_thousands_of_years_with_gaps() {
    let mut network = network(5, 3000, 7);
    network.gauges.iter_mut().for_each(|gauge| gauge.heights[2000..2300].fill(f64::NAN));
    let pass = FilterPass::new(network, search().structure, Levels::typical()).unwrap();
    let variances = pass.filter.lasting_covariance.diagonal().column_vector();
    assert!(pass.filter.truncated_years() == 0 && variances.iter().all(|&value| value > 0.0));
    assert!(pass.mixture.most_probable().0.is_finite());
}

/// A gauge with a datum jump, and three further runs that are not listed by size.
fn problem_with_further_runs() -> Problem {
    let mut problem = problem(network(24, 40, 8), search());
    problem.network.gauges[0].heights[20..].iter_mut().for_each(|height| *height += 20_000.0);
    let (structure, levels) = (problem.search.structure, FixedLevels([None; Term::ALL.len()]));
    let variant = |count| Variant {
        name: String::new(),
        kept: (0..24).map(|i| i < count).collect(),
        structure,
        levels,
    };
    problem.variants = [10, 24, 17].map(variant).into();
    problem
}

fn bits(mut record: impl Floats) -> Vec<u64> {
    record.floats().map(|value| value.to_bits()).collect()
}

#[test]
fn one_two_and_three_ranks_agree_to_the_last_bit() {
    let problem = problem_with_further_runs();
    let Solution { calibration, main_run, further_runs } =
        Cluster::with_ranks(1, |cluster| solve_on(&problem, cluster)).remove(0);
    let main: Summary = main_run.unwrap().estimate.summary;
    // The second run has all the gauges, so it repeats the main run, which never left rank 0.
    assert_eq!(bits(further_runs[1].clone()), bits(main.clone()));
    for ranks in [2, 3] {
        Cluster::with_ranks(ranks, |cluster| {
            let solution = solve_on(&problem, cluster);
            assert_eq!(bits(solution.calibration), bits(calibration.clone()));
            assert_eq!(bits(solution.further_runs), bits(further_runs.clone()));
            let found = solution.main_run.map(|run| bits(run.estimate.summary));
            assert_eq!(found, cluster.is_root().then(|| bits(main.clone())));
        });
    }
}

#[test]
fn no_floating_point_number_is_left_to_travel_as_json() {
    fn has_floats(value: &serde_json::Value) -> bool {
        match value {
            serde_json::Value::Array(items) => items.iter().any(has_floats),
            serde_json::Value::Object(fields) => fields.values().any(has_floats),
            _ => value.is_f64() && value.as_f64() != Some(0.0),
        }
    }
    let Solution { mut calibration, mut further_runs, .. } =
        solve_on(&problem_with_further_runs(), &Cluster::solo());
    assert!(!calibration.findings.is_empty() && has_floats(&serde_json::json!([calibration, further_runs])));
    calibration.take_floats();
    further_runs.take_floats();
    assert!(!has_floats(&serde_json::json!([calibration, further_runs])));
}
