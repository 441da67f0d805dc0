//! `mascon` and `daily` on the days that `track` writes.

use super::dataset;
use crate::support::{Workspace, assert_close};

const MASCON: &str = "input = { max_degree = 8, baseline = false, apriori = 'static.gfc' }\n\
                      grid.resolution_deg = 10\nsolver.tolerance = 1e-11\noutput.grid = false\n";
const SIZE: usize = 77;
/// 2020-06-29.
const FIRST_DAY: f64 = 6754.0;

/// Five days from 29 June, in `normals`. The last three have another a-priori field than the first two.
fn workspace() -> Workspace {
    let workspace = Workspace::new();
    let settings =
        "input.max_degree = 8\nnoise.band_mhz = [0.8, 2]\nsimulate = { start = 2020-06-29, days = 5 }";
    workspace.write("track.toml", settings);
    let track =
        |more: &str| workspace.geomass(&format!("track track.toml -o normals --threads 1 --force {more}"));
    track("--set input.end=2020-07-01 --set simulate.save=lgd").succeeds();
    std::fs::copy(workspace.path("lgd/truth_2020-06-29.gfc"), workspace.path("static.gfc")).unwrap();
    track("--set input.start=2020-07-01 --set background.static=static.gfc").succeeds();
    workspace.write("job.toml", MASCON);
    workspace
}

fn day_file(day: usize) -> String {
    format!("normals/2020-{}.h5", ["06-29", "06-30", "07-01", "07-02", "07-03"][day])
}

/// Writes the plain sum of some days about zero. Each day's field departs from the unknown by `departure`.
fn write_sum(workspace: &Workspace, name: &str, days: &[usize], departure: impl Fn(usize) -> f64) {
    let (mut matrix, mut right_side) = (vec![0.0; SIZE * (SIZE + 1) / 2], vec![0.0; SIZE]);
    for &day in days {
        let [own, side, apriori] =
            ["matrix", "right_side", "apriori"].map(|part| dataset(workspace, &day_file(day), part));
        matrix.iter_mut().zip(&own).for_each(|(sum, value)| *sum += value);
        for row in 0..SIZE {
            let entry = |column: usize| own[row.max(column) * (row.max(column) + 1) / 2 + row.min(column)];
            right_side[row] += side[row]
                + (0..SIZE).map(|column| entry(column) * (apriori[column] - departure(day))).sum::<f64>();
        }
    }
    let file = hdf5::File::create(workspace.write(name, "")).unwrap();
    let (start, end) = (FIRST_DAY + days[0] as f64, FIRST_DAY + days[days.len() - 1] as f64 + 1.0);
    for (name, value) in [("min_degree", 2.0), ("max_degree", 8.0), ("start", start), ("end", end)] {
        file.new_attr::<f64>().create(name).unwrap().write_scalar(&value).unwrap();
    }
    for (name, values) in [("matrix", matrix), ("right_side", right_side), ("apriori", vec![0.0; SIZE])] {
        put(&file, name, &values);
    }
}

fn put(file: &hdf5::File, name: &str, values: &[f64]) {
    file.new_dataset::<f64>().shape(values.len()).create(name).unwrap().write_raw(values).unwrap();
}

/// Holds the mascons of the days against those of the files in `sums`.
#[track_caller]
fn assert_same(workspace: &Workspace, both: &str, of_days: &str, sums: &str) {
    let [found, expected] = [format!("normals/*.h5 {of_days}"), format!("{sums}/*.h5")].map(|input| {
        workspace
            .geomass(&format!("mascon job.toml --force --threads 1 {both} --set input.normals={input}"))
            .succeeds();
        ["time_bounds", "mascon_lwe"].map(|name| workspace.result("job.nc").values(name))
    });
    assert_eq!(found[0], expected[0]);
    assert_close(&found[1], &expected[1], 1e-6);
}

#[test]
fn days_with_different_apriori_fields_sum_to_their_epochs_under_both_priors() {
    let workspace = workspace();
    for (name, days) in [
        ("threes/a.h5", &[0, 2][..]),
        ("threes/b.h5", &[3, 4]),
        ("months/a.h5", &[0, 1]),
        ("months/b.h5", &[2, 3, 4]),
    ] {
        write_sum(&workspace, name, days, |_| 0.0);
    }
    let paper = "--set constraint.lambda=1 --set constraint.weights=uniform";
    assert_same(&workspace, paper, "--set input.epoch_days=3 --set input.exclude=[2020-06-30]", "threes");
    assert_same(&workspace, "--set prior.model=components", "--set input.epoch_days=month", "months");
    assert_same(
        &workspace,
        &format!("{paper} --set input.max_degree=6"),
        "--set input.epoch_days=month",
        "months",
    );

    for day in 2..5 {
        put(
            &hdf5::File::append(workspace.path(&day_file(day))).unwrap(),
            "forward_model",
            &[1e-11 * day as f64; SIZE],
        );
    }
    write_sum(&workspace, "months/b.h5", &[2, 3, 4], |day| 1e-11 * (day as f64 - 3.0));
    assert_same(&workspace, paper, "--set input.epoch_days=month", "months");
    let too_long =
        workspace.geomass("mascon job.toml --force --set input.normals=months/*.h5 --set input.epoch_days=2");
    too_long.fails(2, &["b.h5", "longer than an epoch"]);
}

#[test]
fn daily_takes_its_process_model_from_mascons_and_finds_the_truth_within_its_sigmas() {
    let workspace = Workspace::new();
    workspace.write("track.toml", "input.max_degree = 12\nnoise.band_mhz = [0.8, 2.8]\nsimulate.days = 6");
    workspace.geomass("track track.toml -o normals --threads 1").succeeds();
    let monthly =
        "simulate = { epochs = 14, epoch_days = 30 }\ninput.max_degree = 12\ngrid.resolution_deg = 10\n";
    workspace.write("monthly.toml", monthly);
    workspace.write(
        "job.toml",
        "input = { normals = 'normals/*.h5', baseline = false }\nprocess.file = 'monthly.nc'",
    );
    workspace.geomass("mascon monthly.toml --threads 1").succeeds();
    workspace.geomass("daily job.toml --threads 1").fails(2, &["process.file", "no learnt prior"]);
    workspace.geomass("mascon monthly.toml --threads 1 --force --set prior.model=components").succeeds();
    let summary = workspace.geomass("daily job.toml --threads 1").summary();
    assert_eq!(summary["warnings"], serde_json::json!([]));

    let (result, truth) =
        (workspace.result("job.nc"), workspace.result("normals/track.nc").values("truth_clm"));
    let (found, sigmas) = (result.values("clm"), result.values("clm_sigma"));
    let estimated = Vec::from_iter((0..truth.len()).filter(|&at| sigmas[at] > 0.0));
    let mean_square = |of: &dyn Fn(usize) -> f64| {
        estimated.iter().map(|&at| of(at).powi(2)).sum::<f64>() / estimated.len() as f64
    };
    let spread = mean_square(&|at| (found[at] - truth[at]) / sigmas[at]).sqrt();
    let left = (mean_square(&|at| found[at] - truth[at]) / mean_square(&|at| truth[at])).sqrt();
    assert!((0.5..1.5).contains(&spread) && left < 0.7, "{spread} sigmas, {left} of the signal");
}
