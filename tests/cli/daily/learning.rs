//! Process models learned from fields, from grids and from the simulated Earth.

use faer::Mat;
use faer::linalg::solvers::SolveLstsq;

use super::RUN;
use super::problem::{coefficients, fields};
use crate::support::{Invocation, Workspace, assert_close, real_data};

fn rms(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(|value| value * value).sum::<f64>() / count).sqrt()
}

fn small(workspace: &Workspace, days: usize) -> Invocation {
    workspace.geomass(RUN).set("input.max_degree", 4).set("simulate.days", days)
}

#[test]
fn the_smoother_beats_the_filter_and_sigmas_are_honest_under_the_true_model() {
    let workspace = Workspace::with_template("daily");
    let run = small(&workspace, 400).set("simulate.gaps", 150).set("output.grid", false);
    run.set("simulate.truth", "process").succeeds();
    let result = workspace.result("job.nc");
    let truth = fields(&result, "truth_", "");
    let [smoother, filter] = ["", "filtered_"].map(|prefix| {
        let errors: Vec<f64> =
            fields(&result, prefix, "").iter().zip(&truth).map(|(found, truth)| found - truth).collect();
        let spread =
            rms(errors.iter().zip(fields(&result, prefix, "_sigma")).map(|(error, sigma)| error / sigma));
        assert!((0.95..1.05).contains(&spread), "{spread}");
        rms(errors.into_iter())
    });
    assert!(smoother < 0.9 * filter, "{smoother} against {filter}");
}

#[test]
fn without_data_only_the_random_walk_loses_itself() {
    let workspace = Workspace::with_template("daily");
    let [walk, autoregressive] = ["random-walk", "autoregressive"].map(|model| {
        small(&workspace, 100).set("simulate.gaps", 100).set("process.model", model).succeeds();
        workspace.result("job.nc").values("covariance_trace")
    });
    assert_close(&autoregressive, &[autoregressive[0]; 100], 1e-9);
    let line: Vec<f64> = (0..100).map(|day| walk[0] + f64::from(day) * (walk[1] - walk[0])).collect();
    assert_close(&walk, &line, 1e-9);
    assert!(walk[99] > 10.0 * walk[0]);
}

/// A mean, a trend, and annual and semi-annual cycles.
fn seasonal_terms(days: std::ops::Range<usize>) -> Mat<f64> {
    Mat::from_fn(days.len(), 6, |day, term| {
        let angle = std::f64::consts::TAU * (days.start + day) as f64 / 365.25;
        [1.0, angle, angle.cos(), angle.sin(), (2.0 * angle).cos(), (2.0 * angle).sin()][term]
    })
}

/// One run's fields and grids serve as the model series of others.
#[test]
fn fields_grids_and_the_saved_file_give_one_model_and_gaps_get_its_seasons() {
    let workspace = Workspace::with_template("daily");
    let make = small(&workspace, 740).set("simulate.gaps", 0).set("output.icgem", "model");
    make.set("output.resolution_deg", 4).args(["-o", "model.nc"]).succeeds();
    std::fs::remove_file(workspace.path("model/geomass_Kalman_n4_2008-01-01.gfc")).unwrap();
    workspace.write(
        "alone.toml",
        "input = { max_degree = 4, start = 2009-03-01, end = 2009-09-01, baseline = false }",
    );
    let forecast = |key: &str, value: &str| {
        let run = workspace
            .geomass("daily alone.toml --force --threads 1")
            .set(key, value)
            .set("output.grid", false);
        let is_fields = value.ends_with("gfc");
        (if is_fields { run.set("process.save", "process.h5") } else { run.ranks(2) }).succeeds();
        ["", "_sigma"].map(|suffix| fields(&workspace.result("alone.nc"), "", suffix))
    };
    let from_fields = forecast("process.series", "model/*.gfc");
    for (key, value, tolerance) in
        [("process.file", "process.h5", 1e-12), ("process.series", "model.nc", 0.02)]
    {
        forecast(key, value)
            .iter()
            .zip(&from_fields)
            .for_each(|(found, expected)| assert_close(found, expected, tolerance));
    }
    let series = fields(&workspace.result("model.nc"), "", "");
    let size = coefficients(4).len();
    let series = Mat::from_fn(739, size, |day, index| series[(day + 1) * size + index]);
    let fitted = seasonal_terms(425..609) * seasonal_terms(1..740).qr().solve_lstsq(&series);
    let fitted: Vec<f64> = fitted.row_iter().flat_map(|day| day.iter().copied()).collect();
    assert_close(&from_fields[0], &fitted, 1e-9);

    let learn = |series: &str| workspace.geomass("daily alone.toml --dry-run").set("process.series", series);
    learn("model/*2008-01-0*").fails(2, &["process.series", "7 pairs of successive days"]);
    learn("model/*").set("input.max_degree", 5).fails(2, &["ends at degree 4"]);
    workspace.write("model/again.gfc", workspace.read("model/geomass_Kalman_n4_2008-02-01.gfc"));
    learn("model/*").fails(2, &["two files for one day, 2008-02-01"]);

    let series = workspace.geomass("series model.nc --region south_america").succeeds().stdout;
    assert!(series.lines().count() > 740);
    workspace.geomass("report model.nc -o model.html").succeeds();
    assert!(workspace.read("model.html").contains("Trace of the covariance"));
}

#[test]
fn published_monthly_files_are_refused_as_not_daily() {
    let Some(grace) = real_data("grace") else { return };
    let workspace = Workspace::with_template("daily");
    let series = |files: &str| {
        workspace.geomass("daily job.toml --dry-run").set("process.series", grace.join(files).display())
    };
    series("level2/ITSG/*2003*").fails(2, &["is not daily", "31 days"]);
    series("dialects/itsg_daily/*").fails(2, &["0 pairs of successive days"]);
}
