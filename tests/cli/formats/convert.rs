use std::f64::consts::{LN_2, PI};

use super::samples::{DEGREE, MONTHS, anomaly, degree1_table, record, workspace};
use crate::support::{Workspace, assert_close, real_data, repository};

/// The Stokes coefficient of 1 cm of water in degree 1, where k = 0.021.
const DEGREE1_PER_CM: f64 = 0.01 * 1000.0 / (5517.0 * 6_378_136.3) * 1.021;

#[test]
fn a_grid_holds_the_cell_means_of_the_smoothed_field() {
    let workspace = Workspace::new();
    let rows = "1 0 2e-10 0\n1 1 0 1e-10\n2 0 0 0\n2 1 0 0\n2 2 0 0\n";
    workspace.write("anomaly 2008-04.txt", rows);
    let run = workspace
        .geomass("convert 'anomaly 2008-04.txt' --no-baseline --gaussian 3000 --resolution-deg 30 -o a.nc");
    assert_eq!(run.summary()["epochs"], 1);

    let b = LN_2 / (1.0 - (3000.0_f64 / 6371.0).cos());
    let scale = 3f64.sqrt() * (1.0 / b.tanh() - 1.0 / b) / DEGREE1_PER_CM;
    let step = PI / 6.0;
    let mean = |cell: usize| {
        let (south, west) = ((cell / 12) as f64 * step - PI / 2.0, (cell % 12) as f64 * step);
        let (north, east) = (south + step, west + step);
        let cos_lat =
            (0.5 * step + 0.25 * ((2.0 * north).sin() - (2.0 * south).sin())) / (north.sin() - south.sin());
        scale * (1e-10 * (north.sin() + south.sin()) + 1e-10 * cos_lat * (west.cos() - east.cos()) / step)
    };
    let result = workspace.result("a.nc");
    assert_close(&result.values("lwe_thickness"), &Vec::from_iter((0..72).map(mean)), 1e-6);
    assert_eq!((result.values("lat")[0], result.values("lon")[0]), (-75.0, 15.0));
    assert_eq!(result.values("time_bounds"), [2282.0, 2312.0]);
    assert_eq!(result.text("smoothing"), "Gaussian of 3000 km");
    assert!(result.text("inputs").ends_with("  anomaly 2008-04.txt\n"));
    workspace.geomass("report a.nc -o a.html").succeeds();
    assert!(workspace.read("a.html").contains("Gaussian of 3000 km"));
}

#[test]
fn fields_get_their_corrections() {
    let workspace = workspace();
    workspace.write("tn13", degree1_table(MONTHS));
    let rate = |n, m| format!("{n} {m} {} 0\n", if (n, m) == (3, 0) { "365.25e-12" } else { "0" });
    workspace.write("gia", (2..=DEGREE).flat_map(|n| (0..=n).map(move |m| rate(n, m))).collect::<String>());
    let options = "--degree1 tn13 --gia gia --baseline 2008-01-01 2008-02-01 --start 2008-03-01 --gaussian 0";
    workspace.geomass(&format!("convert gsm/* {options} --to icgem -o out")).succeeds();
    let text = workspace.read("out/field_2008-03-01_2008-04-01.gfc");
    // The middle of March lies 60 days after that of January.
    for (n, m, rebound) in [(1, 1, 0.0), (3, 0, 60e-12), (10, 7, 0.0)] {
        let (march, january) = (anomaly(3, n, m), anomaly(1, n, m));
        assert_close(
            &record(&text, n, m)[..2],
            &[march[0] - january[0] - rebound, march[1] - january[1]],
            1e-9,
        );
    }
    assert_eq!(std::fs::read_dir(workspace.path("out")).unwrap().count(), 2);
    let long_baseline =
        workspace.geomass("convert gsm/* --baseline 2004-01-01 2010-01-01 --to icgem -o other");
    long_baseline.run().expect(0, &["its fields cover only 2008-01-01 to 2008-05-01"]);
}

#[test]
fn gad_is_restored_over_the_ocean_about_the_same_baseline() {
    let workspace = workspace();
    for month in 1..=MONTHS {
        // A uniform layer, 1 cm deeper each month.
        let c00 = month as f64 * 0.01 * 3000.0 / (5517.0 * 6_378_136.3);
        workspace
            .write(&format!("GAD-2_2008-0{month}"), format!("0 0 {c00:e} 0\n2 0 0 0\n2 1 0 0\n2 2 0 0\n"));
    }
    let run = workspace
        .geomass("convert gsm/* --resolution-deg 10 --baseline 2008-01-01 2008-03-01 --start 2008-04-01");
    run.clone().args(["-o", "without.nc"]).succeeds();
    run.args(["--gad", "GAD*", "-o", "with.nc"]).succeeds();
    let [with, without] =
        ["with.nc", "without.nc"].map(|name| workspace.result(name).values("lwe_thickness"));
    let (pacific, sahara) = (5 * 36 + 23, 11 * 36 + 1);
    assert_close(&[pacific, sahara].map(|cell| with[cell] - without[cell]), &[2.5, 0.0], 1e-4);
}

#[test]
fn mistakes_leave_nothing_behind() {
    let workspace = workspace();
    let cases = [
        ("gsm/* --resolution-deg 7 -o a.nc", "does not divide 180"),
        ("gsm/* --gaussian=-5 -o a.nc", "--gaussian"),
        ("gsm/* --ddk gsm/1 -o a.nc", "gsm/1: is not a DDK filter file"),
        ("gsm/* --apriori gsm/1 -o a.nc", "options for normal equations do not apply"),
        ("gsm/* --to hdf5 -o out", "--to must be grid or icgem"),
        ("gsm/* --to icgem -o a.gfc", "writes a folder"),
        ("gsm/* --max-degree 11 -o a.nc", "goes only to degree 10"),
        ("gsm/* --force -o gsm/1", "is an input"),
        ("gsm/* -o absent/a.nc", "cannot write"),
        ("gsm/*.gz -o a.nc", "no file matches"),
    ];
    for (arguments, reason) in cases {
        workspace.geomass(&format!("convert {arguments}")).fails(2, &[reason]);
        assert_eq!(workspace.files(), ["gsm"]);
    }
    let twice = workspace.geomass("convert gsm/* --to icgem -o out");
    twice.clone().succeeds();
    twice.clone().fails(2, &["--force"]);
    twice.arg("--force").succeeds();
}

#[test]
fn a_daily_result_becomes_one_file_a_day() {
    let workspace = Workspace::new();
    let mut file = netcdf::create(workspace.path("days.nc")).unwrap();
    for (name, length) in [("time", 2), ("bounds", 2), ("degree", 3), ("order", 3)] {
        file.add_dimension(name, length).unwrap();
    }
    let mut put = |name: &str, dimensions: &[&str], values: &[f64]| {
        file.add_variable::<f64>(name, dimensions).unwrap().put_values(values, ..).unwrap();
    };
    put("time_bounds", &["time", "bounds"], &[0.0, 1.0, 1.0, 2.0]);
    for (name, unit) in [("clm", 1e-10), ("slm", -1e-10), ("clm_sigma", 1e-12), ("slm_sigma", 2e-12)] {
        put(name, &["time", "degree", "order"], &Vec::from_iter((0..18).map(|i| f64::from(i) * unit)));
    }
    drop(file);
    workspace.geomass("convert days.nc -o out").succeeds();
    assert_close(
        &record(&workspace.read("out/days_2002-01-02.gfc"), 2, 1),
        &[16e-10, -16e-10, 16e-12, 32e-12],
        1e-12,
    );
    assert_eq!(workspace.geomass("inspect out/days_2002-01-01.gfc").summary()["end"], "2002-01-02");
}

/// Both fixtures hold one simulated field of degree 2.
#[test]
fn a_field_and_a_grid_of_format_version_1_still_open() {
    let workspace = Workspace::new();
    let [field, grid] = ["field-v1.gfc", "grid-v1.nc"].map(|name| repository("tests/fixtures").join(name));
    workspace
        .geomass("convert --no-baseline --gaussian 0 --resolution-deg 30 -o now.nc")
        .arg(field)
        .succeeds();
    let series = workspace.geomass("series --point 75,15");
    let then = series.clone().arg(grid).succeeds().stdout;
    assert!(then.contains("2008-04-01,2008-05-01") && then.contains("54.38"), "{then}");
    assert_eq!(series.arg("now.nc").succeeds().stdout, then);
}

#[test]
fn published_normals_become_hdf5() {
    let Some(sinex) = real_data("grace/dialects/sinex/normals_swarm1_2013-11.snx.txt.gz") else { return };
    let workspace = Workspace::new();
    workspace.geomass("convert --max-degree 8 -o out").arg(&sinex).succeeds();
    let packed = workspace.geomass("inspect out/normals_swarm1_2013-11.h5").summary();
    assert_eq!(packed["format"], "packed HDF5 normal equations");
    assert_eq!(packed["parameters"], 77);
    assert_eq!(packed["start"], workspace.geomass("inspect").arg(&sinex).summary()["start"]);
    workspace.geomass("convert --gaussian 300 -o other").arg(&sinex).fails(2, &["do not apply"]);
}
