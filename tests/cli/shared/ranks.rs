//! Many ranks, and several hosts.

use super::{MASCON, Problem, is_allowed};
use crate::support::repository;

#[test]
fn sixteen_oversubscribed_ranks_give_the_answer_of_one() {
    let problem = Problem::new(&MASCON);
    let summary = problem.job("").ranks(16).summary();
    problem.assert_answer("job.nc");
    let ranks = summary["by_rank"].as_array().unwrap();
    assert_eq!(ranks.len(), 16);
    for key in ["seconds_computing", "seconds_waiting", "bytes_sent"] {
        assert!(ranks.iter().all(|rank| rank[key].as_f64() > Some(0.0)), "{key}");
    }
    let memory = ranks.iter().map(|rank| rank["peak_memory_bytes"].as_u64().unwrap());
    assert_eq!(summary["peak_memory_bytes"], memory.sum::<u64>());
}

#[test]
fn three_hosts_over_tcp_give_the_answer_of_one() {
    let hosts = repository("tests/cluster/with-hosts");
    if !is_allowed(
        &format!("{} true", shlex::try_quote(hosts.to_str().unwrap()).unwrap()),
        "network namespaces",
    ) {
        return;
    }
    let problem = Problem::new(&MASCON);
    let mpirun = ["mpirun", "-n", "5", "--host", "192.0.2.11:2,192.0.2.12:1,192.0.2.13:2"];
    let summary = problem.job("").under(mpirun).under([hosts]).summary();
    assert_eq!((&summary["nodes"], &summary["ranks"]), (&3.into(), &5.into()));
    problem.assert_answer("job.nc");
}

#[test]
fn the_bytes_of_an_iteration_do_not_grow_with_the_epochs() {
    let workspace = Problem::new(&MASCON).workspace;
    let sent = |epochs: usize, iterations: usize| {
        let job = workspace.geomass("mascon job.toml --force --json --set constraint.weights=uniform");
        let job = job.set("simulate.epochs", epochs).set("solver.max_iterations", iterations);
        let summary = job.ranks(3).fails(3, &["not converged"]).json();
        [0, 1, 2].map(|rank| summary["by_rank"][rank]["phases"]["solve"]["bytes_sent"].as_u64().unwrap())
    };
    let each_iteration = |epochs| {
        let (short, long) = (sent(epochs, 2), sent(epochs, 6));
        [0, 1, 2].map(|rank| (long[rank] - short[rank]) / 4)
    };
    // With fewer than eight epochs each, ranks also send vectors to share out the products.
    let few = each_iteration(24);
    assert!(few[1] > 2 * 428 * 8, "the middle rank sends each neighbour a field: {few:?}");
    assert_eq!(each_iteration(48), few);
    let many = each_iteration(192);
    assert!((0..3).all(|rank| many[rank] <= few[rank]), "{many:?} against {few:?}");
}
