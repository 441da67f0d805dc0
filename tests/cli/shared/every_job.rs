//! Promises that hold for each job alike.

use super::{Problem, SMALL};
use crate::support::Workspace;

/// h5netcdf/h5netcdf#178: every axis has a name.
#[test]
fn the_init_config_runs_as_it_stands_and_gives_a_report() {
    for job in SMALL.iter().map(|small| small.job) {
        let workspace = Workspace::with_template(job);
        let plan = workspace.geomass(&format!("{job} job.toml --dry-run")).succeeds().stdout;
        assert!(plan.contains("rank 0:") && plan.contains("of memory"), "{plan}");
        assert_eq!(workspace.files(), ["job.toml"]);

        let summary = workspace.geomass(&format!("{job} job.toml --threads 2")).summary();
        assert_eq!((&summary["output"], &summary["threads"]), (&"job.nc".into(), &2.into()), "{job}");
        assert!(summary["seconds"]["total"].as_f64() > Some(0.0));
        assert!(summary["peak_memory_bytes"].as_u64() > Some(1 << 20));

        let result = workspace.result("job.nc");
        assert_eq!((result.text("job"), result.number("format_version")), (job.into(), 1.0));
        assert!(result.0.dimensions().all(|dimension| !dimension.name().starts_with("phony")));
        workspace.write("resolved.toml", result.text("config"));
        workspace.geomass(&format!("{job} resolved.toml --dry-run")).succeeds();

        workspace.geomass("report job.nc -o job.html").succeeds();
        assert!(workspace.read("job.html").contains("data:image/png"), "{job}");
    }
}

/// Bears-R-Us/arkouda#3322
#[test]
fn a_signal_stops_all_ranks_and_the_run_resumes_on_another_number() {
    for small in SMALL {
        let problem = Problem::new(small);
        for (stopped, signal, resumed) in [(2, libc::SIGUSR1, 3), (1, libc::SIGTERM, 2)] {
            problem.interrupt("", stopped, signal);
            assert!(!problem.workspace.path("job.nc").exists(), "{}", small.job);
            let summary = problem.job("--resume").ranks(resumed).summary();
            assert!(summary["resumed_from_step"].is_u64(), "{summary}");
            problem.assert_answer("job.nc");
            assert_eq!(problem.workspace.files(), ["job.nc", "job.toml"]);
            std::fs::remove_file(problem.workspace.path("job.nc")).unwrap();
        }
    }
}

#[test]
fn completions_offer_every_job() {
    for shell in ["bash", "zsh", "fish"] {
        let script = Workspace::new().geomass(&format!("completions {shell}")).succeeds().stdout;
        assert!(
            SMALL.iter().all(|small| script.contains(small.job)) && script.contains("dry-run"),
            "{shell}"
        );
    }
    let complete = r#"source <(geomass completions bash); COMP_WORDS=(geomass submit --no); COMP_CWORD=2
                      _geomass geomass --no submit; echo "${COMPREPLY[@]}""#;
    assert_eq!(Workspace::new().program("bash").args(["-c", complete]).succeeds().stdout, "--nodes\n");
}
