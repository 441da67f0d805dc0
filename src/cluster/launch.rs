//! The start and the end of a run: joining the other ranks, fitting threads, and failing without a hang.

use std::collections::BTreeSet;
use std::time::Duration;

use super::mpi_transport::{self, MpiTransport};
use super::resources::{self, variable};
use super::stop::take_signals;
use super::{Cluster, StopRequest};
use crate::error::{Error, ErrorKind, Result};

/// Set for their ranks by Open MPI's mpirun, by PMIx and by PMI launchers.
const LAUNCHER_VARIABLES: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK"];

impl Cluster {
    /// Joins the other ranks. MPI starts only under a launcher, so a lone run needs none of its daemons.
    pub fn start() -> Result<Self> {
        let stop_request = StopRequest::on_signals()?;
        let is_set = |name: &&str| std::env::var_os(name).is_some();
        let tasks = srun_tasks();
        // A lone task of srun has no use for MPI, which would abort on a PMI that is not its own, or wait for the other
        // tasks of an interactive step. Open MPI also aborts under an srun that offers it no PMI of any kind.
        let has_partners = match tasks {
            Some(tasks) => tasks > 1 && LAUNCHER_VARIABLES.iter().chain(&["PMI_CONTROL_PORT"]).any(is_set),
            None => LAUNCHER_VARIABLES.iter().any(is_set),
        };
        let cluster = if has_partners {
            let (transport, rank, leaders) = MpiTransport::start()?;
            take_signals()?;
            abort_on_panic();
            Self::over(Box::new(transport), rank, leaders)
        } else {
            Self::solo()
        };
        let (launcher, started, remedy) = match tasks {
            Some(_) => {
                let flavour = mpi_transport::srun_flavour();
                (
                    "srun",
                    tasks,
                    format!(
                        "pass srun the --mpi flavour of your MPI library, such as --mpi={flavour} (see srun --mpi=list)"
                    ),
                )
            }
            None => (
                "mpirun",
                mpirun_ranks(),
                "use the mpirun of the MPI library that geomass was built with".into(),
            ),
        };
        match started {
            Some(started) if started != cluster.size() as u64 => Err(Error::input(format!(
                "{launcher} started {started} tasks but MPI sees {}, so they would overwrite one another's output; {remedy}",
                cluster.size()
            ))),
            _ => Ok(Self { stop_request, ..cluster }),
        }
    }

    /// Collective: sets the number of threads for rayon and faer, by default to this rank's fair share
    /// of its cores. Returns the number of cores that the ranks on this node have between them.
    pub fn fit_threads(&mut self, requested: Option<usize>) -> usize {
        let own = resources::allowed_cores();
        let all = self.all_gather_records(&own);
        let node: Vec<&[usize]> = self.node_ranks().into_iter().map(|rank| &all[rank][..]).collect();
        let mut cores = node.iter().copied().flatten().collect::<BTreeSet<_>>().len();
        if resources::usable_cores() < own.len() {
            cores = resources::usable_cores();
        }
        // Where Slurm does not confine tasks to their cores, the allocation is still the limit.
        cores = cores.min(variable("SLURM_CPUS_ON_NODE").map_or(usize::MAX, |allocated| allocated as usize));
        let fair = resources::fair_threads(&own, &node).min(cores / node.len()).max(1);
        self.threads = requested.unwrap_or(fair);
        if self.threads > own.len() {
            tracing::warn!(
                "{} threads share the {} core(s) that a rank is bound to; \
                 see --cpus-per-task of srun, or --bind-to none of mpirun",
                self.threads,
                own.len()
            );
        } else if self.threads * node.len() > cores {
            tracing::warn!(
                "{} ranks x {} threads exceed the {cores} core(s) of the node, which is slow",
                node.len(),
                self.threads
            );
        }
        // With one thread the caller is the pool, so parallel loops cost no hand-over. Building fails
        // only if the process has a pool already, which then serves.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads);
        let _ = if self.threads == 1 { pool.use_current_thread() } else { pool }.build_global();
        faer::set_global_parallelism(if self.threads == 1 {
            faer::Par::Seq
        } else {
            faer::Par::rayon(self.threads)
        });
        cores
    }

    /// Ends the run on this rank and returns the exit code. If all ranks get here, rank 0 reports the
    /// first error. If a rank has failed and the others do not arrive in time, it reports its own error and
    /// aborts the job.
    pub fn conclude(self, outcome: Result<i32>, report: impl Fn(&Error)) -> i32 {
        let patience = outcome.as_ref().err().map(|error| match error.kind {
            ErrorKind::Stopped => Duration::from_secs(10),
            _ => Duration::from_secs(3),
        });
        if let (false, Err(error)) = (self.transport.meet_at_end(patience), &outcome) {
            report(&error.clone().context(format_args!("rank {}", self.rank)));
            mpi_transport::abort(error.exit_code());
        }
        self.agree(outcome).unwrap_or_else(|error| {
            if self.is_root() {
                report(&error);
            }
            error.exit_code()
        })
    }
}

/// The task count of the srun step of which this process is a task. Under mpirun, a step's tasks are
/// mpirun's daemons, one a node, and say nothing about the ranks.
fn srun_tasks() -> Option<u64> {
    let tasks = variable("SLURM_STEP_NUM_TASKS").filter(|_| mpirun_ranks().is_none())?;
    Some(if is_typed_into_srun() { 1 } else { tasks })
}

/// The shell of `srun --pty` is a task, but what is typed into it runs once. The tasks of an srun that is typed there
/// inherit its variables, but have no terminal.
fn is_typed_into_srun() -> bool {
    let task = variable("SLURM_TASK_PID");
    let is_shell = task != Some(u64::from(std::process::id()));
    let input = task.and_then(|task| std::fs::read_link(format!("/proc/{task}/fd/0")).ok());
    // In a container the task may be out of sight. Only the first task of a step can have the terminal.
    let has_terminal =
        input.map_or(variable("SLURM_PROCID") == Some(0), |input| input.starts_with("/dev/pts"));
    variable("SLURM_PTY_PORT").is_some() && is_shell && has_terminal
}

/// The rank count that Open MPI's launcher, or that of MPICH and Intel MPI, announces.
fn mpirun_ranks() -> Option<u64> {
    variable("OMPI_COMM_WORLD_SIZE").or_else(|| variable("MPI_LOCALNRANKS").and(variable("PMI_SIZE")))
}

/// Unwinding would finalise MPI, which waits for ever for ranks that are inside a collective.
fn abort_on_panic() {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        print(panic);
        mpi_transport::abort(1);
    }));
}
