//! Jobs that run in a host program, through the Rust API.

use std::fs::File;
use std::sync::Barrier;

use geomass::Job;

use super::MASCON;
use crate::support::Workspace;

const LOCKING: &str = "HDF5_USE_FILE_LOCKING";
/// Set for the copy of this test program that plays the host.
const IS_HOST: &str = "GEOMASS_TEST_HOST";

/// Cargo turns the locks off for all tests, so this one starts itself again in an environment of its choosing.
#[test]
fn a_result_that_another_process_has_locked_is_read() {
    if std::env::var_os(IS_HOST).is_some() {
        // The run finds that it has finished, which it can learn only by reading its result.
        if let Err(error) = Job::new("mascon", "job.toml").resume(true).run() {
            eprintln!("{error}");
            std::process::exit(error.exit_code());
        }
        return;
    }
    let workspace = Workspace::new();
    workspace.write("job.toml", MASCON.config);
    workspace.geomass("mascon job.toml").succeeds();
    let result = File::open(workspace.path("job.nc")).unwrap();
    result.lock().unwrap();

    let host = workspace.program(std::env::current_exe().unwrap()).env(IS_HOST, "1");
    let host = host.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]);
    assert!(host.clone().under(["env", "-u", LOCKING]).succeeds().stdout.contains("1 passed"));
    workspace.geomass("inspect job.nc").under(["env", "-u", LOCKING]).succeeds();
    // A user who asks for locks gets them, which also shows that this lock is one that HDF5 heeds.
    host.env(LOCKING, "TRUE").fails(2, &["job.nc"]);
}

#[test]
fn runs_side_by_side_each_return_their_own_warnings() {
    let (workspace, start) = (Workspace::new(), Barrier::new(2));
    let job = Job::new("mascon", workspace.write("job.toml", MASCON.config));
    let warnings = |name: &str, job: Job| {
        start.wait();
        let summary = job.output(workspace.path(name)).run().unwrap();
        let summary: serde_json::Value = serde_json::from_str(&summary.to_json()).unwrap();
        serde_json::from_value::<Vec<String>>(summary["warnings"].clone()).unwrap()
    };
    let (short, single) = std::thread::scope(|scope| {
        let short = scope.spawn(|| warnings("short.nc", job.clone().set("solver.max_iterations", 2)));
        let single = warnings("single.nc", job.clone().set("simulate.epochs", 1));
        (short.join().unwrap(), single)
    });
    for (name, warnings, words) in [("short.nc", short, "not converged"), ("single.nc", single, "only epoch")]
    {
        assert!(!warnings.is_empty() && warnings.iter().all(|text| text.contains(words)), "{warnings:?}");
        assert_eq!(workspace.result(name).text("warnings"), warnings.join("\n"));
    }
    let later = job.run().unwrap().to_json();
    assert!(later.contains(r#""warnings":[]"#), "{later}");
}
