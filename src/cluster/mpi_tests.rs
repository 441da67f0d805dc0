//! What only real MPI can show. Each test runs itself again, as the two ranks of an mpirun.

use std::process::{Command, Stdio};

use super::Cluster;
use crate::error::{Error, Result};

const AS_RANK: &str = "GEOMASS_TEST_AS_RANK";
/// Open MPI or MPICH on one machine, with a time limit.
const ONE_MACHINE: &str = "MPIEXEC_TIMEOUT=200 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
    OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo \
    HYDRA_IFACE=lo UCX_TLS=self,sm";

/// The exit code and the stderr of the job. A hang is ended by mpirun, with a code of its own.
fn on_two_ranks(body: impl Fn(&Cluster) -> Result<i32>) -> (Option<i32>, String) {
    if std::env::var_os(AS_RANK).is_some() {
        let cluster = Cluster::start().unwrap();
        let outcome = body(&cluster);
        std::process::exit(cluster.conclude(outcome, |error| eprintln!("{error}")));
    }
    let session = tempfile::tempdir().unwrap();
    let job = Command::new("mpirun")
        .args(["-n", "2", "--bind-to", "none"])
        .envs(ONE_MACHINE.split_whitespace().filter_map(|setting| setting.split_once('=')))
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", "--nocapture", std::thread::current().name().unwrap()])
        .env(AS_RANK, "1")
        .env("TMPDIR", session.path())
        .stdin(Stdio::null())
        .output()
        .unwrap();
    (job.status.code(), String::from_utf8_lossy(&job.stderr).into_owned())
}

/// rsmpi/rsmpi#197
#[test]
fn a_panic_on_one_rank_ends_the_job() {
    let (code, log) = on_two_ranks(|cluster| {
        assert!(cluster.is_root(), "rank 1 gives up");
        cluster.barrier();
        Ok(0)
    });
    assert!(code == Some(1) && log.contains("rank 1 gives up"), "{code:?}\n{log}");
}

/// rsmpi/rsmpi#197
#[test]
fn an_error_on_one_rank_ends_the_job_with_its_code() {
    let (code, log) = on_two_ranks(|cluster| {
        if !cluster.is_root() {
            return Err(Error::input("a bad file"));
        }
        cluster.barrier();
        Ok(0)
    });
    assert!(code == Some(2) && log.contains("rank 1: a bad file"), "{code:?}\n{log}");
}

/// pmodels/mpich#2257 and openmc-dev/openmc#914
#[test]
fn a_broadcast_of_over_2_gib_arrives() {
    const LENGTH: usize = (1 << 28) + 1000;
    const PASSED: i32 = 42;
    let (code, log) = on_two_ranks(|cluster| {
        let mut values = crate::linalg::memory::zeros::<f64>(LENGTH);
        let marks = || (0..LENGTH).rev().step_by(10_000_019);
        marks().filter(|_| cluster.is_root()).for_each(|index| values[index] = index as f64);
        cluster.broadcast(&mut values, 0);
        assert!(marks().all(|index| values[index] == index as f64));
        Ok(PASSED)
    });
    assert_eq!(code, Some(PASSED), "{log}");
}
