//! The error budget against whole runs with other corrections, and the ways of storing draws.

use std::fmt::Write;

use serde_json::Value;

use super::samples::{self, DEGREE, MONTHS, anomaly, degree1_table};
use crate::support::{Workspace, assert_close};

const INPUT: &str = "[input]\nfields = ['gsm/*']\nmax_degree = 10\ndegree1 = 'own.txt'\ngia = 'own.gfc'\n\
                     [grid]\nresolution_deg = 10\n[solver]\ntolerance = 1e-7\n";
/// Neither depends on the data, so that another correction changes the solution linearly.
const PRIORS: [&str; 2] =
    ["[prior]\n", "[constraint]\nweights = 'uniform'\nlambda = 1e-3\ndistance_km = 1000\n"];
const REGIONS: &str = "--region greenland --region antarctica --region ocean";

fn rebound_model(pattern: usize, size: f64) -> String {
    let mut text = format!(
        "modelname simulated\nearth_gravity_constant 3.986004415e14\nradius 6378136.3\nmax_degree {DEGREE}\n\
         tide_system zero_tide\nerrors no\nend_of_head\n"
    );
    for (n, m) in (2..=DEGREE).flat_map(|n| (0..=n).map(move |m| (n, m))) {
        let [c, s] = anomaly(pattern, n, m).map(|value| size * value);
        writeln!(text, "gfc {n} {m} {c:e} {s:e}").unwrap();
    }
    text
}

fn workspace(prior: &str) -> Workspace {
    let workspace = samples::workspace();
    workspace.write("job.toml", format!("{INPUT}{prior}"));
    workspace.write("own.gfc", rebound_model(11, 0.1));
    workspace.write("other.gfc", rebound_model(17, 0.1));
    workspace.write("near.gfc", rebound_model(11, 0.112));
    workspace.write("own.txt", degree1_table(MONTHS));
    workspace.write("other.txt", degree1_table(MONTHS).replace("GRCOF2 1 0 -", "GRCOF2 1 0 "));
    workspace
}

/// A figure of each region, at a path in the JSON.
fn figures(workspace: &Workspace, result: &str, pointer: &str) -> Vec<f64> {
    let lines = workspace.geomass(&format!("series {result} {REGIONS} --json")).succeeds().stdout;
    let figure =
        |line| serde_json::from_str::<Value>(line).unwrap().pointer(pointer).unwrap().as_f64().unwrap();
    lines.lines().map(figure).collect()
}

fn changes_of_trend(workspace: &Workspace, setting: &str) -> Vec<f64> {
    workspace
        .geomass(&format!(
            "mascon job.toml -o changed.nc --force --set uncertainty.samples=0 --set {setting}"
        ))
        .succeeds();
    let [own, changed] =
        ["job.nc", "changed.nc"].map(|result| figures(workspace, result, "/trend_gt_per_year"));
    own.iter().zip(changed).map(|(own, changed)| (changed - own).abs()).collect()
}

#[test]
fn each_part_is_what_a_whole_run_with_the_other_correction_changes() {
    for prior in PRIORS {
        let workspace = workspace(prior);
        let others =
            "--set uncertainty.gia=other.gfc --set uncertainty.degree1=other.txt --set uncertainty.samples=2";
        workspace.geomass(&format!("mascon job.toml {others} -o job.nc")).ranks(2).succeeds();
        let part = |name: &str| figures(&workspace, "job.nc", &format!("/trend_budget_gt_per_year/{name}"));
        assert_close(&part("rebound"), &changes_of_trend(&workspace, "input.gia=other.gfc"), 0.01);
        assert_close(&part("low_degrees"), &changes_of_trend(&workspace, "input.degree1=other.txt"), 0.01);
    }
}

#[test]
fn a_share_of_the_correction_stands_in_for_other_models_and_makes_up_for_close_ones() {
    let workspace = workspace(PRIORS[0]);
    workspace.geomass("mascon job.toml -o job.nc").succeeds();
    workspace.write("none.gfc", rebound_model(11, 0.0));
    let stated = figures(&workspace, "job.nc", "/trend_budget_gt_per_year/rebound");
    for (stated, correction) in stated.iter().zip(changes_of_trend(&workspace, "input.gia=none.gfc")) {
        assert!(*stated > 0.2 * correction, "{stated} of {correction}");
    }
    let notes = workspace.result("job.nc").text("error_budget");
    assert!(
        notes.contains("only one model") && notes.contains("20 %") && notes.contains("C30 are left out"),
        "{notes}"
    );

    // A model that differs by 12 % leaves √(20² − 12²) = 16 %.
    workspace.geomass("mascon job.toml -o near.nc --set uncertainty.gia=near.gfc").succeeds();
    assert!((workspace.result("near.nc").number("rebound_share") - 0.16).abs() < 1e-6);
    workspace
        .geomass("mascon job.toml -o own.nc --set uncertainty.gia=own.gfc --set uncertainty.degree1=own.txt")
        .succeeds();
    assert_eq!(workspace.result("own.nc").text("error_budget"), notes);
    workspace.write("short.txt", degree1_table(1));
    workspace
        .geomass("mascon job.toml -o a.nc --set uncertainty.degree1=short.txt")
        .fails(2, &["short.txt", "3 of the run's 4"]);
}

#[test]
fn packed_draws_and_rounded_maps_give_what_the_plain_ones_do() {
    let workspace = workspace(PRIORS[0]);
    workspace.geomass("mascon job.toml -o job.nc").ranks(3).succeeds();
    workspace
        .geomass("mascon job.toml -o plain.nc --set output.draws=true --set output.compress=false")
        .succeeds();
    let (packed, plain) = (workspace.result("job.nc"), workspace.result("plain.nc"));
    assert!(!packed.has("mascon_lwe_error") && plain.shape("mascon_lwe_error")[0] == 8);
    let [found, exact] =
        ["job.nc", "plain.nc"].map(|result| figures(&workspace, result, "/trend_sigma_gt_per_year"));
    assert_close(&found, &exact, 0.01);
    assert_close(&packed.values("lwe_thickness_sigma"), &plain.values("lwe_thickness_sigma"), 0.016);
    let [rounded, exact] = [packed, plain].map(|result| result.values("lwe_thickness"));
    let changes: Vec<f64> = rounded.iter().zip(&exact).map(|(rounded, exact)| rounded - exact).collect();
    assert!(
        changes.iter().all(|change| change.abs() < 3.1e-3)
            && changes.iter().any(|change| change.abs() > 4e-4)
    );
}

#[test]
fn draws_added_to_a_finished_result_are_those_of_one_run() {
    let workspace = workspace(PRIORS[0]);
    let run = |name: &str, samples: usize, more: &str| {
        workspace.geomass(&format!("mascon job.toml -o {name} --set uncertainty.samples={samples} {more}"))
    };
    run("whole.nc", 5, "").succeeds();
    run("none.nc", 0, "").succeeds();
    run("two.nc", 2, "--set uncertainty.add_to=none.nc").succeeds();
    let summary = run("five.nc", 5, "--set uncertainty.add_to=two.nc").ranks(2).summary();
    assert!(summary["seconds"].get("solve").is_none(), "{summary}");
    let (whole, five) = (workspace.result("whole.nc"), workspace.result("five.nc"));
    for (name, tolerance) in
        [("mascon_lwe", 0.0), ("step_norm", 0.0), ("mascon_lwe_sigma", 0.005), ("packed_error", 0.01)]
    {
        assert_close(&five.values(name), &whole.values(name), tolerance);
    }
    run("a.nc", 2, "--set uncertainty.add_to=two.nc").fails(2, &["two.nc", "has 2 draws already"]);
    run("a.nc", 5, "--set uncertainty.add_to=two.nc --set input.baseline=false")
        .fails(2, &["another input.baseline"]);
    run("a.nc", 5, "--set uncertainty.add_to=two.nc --set input.gia=other.gfc").fails(2, &["other.gfc"]);
}
