//! Killed ranks, early signals and full disks.

use std::fs;
use std::io::Write;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{MASCON, Problem, is_allowed};

const RANKS: usize = 2;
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
    let mut running = problem.job("--set checkpoint.interval_seconds=0").ranks(RANKS).spawn();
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

    let had_checkpoint = problem.workspace.files().iter().any(|name| name.starts_with("job.nc.checkpoint"));
    let was_unfinished = !problem.workspace.path("job.nc").exists();
    let summary = problem.job("--resume").ranks(ranks).summary();
    assert_eq!(summary["resumed_from_step"].is_u64(), had_checkpoint && was_unfinished, "{moment:?}");
    problem.assert_answer("job.nc");
    assert_eq!(problem.workspace.files(), ["job.nc", "job.toml"], "{moment:?}");
    fs::remove_file(problem.workspace.path("job.nc")).unwrap();
    half_written
}

/// rsmpi/rsmpi#197 and readdy/readdy#220
#[test]
fn twenty_killed_runs_end_promptly_and_resume_to_the_same_answer() {
    let problem = Problem::new(&MASCON);
    let log = problem.job("-o whole.nc --set checkpoint.interval_seconds=0").succeeds().stderr;
    fs::remove_file(problem.workspace.path("whole.nc")).unwrap();
    let (lines, checkpoints) = (log.lines().count(), log.matches("checkpoint of step").count());

    let mut hits = [0; 2];
    for seed in 0..20 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let delay = Duration::from_micros(random.random_range(0..20_000));
        let moment = match seed % 4 {
            0 => Moment::InCheckpoint(random.random_range(0..checkpoints / 2)),
            1 => Moment::InResult,
            _ => Moment::Anywhere(random.random_range(1..lines - 2), delay),
        };
        let (victim, ranks) = (random.random_range(0..RANKS), random.random_range(1..=3));
        let half_written = kill_and_resume(&problem, moment, victim, ranks);
        hits = [0, 1].map(|file| hits[file] + usize::from(half_written[file]));
    }
    println!("kills inside a checkpoint, and inside the result: {hits:?}");
    assert!(hits[0] > 0 && hits[1] > 0, "the kills missed the writes: {hits:?}");
}

#[test]
fn a_signal_in_any_phase_is_exit_75() {
    let problem = Problem::new(&MASCON);
    for phase in ["rank(s) x", "phase: setup", "phase: simulate", "phase: factor", "phase: solve"] {
        let mut running = problem.job("--resume").ranks(RANKS).spawn();
        running.wait_for_log(phase);
        (0..RANKS).for_each(|rank| assert!(running.signal_rank(rank, libc::SIGUSR1)));
        running.finish().expect(75, &["--resume"]);
    }
    problem.job("--resume").succeeds();
    problem.assert_answer("job.nc");
}

#[test]
fn a_full_disk_is_named_and_the_last_checkpoint_kept() {
    let unshare = "unshare --mount $([ $(id -u) = 0 ] || echo --map-root-user)";
    let mount = "mount -t tmpfs -o size=32m tmpfs \"$PWD\"";
    if !is_allowed(&format!("{unshare} {mount}"), "mount namespaces") {
        return;
    }
    // A process holds a small disk in a namespace of its own, which others reach through /proc.
    let mount_point = crate::support::Workspace::new();
    let hold =
        format!("exec {unshare} sh -c '{mount} && echo /proc/$$/root$PWD is ready >&2 && exec sleep 600'");
    let mut holder = mount_point.program("sh").args(["-c", &hold]).spawn();
    holder.wait_for_log(" is ready");
    let disk = holder.stderr().replace(" is ready\n", "");

    let problem = Problem::new(&MASCON);
    let output = format!("-o '{disk}/job.nc'");
    let step = problem.interrupt(&format!("{output} --json"), RANKS, libc::SIGUSR1).json()["stopped_at_step"]
        .clone();
    let checkpoint = fs::read(format!("{disk}/job.nc.checkpoint.h5")).unwrap();
    let mut ballast = fs::File::options().create(true).append(true).open(format!("{disk}/ballast")).unwrap();

    let resume = problem.job(&format!("{output} --resume")).ranks(RANKS);
    let kept = format!("the checkpoint of step {step} is kept");
    // With no room at all a file cannot be begun; with a little it breaks off in the middle.
    for (interval, room, file) in
        [(0, 0, ".h5"), (600, 0, ".nc"), (0, 32 << 10, ".h5"), (600, 256 << 10, ".nc")]
    {
        while ballast.write_all(&[1; 1 << 16]).is_ok() {}
        ballast.set_len(ballast.metadata().unwrap().len() - room).unwrap();
        let cause = format!("{file}: No space left on device");
        resume.clone().set("checkpoint.interval_seconds", interval).fails(1, &[&cause, &kept]);
        assert!(fs::read(format!("{disk}/job.nc.checkpoint.h5")).unwrap() == checkpoint);
        assert!(!fs::exists(format!("{disk}/job.nc")).unwrap());
    }
    ballast.set_len(0).unwrap();
    assert_eq!(resume.summary()["resumed_from_step"], step);
    problem.assert_answer(&format!("{disk}/job.nc"));
}
