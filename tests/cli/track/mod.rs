//! `geomass track`, from a user's files to the folder of days.

mod epochs;
mod level1b;

use std::fs;

use crate::support::{Invocation, Workspace, assert_close, real_data, repository};

const SETTINGS: &str = "input.max_degree = 8\nnoise.band_mhz = [0.8, 2]\n";
const DAYS: [&str; 4] = ["2020-07-01", "2020-07-02", "2020-07-03", "2020-07-04"];

/// Four simulated days as files in `lgd`, their equations in `simulated`, and `job.toml`, which reads those files.
fn workspace() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("simulate.toml", format!("{SETTINGS}simulate = {{ days = 4, save = 'lgd' }}"));
    workspace.geomass("track simulate.toml -o simulated/ --threads 1").succeeds();
    workspace
        .write("job.toml", format!("{SETTINGS}input.lgd = 'lgd/*.csv'\nbackground.static = 'static.gfc'"));
    fs::copy(workspace.path("lgd/truth_2020-07-04.gfc"), workspace.path("static.gfc")).unwrap();
    workspace
}

fn track(workspace: &Workspace, arguments: &str) -> Invocation {
    workspace.geomass(&format!("track job.toml -o out/normals --threads 1 {arguments}"))
}

fn dataset(workspace: &Workspace, file: &str, name: &str) -> Vec<f64> {
    hdf5::File::open(workspace.path(file)).unwrap().dataset(name).unwrap().read_raw().unwrap()
}

fn names_in(workspace: &Workspace, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(workspace.path(folder)).unwrap();
    let mut names = Vec::from_iter(entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

#[test]
fn the_init_config_runs_and_gives_a_report() {
    let workspace = Workspace::with_template("track");
    let plan = workspace.geomass("track job.toml --dry-run").succeeds().stdout;
    let script = workspace.geomass("submit track job.toml --dry-run --cores-per-node 2").succeeds().stdout;
    assert!(plan.contains("rank 0: 10 days") && script.contains("job/track.nc"), "{plan}{script}");
    assert_eq!(workspace.files(), ["job.toml"]);
    let summary = workspace.geomass("track job.toml").set("simulate.days", 2).summary();
    assert_eq!((&summary["output"], &summary["warnings"]), (&"job/track.nc".into(), &serde_json::json!([])));
    assert_eq!(names_in(&workspace, "job"), ["2020-07-01.h5", "2020-07-02.h5", "track.nc"]);
    workspace.geomass("report job/track.nc -o job.html").succeeds();
    assert!(workspace.read("job.html").contains("simulated tracking"));
    workspace.geomass("track job.toml -o job.toml").fails(2, &["writes a folder"]);
}

#[test]
fn a_restart_does_only_what_is_missing_and_takes_nothing_foreign() {
    let workspace = workspace();
    let counts = |run: Invocation| {
        let summary = run.summary();
        ["days_kept", "days_reduced"].map(|key| summary[key].as_u64().unwrap())
    };
    assert_eq!(counts(track(&workspace, "--set input.end=2020-07-04").ranks(2)), [0, 3]);
    track(&workspace, "").fails(2, &["--force"]);
    fs::remove_file(workspace.path("out/normals/2020-07-02.h5")).unwrap();
    assert_eq!(counts(track(&workspace, "--resume").ranks(3)), [2, 2]);
    for day in DAYS {
        let [read, simulated] = ["out/normals", "simulated"].map(|folder| format!("{folder}/{day}.h5"));
        for name in ["matrix", "right_side"] {
            assert_close(&dataset(&workspace, &read, name), &dataset(&workspace, &simulated, name), 1e-12);
        }
    }

    let changed = workspace.read("lgd/2020-07-03.csv") + "\n";
    workspace.write("lgd/2020-07-03.csv", changed);
    let first = fs::read(workspace.path("out/normals/2020-07-01.h5")).unwrap();
    workspace.write("out/normals/2020-07-01.h5", &first[..first.len() / 2]);
    assert_eq!(counts(track(&workspace, "--resume")), [2, 2]);
    track(&workspace, "--resume --set noise.sigma_nm_s2=1")
        .fails(2, &["other settings", "noise.sigma_nm_s2"]);
    fs::copy(workspace.path("lgd/truth_2020-07-01.gfc"), workspace.path("static.gfc")).unwrap();
    track(&workspace, "--resume").fails(2, &["static.gfc has changed"]);
    let forced = track(&workspace, "--resume --force --set input.start=2020-07-03").succeeds();
    assert!(forced.stderr.contains("2 day(s) in the folder are from other settings"), "{}", forced.stderr);
}

#[test]
fn a_signal_keeps_the_finished_days() {
    let workspace = Workspace::new();
    workspace.write("job.toml", format!("{SETTINGS}simulate.days = 400"));
    let mut running = track(&workspace, "").ranks(2).spawn();
    assert!(running.wait_until(|_| workspace.path("out/normals/2020-07-02.h5").exists()));
    running.signal_rank(0, libc::SIGUSR1);
    running.finish().expect(75, &["--resume"]);
    assert!(!workspace.path("out/normals/track.nc").exists());
    let summary = track(&workspace, "--resume --set input.end=2020-07-03").summary();
    assert_eq!((&summary["days_kept"], &summary["days_reduced"]), (&2.into(), &0.into()));
}

#[test]
fn a_bad_day_is_named_marked_and_left_out_even_where_an_older_file_had_its_name() {
    let workspace = workspace();
    track(&workspace, "").succeeds();
    let good = dataset(&workspace, "out/normals/2020-07-04.h5", "right_side");
    let text = workspace.read("lgd/2020-07-02.csv");
    workspace.write("lgd/2020-07-02.csv", text.replacen("T01:00:00,", "T01:00:00,x", 1));
    let short = Vec::from_iter(workspace.read("lgd/2020-07-03.csv").lines().take(500).map(String::from));
    workspace.write("lgd/2020-07-03.csv", short.join("\n"));
    let summary = track(&workspace, "--force").ranks(2).summary();
    assert_eq!(summary["days_failed"], serde_json::json!(DAYS[1..3]));
    let result = workspace.result("out/normals/track.nc");
    assert_eq!(result.values("used"), [1.0, 0.0, 0.0, 1.0]);
    for words in ["2020-07-02 is left out", "line 722", "2020-07-03 is left out", "from 00:41:35 to 23:59:59"]
    {
        assert!(result.text("warnings").contains(words), "{}", result.text("warnings"));
    }
    assert_eq!(names_in(&workspace, "out/normals"), ["2020-07-01.h5", "2020-07-04.h5", "track.nc"]);
    assert_eq!(dataset(&workspace, "out/normals/2020-07-04.h5", "right_side"), good);
    workspace.geomass("report out/normals/track.nc -o job.html").succeeds();
    assert!(workspace.read("job.html").contains("Left out: no stretch"));
    let only_bad = "--force --set input.start=2020-07-02 --set input.end=2020-07-04";
    track(&workspace, only_bad).fails(2, &["none of the 2 day(s)"]);
}

#[test]
fn one_file_may_hold_several_days() {
    let workspace = workspace();
    workspace.write(
        "all.csv",
        DAYS[..2].iter().map(|day| workspace.read(&format!("lgd/{day}.csv"))).collect::<String>(),
    );
    track(&workspace, "--set input.lgd=all.csv").succeeds();
    let [read, simulated] = ["out/normals", "simulated"].map(|folder| format!("{folder}/2020-07-02.h5"));
    assert_close(
        &dataset(&workspace, &read, "right_side"),
        &dataset(&workspace, &simulated, "right_side"),
        1e-12,
    );
    let facts = workspace.geomass("inspect all.csv").succeeds().stdout;
    assert!(facts.contains("line-of-sight") && facts.contains("2020-07-03"), "{facts}");
}

/// SciPy's `sosfiltfilt` leaves 5.008 nm/s² of this day, at the 2,543 times that lie clear of its gaps.
#[test]
fn a_real_day_has_the_rms_that_scipy_finds_in_the_band() {
    let Some(day) = real_data("tracking/lgd/2020-07-02.csv.gz") else { return };
    let workspace = Workspace::new();
    workspace.write("job.toml", format!("input = {{ max_degree = 4, lgd = {day:?} }}"));
    let run = track(&workspace, "").succeeds();
    assert!(run.stderr.contains("4 gap(s), from 00:00:00 to 00:17:32, 16:05:14 to"), "{}", run.stderr);
    assert_close(&workspace.result("out/normals/track.nc").values("residual_rms"), &[5.008e-9], 2e-3);
}

/// The fixtures stand for a folder that a user has kept: never remake them.
#[test]
fn a_folder_of_format_version_1_still_opens_and_resumes() {
    let workspace = Workspace::new();
    workspace.write("job.toml", "input.max_degree = 3\nnoise.band_mhz = [0.4, 1]\nsimulate.days = 2");
    let [day, result] =
        [("track-day-v1.h5", "2020-07-01.h5"), ("track-v1.nc", "track.nc")].map(|(fixture, name)| {
            workspace.write(
                &format!("out/normals/{name}"),
                fs::read(repository("tests/fixtures").join(fixture)).unwrap(),
            )
        });
    let rms = workspace.result("out/normals/track.nc").values("residual_rms")[0];
    workspace.geomass("report out/normals/track.nc -o old.html").succeeds();
    let summary = track(&workspace, "--resume").summary();
    assert_eq!((&summary["days_kept"], &summary["days_reduced"]), (&1.into(), &1.into()));
    assert_eq!(workspace.result("out/normals/track.nc").values("residual_rms")[0], rms);

    hdf5::File::append(day).unwrap().attr("format_version").unwrap().write_scalar(&2).unwrap();
    track(&workspace, "--resume").fails(2, &["2020-07-01.h5", "format_version 2"]);
    netcdf::append(result).unwrap().add_attribute("format_version", 2).unwrap();
    workspace.geomass("report out/normals/track.nc -o new.html").fails(2, &["format_version 2"]);
}
