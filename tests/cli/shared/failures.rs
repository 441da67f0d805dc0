//! Early signals and full disks.

use std::fs;
use std::io::Write;

use super::{MASCON, Problem, is_allowed};

const RANKS: usize = 2;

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
