//! `solve` on values, against a textbook filter and RTS pass.

use std::collections::BTreeMap;

use faer::Col;

use super::config::{Output, Solver};
use super::observations::days::Days;
use super::problem::Problem;
use super::process::learn::ProcessModel;
use super::process::model::Model;
use super::smoother::schedule::Method;
use super::smoother::tests::{SIGNAL, observe, process, textbook};
use super::solve::solve;
use crate::cluster::Cluster;
use crate::earth::time::Span;
use crate::gravity::climatology::Climatology;
use crate::gravity::corrections::Baseline;
use crate::gravity::normals::{Degrees, Normals};
use crate::linalg::dense::testing::relative_error;
use crate::linalg::packed::PackedSymmetric;
use crate::run::Monitor;

const DEGREES: Degrees = Degrees { min: 2, max: 3 };
const SIZE: usize = 12;
const DAYS: usize = 19;

fn is_gap(day: usize) -> bool {
    day % 6 == 2
}

/// The prior mean grows by one `SIGNAL` a year.
fn prior_mean(day: usize) -> f64 {
    SIGNAL * (2.0 + (day as f64 + 0.5) / 365.25)
}

/// The smoother's test equations, moved so that they observe the process on top of the prior mean.
fn problem() -> Problem {
    let has_data = (0..DAYS).map(|day| !is_gap(day)).collect();
    let days = Days { period: Span::new(0.0, DAYS as f64), has_data, degrees: DEGREES };
    let mut normals = BTreeMap::new();
    for (day, equations) in observe(SIZE, DAYS, is_gap).0.into_iter().enumerate() {
        let Some((matrix, vector)) = equations else { continue };
        let right_side = (vector + &matrix * Col::full(SIZE, prior_mean(day))).iter().copied().collect();
        let (span, matrix) = (days.span(day), PackedSymmetric::from_lower(matrix.as_ref()));
        normals.insert(day, Normals { span, degrees: DEGREES, matrix, right_side, apriori: vec![0.0; SIZE] });
    }
    let terms = vec![[2.0 * SIGNAL, SIGNAL, 0.0, 0.0, 0.0, 0.0]; SIZE];
    let climatology = Climatology { epoch: 0.0, fitted_days: None, terms };
    Problem {
        processing: Default::default(),
        days,
        normals: Box::new(normals),
        origin: vec![0.0; SIZE],
        model: ProcessModel { process: process(SIZE, Model::Autoregressive), climatology, shrinkage: None },
        baseline: Baseline::None,
        solver: Solver { sigmas: true, samples: 0, method: Method::Both },
        truth: None,
        output: Output::default(),
        working_bytes: 0,
    }
}

#[test]
fn the_solution_is_the_textbook_one_plus_the_prior_mean_in_any_memory_and_on_any_ranks() {
    let problem = problem();
    let [filtered, smoothed] = textbook(&problem.model.process, &observe(SIZE, DAYS, is_gap));
    for (ranks, memory_bytes) in [(1, u64::MAX), (2, 0), (3, 2000)] {
        let scratch = tempfile::tempdir().unwrap();
        Cluster::with_ranks(ranks, |cluster| {
            let monitor = Monitor::unattended(cluster, scratch.path()).with_memory_per_rank(memory_bytes);
            let solution = solve(&problem, cluster, &monitor).unwrap();
            for (index, expected) in [&smoothed, &filtered].into_iter().enumerate() {
                let fields =
                    solution.fields(&problem, solution.series[index].kind, 0..DAYS, cluster).unwrap();
                assert_eq!(fields.len(), DAYS);
                for (field, expected) in fields.iter().zip(expected) {
                    let values =
                        Vec::from_iter(expected[..SIZE].iter().map(|value| value + prior_mean(field.day)));
                    assert!(relative_error(&field.values, &values) < 1e-10);
                    assert!(relative_error(&field.sigmas, &expected[SIZE..]) < 1e-10);
                }
            }
        });
    }
}
