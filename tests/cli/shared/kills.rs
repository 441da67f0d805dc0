//! Ranks that are killed at any moment.

use std::fs;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{MASCON, Problem, SMALL, Small};

const RANKS: usize = 2;
const TRACK: Small = Small {
    job: "track",
    config: "simulate.days = 8\ninput.max_degree = 8\nnoise.band_mhz = [0.8, 2]\n",
    answer: "residual_rms",
};
/// Whatever the load of the machine, a job that takes this long to notice a death is hanging.
const PROMPT: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug)]
enum Moment {
    /// This long after the log has this many lines.
    Anywhere(usize, Duration),
    /// While a checkpoint is being written, after this many others.
    InCheckpoint(usize),
    InResult,
}

fn is_being_written(problem: &Problem, name: &str) -> bool {
    let is_partial =
        |file: &String| file.strip_prefix(&format!(".{name}.")).is_some_and(|rest| rest.len() == 14);
    problem.workspace.files().iter().any(is_partial)
}

/// Kills a rank, resumes on `ranks`, and tells whether a checkpoint and the result were left half-written.
fn kill_and_resume(problem: &Problem, moment: Moment, victim: usize, ranks: usize) -> [bool; 2] {
    let mut running = problem.job("-o job.nc --set checkpoint.interval_seconds=0").ranks(RANKS).spawn();
    running.wait_until(|running| match moment {
        Moment::Anywhere(lines, _) => running.stderr().lines().count() >= lines,
        Moment::InCheckpoint(earlier) => {
            running.stderr().matches("checkpoint of step").count() >= earlier
                && is_being_written(problem, "job.nc.checkpoint.h5")
        }
        Moment::InResult => running.stderr().contains("phase: write") && is_being_written(problem, "job.nc"),
    });
    if let Moment::Anywhere(_, delay) = moment {
        std::thread::sleep(delay);
    }
    running.signal_rank(victim, libc::SIGKILL);
    let killed = Instant::now();
    let code = running.finish().code;
    assert!(killed.elapsed() < PROMPT, "{moment:?}");
    let half_written = ["job.nc.checkpoint.h5", "job.nc"].map(|name| is_being_written(problem, name));
    if code == 0 || problem.workspace.path("job.nc").exists() {
        problem.assert_answer("job.nc");
    }

    // `track` keeps its finished days in place of checkpoints.
    let is_checkpoint = |name: &String| name.starts_with("job.nc.checkpoint") && name.ends_with(".h5");
    let had_checkpoint = problem.workspace.files().iter().any(is_checkpoint);
    let was_unfinished = !problem.workspace.path("job.nc").exists();
    let summary = problem.job("-o job.nc --resume").ranks(ranks).summary();
    assert_eq!(summary["resumed_from_step"].is_u64(), had_checkpoint && was_unfinished, "{moment:?}");
    problem.assert_answer("job.nc");
    assert_eq!(take_results(problem, "job.nc"), ["job.toml"], "{moment:?}");
    half_written
}

/// Removes a result, with the days of `track`, and lists what is left.
fn take_results(problem: &Problem, result: &str) -> Vec<String> {
    let is_day = |name: &String| name.starts_with("2020-") && name.len() == "2020-07-01.h5".len();
    for name in problem.workspace.files().into_iter().filter(is_day).chain([result.into()]) {
        fs::remove_file(problem.workspace.path(&name)).unwrap();
    }
    problem.workspace.files()
}

/// Kills a run for each seed, and counts the kills inside a checkpoint, and inside the result.
fn kill_trials(small: &'static Small, seeds: impl Iterator<Item = u64>) -> [usize; 2] {
    let problem = Problem::new(small);
    let log = problem.job("-o whole.nc --force --set checkpoint.interval_seconds=0").succeeds().stderr;
    take_results(&problem, "whole.nc");
    let (lines, checkpoints) = (log.lines().count(), log.matches("checkpoint of step").count());

    let mut hits = [0; 2];
    for seed in seeds {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let delay = Duration::from_micros(random.random_range(0..20_000));
        let moment = match seed % 4 {
            0 if checkpoints > 0 => Moment::InCheckpoint(random.random_range(0..(checkpoints / 2).max(1))),
            1 => Moment::InResult,
            _ => Moment::Anywhere(random.random_range(1..lines - 2), delay),
        };
        let (victim, ranks) = (random.random_range(0..RANKS), random.random_range(1..=3));
        let half_written = kill_and_resume(&problem, moment, victim, ranks);
        hits = [0, 1].map(|file| hits[file] + usize::from(half_written[file]));
    }
    println!("{}: kills inside a checkpoint, and inside the result: {hits:?}", small.job);
    hits
}

/// rsmpi/rsmpi#197 and readdy/readdy#220
#[test]
fn twenty_killed_runs_end_promptly_and_resume_to_the_same_answer() {
    let hits = kill_trials(&MASCON, 0..20);
    assert!(hits[0] > 0 && hits[1] > 0, "the kills missed the writes: {hits:?}");
}

#[test]
#[ignore = "takes minutes: scripts/test --test cli two_hundred -- --ignored --nocapture"]
fn two_hundred_killed_runs_of_all_jobs_resume_to_the_same_answer() {
    const TRIALS: usize = 200;
    let jobs = Vec::from_iter(SMALL.iter().chain([&TRACK]));
    let first_seed = |job: usize| (TRIALS * job / jobs.len()) as u64;
    let hits = (0..jobs.len()).map(|job| kill_trials(jobs[job], first_seed(job)..first_seed(job + 1)));
    let hits = hits.fold([0; 2], |sum, hits| [sum[0] + hits[0], sum[1] + hits[1]]);
    assert!(hits[0] > 0 && hits[1] > 0, "the kills missed the writes: {hits:?}");
}
