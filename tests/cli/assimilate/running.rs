use super::*;
use crate::support::ResultFile;

const LINKED: &str = "observations.storage.footprint=1 ensemble.perturbations.precipitation_correlation_km=200 \
                      simulate.anomalies=true analysis.localisation_km=300 observations.storage.correlation_km=100";

fn bits(result: &ResultFile) -> Vec<u64> {
    let names =
        ["tws", "tws_sigma", "wetness", "water_added", "mean_tws", "water_added_to_store", "skill_rmse"];
    names.iter().flat_map(|name| result.values(name)).map(f64::to_bits).collect()
}

/// Bears-R-Us/arkouda#3322.
#[test]
fn ranks_and_threads_change_no_bit() {
    let workspace = twin();
    for (settings, layouts) in [
        (LINKED, &[(1, 3, "auto"), (4, 1, "cells"), (3, 2, "members")][..]),
        (
            format!("{LINKED} ensemble.errors=all analysis.update_parameters=true").as_str(),
            &[(2, 1, "members")],
        ),
        // One cell and two packs of members leave ranks idle.
        ("simulate.rows=1 simulate.columns=1 ensemble.members=9 analysis.method=enkf", &[(3, 1, "auto")]),
    ] {
        let settings = format!("{settings} forcing.end=2010-05-01");
        with(&workspace, "alone.nc", &settings).args(["--threads", "1"]).succeeds();
        for &(ranks, threads, split) in layouts {
            let invocation = with(&workspace, "other.nc", &settings).set("ensemble.split", split);
            invocation.args(["--threads", &threads.to_string()]).ranks(ranks).succeeds();
            assert!(
                bits(&workspace.result("other.nc")) == bits(&workspace.result("alone.nc")),
                "{ranks} by {split}"
            );
        }
    }
}

#[test]
fn a_run_stopped_in_its_analysis_resumes_with_its_finished_months() {
    let workspace = twin();
    let settings = format!(
        "{LINKED} simulate.years=2 model.spinup_years=0 analysis.method=enkf output.step=monthly ensemble.members=200"
    );
    let expected = bits(&run(&workspace, "whole.nc", &settings));
    let mut running = with(&workspace, "parts.nc", &settings).set("checkpoint.interval_seconds", 0).spawn();
    running.wait_for_log("checkpoint of step 26 ");
    running.signal(libc::SIGUSR1);
    running.finish().expect(75, &[]);
    assert!(!workspace.path("parts.nc").exists());
    let summary = with(&workspace, "parts.nc", &settings).arg("--resume").ranks(2).summary();
    assert!(summary["resumed_from_step"].as_u64().unwrap() >= 26);
    assert!(bits(&workspace.result("parts.nc")) == expected);
    assert_eq!(workspace.files(), ["job.toml", "parts.nc", "whole.nc"]);
}

#[test]
fn a_result_gives_its_series_and_its_report() {
    let workspace = twin();
    run(&workspace, "twin.nc", "output={step='monthly',precision='single'}");
    let series =
        workspace.geomass("series twin.nc --point=-35.75,141.25 --variable groundwater").succeeds().stdout;
    assert_eq!(series.lines().count(), 1 + 12);
    workspace.geomass("report twin.nc").succeeds();
    let page = workspace.read("twin.html");
    for heading in
        ["Errors against the simulated truth", "Skill", "Innovations", "Water added by the updates"]
    {
        assert!(page.contains(heading), "{heading}");
    }
}
