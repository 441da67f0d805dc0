//! Several model series together, and the warning for one that lacks signal.

use super::problem::fields;
use crate::support::{Workspace, assert_close};

const SIMULATED: &str = "input = { max_degree = 6, baseline = false }\noutput.resolution_deg = 10\n";

/// Copies a result's grids, and empties the cells that `keep` refuses by their row and column.
fn write_part(workspace: &Workspace, name: &str, keep: impl Fn(usize, usize) -> bool) {
    std::fs::copy(workspace.path("whole.nc"), workspace.path(name)).unwrap();
    let mut file = netcdf::append(workspace.path(name)).unwrap();
    let mut grids = file.variable_mut("lwe_thickness").unwrap();
    let mut values: Vec<f32> = grids.get_values(..).unwrap();
    for (cell, value) in values.iter_mut().enumerate() {
        *value *= f32::from(keep(cell / 36 % 18, cell % 36));
    }
    grids.put_values(&values, ([0, 0, 0], [values.len() / (18 * 36), 18, 36])).unwrap();
}

#[test]
fn a_model_with_a_thirtieth_of_the_variance_fails_the_test() {
    let workspace = Workspace::new();
    let simulate = "simulate = { days = 30, series_days = 800, truth = 'earth' }";
    workspace.write("job.toml", format!("{SIMULATED}{simulate}"));
    let has_failed = |key: &str| {
        let summary = workspace.geomass(super::RUN).set(key, "process.h5").summary();
        summary["warnings"].to_string().contains("the test of the innovations fails")
    };
    assert!(!has_failed("process.save"));
    let file = hdf5::File::append(workspace.path("process.h5")).unwrap();
    for matrix in ["noise", "initial"].map(|name| file.dataset(name).unwrap()) {
        matrix
            .write_raw(&Vec::from_iter(matrix.read_raw::<f64>().unwrap().iter().map(|value| value / 30.0)))
            .unwrap();
    }
    file.close().unwrap();
    assert!(has_failed("process.file"));
}

#[test]
fn a_regional_series_fails_the_test_and_its_sum_with_the_rest_passes() {
    let workspace = Workspace::new();
    workspace.write("whole.toml", format!("{SIMULATED}simulate.days = 740\nsolver.sigmas = false"));
    workspace.geomass("daily whole.toml --threads 1").succeeds();
    let is_regional = |row, column| (7..10).contains(&row) && (29..32).contains(&column);
    write_part(&workspace, "region.nc", is_regional);
    write_part(&workspace, "rest.nc", |row, column| !is_regional(row, column));
    workspace.write(
        "job.toml",
        format!("{SIMULATED}simulate = {{ start = 2010-01-10, days = 30, gaps = 3, truth = 'earth' }}"),
    );
    let run = |key: &str, value: &str, method: &str, ranks: usize| {
        let job = workspace.geomass(super::RUN).set(key, value).set("solver.method", method);
        let summary = job.ranks(ranks).summary();
        let ratios =
            ["data_ratio", "process_ratio"].map(|name| summary["innovations"][name].as_f64().unwrap());
        let has_failed = summary["warnings"].to_string().contains("the test of the innovations fails");
        (has_failed, ratios, fields(&workspace.result("job.nc"), "", ""))
    };
    for method in ["smoother", "filter"] {
        assert!(run("process.series", "region.nc", method, 1).0);
        let (has_failed, ratios, whole) = run("process.series", "whole.nc", method, 1);
        assert!(!has_failed && (0.7..1.4).contains(&ratios[1]), "{ratios:?}");
        let summed = run("process.models", "[{ series = 'region.nc' }, { series = 'rest.nc' }]", method, 2);
        assert_close(&summed.1, &ratios, 1e-6);
        assert_close(&summed.2, &whole, 1e-6);
    }
}
