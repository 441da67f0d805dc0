//! The traces from which a run is replayed, and the nodes that a traced run pretends to have.

use super::{MASCON, Problem, SMALL};

/// The words of each line with this action, after the rank and the action.
fn arguments<'t>(trace: &'t str, action: &str) -> Vec<Vec<&'t str>> {
    let lines = trace.lines().map(|line| Vec::from_iter(line.split(' ').skip(1)));
    lines.filter(|words| words[0] == action).map(|words| words[1..].to_vec()).collect()
}

fn total(trace: &str, action: &str) -> u64 {
    arguments(trace, action).iter().map(|words| words[0].parse::<u64>().unwrap()).sum()
}

#[test]
fn the_traces_of_ranks_fit_together_and_count_what_is_written() {
    let problem = Problem::new(&MASCON);
    let job = problem.job("").env("GEOMASS_TRACE", ".").env("GEOMASS_TRACE_RANKS_PER_NODE", "2");
    let summary = job.ranks(3).summary();
    assert_eq!(summary["nodes"], 2);
    problem.assert_answer("job.nc");

    let traces = [0, 1, 2].map(|rank| problem.workspace.read(&format!("rank-{rank}.txt")));
    let phases =
        Vec::from_iter(summary["seconds"].as_object().unwrap().keys().filter(|name| *name != "total"));
    for (rank, trace) in traces.iter().enumerate() {
        assert!(trace.starts_with("# geomass trace, format_version 1\n") && trace.ends_with(" finalize\n"));
        assert!(phases.iter().all(|phase| arguments(trace, "phase").contains(&vec![phase.as_str()])));
        for collective in ["phase", "bcast", "allreduce"] {
            assert_eq!(arguments(trace, collective), arguments(&traces[0], collective));
        }
        for (other, others_trace) in traces.iter().enumerate() {
            let sizes = |trace, action, partner: usize| -> Vec<&str> {
                let messages = arguments(trace, action).into_iter();
                messages.filter(|words| words[0] == partner.to_string()).map(|words| words[2]).collect()
            };
            assert_eq!(sizes(trace, "isend", other), sizes(others_trace, "recv", rank));
        }
        assert!(total(trace, "compute") > 0);
        // Each rank has two or three of the seven maps, and writes them itself but for their ragged ends.
        // Rank 0 adds the land mask, but not the zeros with which it makes room.
        let maps = total(trace, "write") as f64 / (4.0 * 360.0 * 720.0);
        assert!(maps > 1.8 && maps < [4.5, 2.2, 2.2][rank], "rank {rank} wrote {maps} maps");
    }
}

#[test]
fn other_jobs_write_their_answers_from_two_nodes() {
    for small in SMALL[1..].iter().filter(|small| ["mascon", "daily", "separate"].contains(&small.job)) {
        let problem = Problem::new(small);
        problem
            .job("")
            .env("GEOMASS_TRACE", ".")
            .env("GEOMASS_TRACE_RANKS_PER_NODE", "1")
            .ranks(2)
            .succeeds();
        problem.assert_answer("job.nc");
    }
}

#[test]
fn a_trace_that_cannot_be_made_is_refused_at_the_start() {
    let problem = Problem::new(&MASCON);
    problem.job("").env("GEOMASS_TRACE", "absent").fails(2, &["GEOMASS_TRACE", "absent/rank-0.txt"]);
    let job = problem.job("").env("GEOMASS_TRACE", ".").env("GEOMASS_TRACE_RANKS_PER_NODE", "0");
    job.fails(2, &["GEOMASS_TRACE_RANKS_PER_NODE must be a whole number above 0"]);
}
