//! The shipped scripts and `submit` on a real Slurm, which each test starts in private namespaces.

use std::fs;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::{MASCON, Problem, SMALL, is_allowed};
use crate::support::{Invocation, Running, Workspace, repository};

const PATIENCE: Duration = Duration::from_secs(120);
const EVERY_STEP: &str = "--set checkpoint.interval_seconds=0";

struct Slurm {
    daemons: Running,
    folder: Workspace,
}

impl Slurm {
    fn start() -> Option<Self> {
        Self::with_node("")
    }

    /// `node` is its shape in the words of `slurm.conf`. Empty, it has two cores.
    fn with_node(node: &str) -> Option<Self> {
        let probe = "command -v slurmctld slurmd munged && unshare --net --pid --mount-proc --fork true";
        is_allowed(probe, "root, namespaces, and the packages slurmctld, slurmd and munge").then(|| {
            let folder = Workspace::new();
            let script = folder.program(repository("tests/cluster/with-slurm"));
            let mut daemons = script.args([".", "sleep", "900"]).env("NODE", node).spawn();
            daemons.wait_for_log("Slurm is ready");
            Self { daemons, folder }
        })
    }

    fn network(&self) -> PathBuf {
        format!("/proc/{}/ns/net", self.daemons.id()).into()
    }

    fn inside(&self, command: Invocation) -> Invocation {
        let enter = ["nsenter".into(), format!("--net={}", self.network().display())];
        // A job outlives the private folders of the command that submits it.
        let folders = ["OMPI_MCA_orte_tmpdir_base", "OMPI_MCA_btl_vader_backing_directory"];
        let command = folders.iter().fold(command, |command, name| command.env(name, self.folder.root()));
        command.under(enter).env("SLURM_CONF", self.folder.path("slurm.conf"))
    }

    /// Runs a shell command in the workspace, and gives its output. `$JOBS` is the folder of our scripts.
    fn shell(&self, workspace: &Workspace, line: &str) -> String {
        let shell = workspace.program("sh").args(["-c", line]).env("JOBS", repository("jobs"));
        let shell = shell.env("SLURM_MPI_TYPE", flavour(workspace));
        self.inside(shell).succeeds().stdout.trim().into()
    }

    /// Waits until the queue is empty, and gives all that Slurm says of the job.
    fn finish(&self, workspace: &Workspace, job: &str) -> String {
        wait(workspace, || self.shell(workspace, "squeue --noheader").is_empty());
        self.shell(workspace, &format!("scontrol show job {job}"))
    }

    /// The `/proc` status of each running rank.
    fn ranks(&self) -> Vec<(i32, String)> {
        let network = fs::read_link(self.network()).unwrap();
        let rank = |entry: fs::DirEntry| {
            let status = fs::read_to_string(entry.path().join("status")).ok()?;
            let is_ours = fs::read_link(entry.path().join("ns/net")).ok()? == network;
            (is_ours && status.starts_with("Name:\tgeomass\n"))
                .then_some((entry.file_name().to_str()?.parse().ok()?, status))
        };
        fs::read_dir("/proc").unwrap().flatten().filter_map(rank).collect()
    }

    /// Holds both ranks still once they have a checkpoint, since Slurm is slower than a small job.
    fn freeze_at_a_checkpoint(&self, workspace: &Workspace) {
        let began = Instant::now();
        while !workspace.files().iter().any(|name| name.ends_with(".nc.checkpoint.h5")) {
            assert!(
                began.elapsed() < PATIENCE && !logs(workspace).contains("launch failed"),
                "no checkpoint:\n{}",
                logs(workspace)
            );
            std::thread::sleep(Duration::from_millis(1));
        }
        self.signal_ranks(libc::SIGSTOP);
    }

    /// Lets the frozen ranks go on once Slurm has sent both of them `signal`.
    fn thaw_after(&self, workspace: &Workspace, signal: i32) {
        let is_pending = |(_, status): &(i32, String)| {
            let mask = status.lines().find_map(|line| line.strip_prefix("ShdPnd:\t")).unwrap();
            u64::from_str_radix(mask, 16).unwrap() >> (signal - 1) & 1 == 1
        };
        // Before its warning of the time limit Slurm thaws them itself.
        let stops = || logs(workspace).matches("stopped by a signal").count();
        let earlier = stops();
        wait(workspace, || stops() > earlier || self.ranks().into_iter().filter(is_pending).count() == 2);
        self.signal_ranks(libc::SIGCONT);
    }

    fn signal_ranks(&self, signal: i32) {
        for (id, _) in self.ranks() {
            crate::support::send(id as u32, signal);
        }
    }
}

/// The `--mpi` that suits this build.
fn flavour(workspace: &Workspace) -> &'static str {
    static FLAVOUR: OnceLock<&str> = OnceLock::new();
    FLAVOUR.get_or_init(|| {
        let help = workspace.geomass("submit --help").succeeds().stdout;
        if help.contains("pmi2]") { "pmi2" } else { "pmix" }
    })
}

fn logs(workspace: &Workspace) -> String {
    workspace.files().iter().filter(|name| name.ends_with(".log")).map(|name| workspace.read(name)).collect()
}

#[track_caller]
fn wait(workspace: &Workspace, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < PATIENCE, "the job hangs:\n{}", logs(workspace));
        std::thread::sleep(Duration::from_millis(200));
    }
}

#[track_caller]
fn assert_says(text: &str, words: &[&str], workspace: &Workspace) {
    assert!(words.iter().all(|word| text.contains(word)), "{words:?} in\n{text}\n{}", logs(workspace));
}

#[test]
fn a_job_is_warned_of_its_time_limit_requeues_itself_and_finishes() {
    let Some(slurm) = Slurm::start() else { return };
    let problem = Problem::new(&MASCON);
    let workspace = &problem.workspace;
    // The script asks for five minutes' warning, so Slurm gives it at its first look, within a minute.
    let job = slurm.shell(
        workspace,
        &format!("sbatch --parsable --time=5 \"$JOBS/mascon.sbatch\" job.toml {EVERY_STEP}"),
    );
    slurm.freeze_at_a_checkpoint(workspace);
    slurm.thaw_after(workspace, libc::SIGUSR1);

    let state = slurm.finish(workspace, &job);
    assert_says(&state, &["JobState=COMPLETED", "Restarts=1", "ExitCode=0:0"], workspace);
    assert_says(
        &logs(workspace),
        &["\"status\":\"stopped\"", "\"resumed_from_step\"", "\"ranks\":2"],
        workspace,
    );
    problem.assert_answer("job.nc");
}

#[test]
fn a_submitted_job_requeues_after_a_warning_but_not_after_scancel() {
    let Some(slurm) = Slurm::start() else { return };
    let problem = Problem::new(&MASCON);
    let workspace = &problem.workspace;
    let name = r#"l'été "2003" #1 $HOME \n"#;
    let submit = |arguments: &str| {
        let command = workspace.geomass(&format!("submit mascon job.toml {EVERY_STEP} {arguments}"));
        let answer =
            slurm.inside(command.args(["--partition", "main", "--job-name", name])).succeeds().stdout;
        answer.trim().strip_prefix("Submitted batch job ").unwrap().to_owned()
    };
    let job = submit("-o 'a b.nc'");
    slurm.freeze_at_a_checkpoint(workspace);
    slurm.shell(workspace, &format!("scancel --signal=USR1 {job}"));
    slurm.thaw_after(workspace, libc::SIGUSR1);
    let state = slurm.finish(workspace, &job);
    assert_says(
        &state,
        &["JobState=COMPLETED", "Restarts=1", "NumTasks=2", &format!("JobName={name}\n")],
        workspace,
    );
    problem.assert_answer("a b.nc");

    let job = submit("");
    slurm.freeze_at_a_checkpoint(workspace);
    slurm.shell(workspace, &format!("scancel {job}"));
    assert_says(&slurm.finish(workspace, &job), &["JobState=CANCELLED", "Restarts=0"], workspace);
    assert_says(&slurm.finish(workspace, &submit("--resume")), &["JobState=COMPLETED"], workspace);
    problem.assert_answer("job.nc");
}

#[test]
fn every_shipped_script_runs() {
    let Some(slurm) = Slurm::start() else { return };
    for small in SMALL {
        let problem = Problem::new(small);
        let job = slurm
            .shell(&problem.workspace, &format!("sbatch --parsable \"$JOBS/{}.sbatch\" job.toml", small.job));
        assert_says(&slurm.finish(&problem.workspace, &job), &["JobState=COMPLETED"], &problem.workspace);
        problem.assert_answer("job.nc");
    }

    let problem = Problem::new(&MASCON);
    let workspace = &problem.workspace;
    let sweep =
        "sbatch --parsable --array=0-1 \"$JOBS/sweep.sbatch\" mascon job.toml constraint.lambda 5 0.3";
    slurm.finish(workspace, &slurm.shell(workspace, sweep));
    assert_eq!(workspace.result("job-0.nc").number("lambda"), 5.0);
    problem.assert_answer("job-1.nc");
}

#[test]
fn each_rank_gets_a_whole_core_and_nothing_reserved_is_asked_for() {
    let node = "Sockets=1 CoresPerSocket=8 ThreadsPerCore=2 RealMemory=4000 CoreSpecCount=1 MemSpecLimit=500";
    let Some(slurm) = Slurm::with_node(node) else { return };
    let workspace = Workspace::new();
    workspace.write("job.toml", MASCON.config);
    let granted = |options: &str| {
        let submit = format!("geomass submit mascon job.toml --dry-run {options} | grep '^#' >ask");
        let show = "echo 'scontrol --details show job $SLURM_JOB_ID' >>ask";
        slurm.shell(&workspace, &format!("{submit} && {show} && sbatch --quiet --output=granted ask"));
        wait(&workspace, || slurm.shell(&workspace, "squeue --noheader").is_empty());
        workspace.read("granted")
    };
    assert_says(
        &granted("--time UNLIMITED"),
        &["NumTasks=7", "CPU_IDs=0-13", "TimeLimit=UNLIMITED"],
        &workspace,
    );
    let must_spill =
        "--time 0 --set simulate.epochs=200 --set input.max_degree=60 --set grid.resolution_deg=3";
    assert_says(&granted(must_spill), &["CPU_IDs=0-13", "MinMemoryNode=3500M"], &workspace);
}

#[test]
fn an_interactive_job_can_run_a_job_and_submit_one() {
    let Some(slurm) = Slurm::start() else { return };
    let problem = Problem::new(&MASCON);
    let workspace = &problem.workspace;
    // The other tasks' shells end at once, as they do on reading /dev/null. `script` lends srun a terminal.
    workspace
        .write("typed.sh", "[ $SLURM_PROCID = 0 ] || exit 0\ntimeout -s KILL 60 \"$@\" >typed.log 2>&1\n");
    let typed = |step: &str, line: &str| {
        slurm.shell(
            workspace,
            &format!("script --quiet --command 'srun {step} --pty sh typed.sh {line}' /dev/null"),
        );
        workspace.read("typed.log")
    };
    let run = "geomass mascon job.toml --force --threads 1";
    for step in ["--mpi=pmi2 -n 1", "--mpi=pmix -n 2", "--mpi=pmi2 -n 2"] {
        assert_says(&typed(step, run), &["1 rank(s)", "the result is"], workspace);
    }
    let nested = format!("srun --overlap --mpi={} -n 2 timeout 60 {run}", flavour(workspace));
    assert_says(&typed("--mpi=none -n 2", &nested), &["2 rank(s)", "the result is"], workspace);

    let queued = typed("--mpi=pmix -n 1 --mem-per-cpu=500", "geomass submit mascon job.toml -o queued.nc");
    let job = queued.rsplit(' ').next().unwrap().trim();
    assert_says(&slurm.finish(workspace, job), &["JobState=COMPLETED", "NumTasks=2"], workspace);
    problem.assert_answer("queued.nc");
}

/// spack/spack#11925 and rsmpi/rsmpi#197
#[test]
fn tasks_that_mpi_cannot_join_are_stopped_and_a_lost_rank_ends_the_job() {
    let Some(slurm) = Slurm::start() else { return };
    let problem = Problem::new(&MASCON);
    let workspace = &problem.workspace;
    let copies = problem.job("").under(["srun", "--mpi=none", "--ntasks=2"]);
    slurm.inside(copies).fails(2, &["srun started 2 tasks but MPI sees 1"]);
    assert_eq!(workspace.files(), ["job.toml"]);

    let job =
        slurm.shell(workspace, &format!("sbatch --parsable \"$JOBS/mascon.sbatch\" job.toml {EVERY_STEP}"));
    slurm.freeze_at_a_checkpoint(workspace);
    crate::support::send(slurm.ranks()[1].0 as u32, libc::SIGKILL);
    slurm.signal_ranks(libc::SIGCONT);
    assert_says(&slurm.finish(workspace, &job), &["JobState=FAILED", "Restarts=0"], workspace);
    assert!(problem.job("--resume").summary()["resumed_from_step"].is_u64());
    problem.assert_answer("job.nc");
}
