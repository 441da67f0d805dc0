//! The checks at the start of a run.

use super::{MASCON, Problem};
use crate::support::Workspace;

fn workspace() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("job.toml", MASCON.config);
    workspace
}

#[test]
fn faults_in_the_command_are_exit_2_and_leave_nothing() {
    let workspace = workspace();
    for (arguments, words) in [
        ("absent.toml", &["absent.toml"][..]),
        (".", &["folder"]),
        ("job.toml --threads 0", &["--threads"]),
        ("job.toml --set solver.tolerence=1e-3", &["solver.tolerence", "solver.tolerance"]),
        ("job.toml --set grid.resolution_deg=45", &["--set grid.resolution_deg", "45"]),
        ("job.toml -o absent/result.nc", &["absent", "cannot write"]),
        ("job.toml -o /proc/result.nc", &["/proc", "cannot write"]),
        ("job.toml -o .", &["ordinary file"]),
        ("job.toml -o ./job.toml --force", &["also an input"]),
    ] {
        workspace.geomass(&format!("mascon {arguments}")).fails(2, words);
    }
    let failed = workspace.geomass("mascon job.toml --set nonsense=1").ranks(3).fails(2, &["nonsense"]);
    assert_eq!(failed.stderr.matches("unknown key").count(), 1, "{}", failed.stderr);
    assert_eq!(
        (workspace.files(), workspace.read("job.toml")),
        (vec!["job.toml".into()], MASCON.config.into())
    );
}

#[test]
fn a_problem_beyond_the_memory_of_the_slurm_job_is_refused() {
    let workspace = workspace();
    let job =
        workspace.geomass("mascon job.toml").env("SLURM_MEM_PER_CPU", "10").env("SLURM_CPUS_ON_NODE", "2");
    job.ranks(2).fails(2, &["2 rank(s)", "the Slurm job's limit is 21 MB"]);
}

/// spack/spack#11925
#[test]
fn a_foreign_launcher_is_refused_but_an_interactive_shell_is_not() {
    let workspace = workspace();
    let job = workspace.geomass("mascon job.toml --dry-run");
    job.clone().env("MPI_LOCALNRANKS", "4").env("PMI_SIZE", "4").fails(2, &["mpirun started 4 tasks"]);
    let in_shell = job.env("SLURM_STEP_NUM_TASKS", "4").env("SLURM_PTY_PORT", "1");
    in_shell.clone().env("SLURM_PROCID", "0").succeeds();
    in_shell.env("SLURM_PROCID", "1").fails(2, &["srun started 4 tasks"]);
}

/// NOAA-EMC/global-workflow#2044
#[test]
fn threads_are_fitted_to_the_cores_of_the_allocation() {
    let workspace = workspace();
    let job = workspace.geomass("mascon job.toml --dry-run").env("SLURM_CPUS_ON_NODE", "1");
    job.clone().run().expect(0, &["1 rank(s) x 1 thread(s)", "1 usable core(s)"]);
    job.args(["--threads", "1000"]).run().expect(0, &["warning: ", "1000 threads"]);
}

/// HDFGroup/hdf5#3311 and h5py/h5py#1082: a library stands in for a file system without locks.
#[test]
fn a_file_system_without_locks_works() {
    let problem = Problem::new(&MASCON);
    let workspace = &problem.workspace;
    workspace.write(
        "no_locks.c",
        "#include <errno.h>\nint flock(int file, int how) { errno = 524; return -1; }\n",
    );
    workspace.program("cc").args(["-shared", "-fPIC", "-o", "no_locks.so", "no_locks.c"]).succeeds();
    problem.interrupt("", 1, libc::SIGUSR1);

    let resume = problem.job("--resume").env("LD_PRELOAD", workspace.path("no_locks.so"));
    resume.clone().env("HDF5_USE_FILE_LOCKING", "TRUE").fails(2, &["lock"]);
    resume.under(["env", "--unset=HDF5_USE_FILE_LOCKING"]).succeeds();
    problem.assert_answer("job.nc");
}

#[test]
fn a_terminal_gets_a_bar_and_a_log_file_plain_lines() {
    let workspace = workspace();
    let log = workspace.geomass("mascon job.toml").succeeds().stderr;
    assert!(log.contains("factoring: 7 of 7") && !log.contains(['\r', '\x1b']), "{log}");
    assert_eq!(workspace.geomass("mascon job.toml --force --quiet --threads 1").succeeds().stderr, "");

    let command = "stty cols 100 rows 30; geomass mascon job.toml --force";
    let terminal =
        workspace.program("script").args(["--quiet", "--return", "--command", command, "/dev/null"]);
    let screen = terminal.env("TERM", "xterm").succeeds().stdout;
    assert!(screen.contains("factoring [") && screen.contains('\x1b'), "{screen}");
}
