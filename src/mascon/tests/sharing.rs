//! Epochs that share an inverse, and products in single precision, on a mission that has short epochs.

use super::Case;
use super::reference::Reference;
use crate::cluster::Cluster;
use crate::linalg::dense::testing::relative_error;
use crate::mascon::Mascon;
use crate::run::{Log, Request, execute};

/// Eight epochs of two days under a weak constraint. One is cut to a day, which has too few revolutions for degree 10.
const MISSION: [&str; 6] = [
    "solver.shared_factors=true",
    "simulate.mission=realistic",
    "simulate.epochs=8",
    "simulate.epoch_days=2",
    "simulate.start=2004-09-01",
    "constraint.lambda=1e-5",
];

fn with<'a>(more: &[&'a str]) -> Vec<&'a str> {
    [&MISSION[..], more].concat()
}

#[test]
fn shared_and_own_factors_give_the_dense_solution_on_any_ranks_and_an_honest_error() {
    let case = Case::new();
    let reference = Reference::of(&case, &MISSION);
    let expected = reference.solution();
    assert!(relative_error(&reference.found, &expected) < 1e-8);
    assert!(relative_error(&case.mascons(11, &MISSION), &expected) < 1e-8);

    let run = |ranks: usize, is_shared: bool| {
        let setting = format!("solver.shared_factors={is_shared}");
        let request = case.request(&with(&["solver.tolerance=1e-4", &setting]));
        let summaries = Cluster::with_ranks(ranks, |cluster| {
            execute::<Mascon>(&request, cluster, &Log::to_host()).unwrap()
        });
        let figure = |key: &str| summaries[0].fields[key].as_f64().unwrap();
        let result = crate::formats::result_reader::ResultReader::open(&request.output()).unwrap();
        (result.values("mascon_lwe").unwrap(), figure("factors"), figure("estimated_error"))
    };
    let ((own, all, own_estimate), (shared, factors, estimated)) = (run(2, false), run(1, true));
    assert!(all == 8.0 && (1.0..=3.0).contains(&factors), "{factors} factors");
    let [error, own_error] = [&shared, &own].map(|mascons| relative_error(mascons, &expected));
    assert!(error < own_error, "{error:e} against {own_error:e}");
    // On so small a problem the estimate is a few times too cautious, with shared factors as without.
    assert!(
        (1.0..1.5 * own_estimate / own_error).contains(&(estimated / error)),
        "{estimated:e} for {error:e}"
    );
    let (on_three, factors_on_three, _) = run(3, true);
    assert!(factors_on_three == factors && relative_error(&on_three, &shared) < 1e-8);
}

#[test]
fn a_solve_resumes_before_and_after_its_correction_in_double_precision() {
    let case = Case::new();
    let settings = with(&["checkpoint.interval_seconds=0", "solver.tolerance=1e-7"]);
    let whole = case.run(1, &settings);
    let (expected, iterations) =
        (whole.values("mascon_lwe").unwrap(), whole.values("step_norm").unwrap().len());
    drop(whole);
    for limit in [3, iterations - 1] {
        let limit = format!("solver.max_iterations={limit}");
        drop(case.run(1, &[&settings[..], &[&limit]].concat()));
        let resumed = case.execute(1, &Request { resume: true, force: false, ..case.request(&settings) });
        assert_eq!(resumed.values("mascon_lwe").unwrap(), expected);
    }
}

#[test]
fn saved_normals_are_those_of_the_simulation_from_degree_2() {
    let case = Case::new();
    let simulated = case.problem(&with(&["simulate.save_normals=normals"]), &Cluster::solo());
    let config =
        "input = { normals = 'normals/*', max_degree = 10, baseline = false }\ngrid.resolution_deg = 10";
    std::fs::write(case.0.path().join("job.toml"), config).unwrap();
    let read = case.problem(&[], &Cluster::solo());
    assert_eq!(read.spans, simulated.spans);
    assert!(read.spans.iter().any(|span| span.length() == 1.0));
    let source: Vec<f64> = (0..120).map(|index| f64::from(index.max(2) - 2)).collect();
    for epoch in 0..8 {
        let (mut expected, mut found) = (vec![0.0; 120], vec![0.0; 117]);
        simulated.data.information.add_product(epoch, &source, &mut expected).unwrap();
        read.data.information.add_product(epoch, &source[3..], &mut found).unwrap();
        assert!(relative_error(&found, &expected[3..]) < 1e-14);
        assert_eq!(
            read.data.right_sides[117 * epoch..][..117],
            simulated.data.right_sides[120 * epoch..][3..120]
        );
    }
}
