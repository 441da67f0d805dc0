use std::f64::consts::PI;
use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::samples::{self, Centre, DEGREE, MONTHS, USUAL, degree1_table, field, record};
use crate::support::{Workspace, assert_close};

fn workspace() -> Workspace {
    let workspace = samples::workspace();
    let config = "[input]\nfields = [\"gsm/*\"]\nmax_degree = 10\n[grid]\nresolution_deg = 10\nregions = \"none\"\n\
                  [constraint]\nweights = \"uniform\"\nlambda = 1e-3\ndistance_km = 1000\n[solver]\ntolerance = 1e-10\n";
    workspace.write("job.toml", config);
    workspace
}

fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn mixed_conventions_give_the_mascons_of_a_uniform_series() {
    let workspace = workspace();
    workspace.geomass("mascon job.toml -o uniform.nc").succeeds();
    let tide_free = Centre { is_icgem: true, is_tide_free: true, ..USUAL };
    workspace.write("gsm/2", gzipped(&field(2, tide_free)));
    workspace.write(
        "gsm/3",
        field(3, Centre { radius_m: 6_378_136.46, is_tide_free: true, ..USUAL }).replace('\n', "\r\n"),
    );
    workspace.write(
        "gsm/4",
        field(4, Centre { gm: 3.986_004_418e14, radius_m: 6_378_137.0, degree: DEGREE + 5, ..USUAL }),
    );
    workspace.geomass("mascon job.toml -o mixed.nc").ranks(2).succeeds();
    let mascons = |name| workspace.result(name).values("mascon_lwe");
    assert_close(&mascons("mixed.nc"), &mascons("uniform.nc"), 1e-6);
}

#[test]
fn a_bad_file_in_the_series_is_named_and_no_result_is_left() {
    let whole = field(5, USUAL);
    let packed = gzipped(&whole);
    let cases: [(Vec<u8>, &str); 7] = [
        (whole[..whole.len() / 2].into(), "cut short"),
        (whole[..=whole.rfind("\nGRCOF2").unwrap()].into(), "lacks degree 10, order 10"),
        (packed[..packed.len() / 2].into(), "cut off or damaged"),
        ("<!DOCTYPE html>\n<title>Log in</title>".into(), "web page"),
        (field(2, Centre { is_icgem: true, ..USUAL }).into(), "duplicate"),
        (whole.replace("GSM-2", "GAD-2").into(), "GAD product"),
        (field(5, Centre { degree: 8, ..USUAL }).into(), "goes only to degree 8"),
    ];
    let workspace = workspace();
    for (bytes, reason) in cases {
        workspace.write("gsm/5", bytes);
        workspace.geomass("mascon job.toml -o a.nc").fails(2, &["gsm/5", reason]);
        assert_eq!(workspace.files(), ["gsm", "job.toml"]);
    }
}

#[test]
fn a_file_that_only_the_last_rank_reads_ends_all_ranks() {
    let workspace = workspace();
    workspace.write("gsm/5", "");
    workspace.geomass("mascon job.toml -o a.nc").ranks(3).fails(2, &["gsm/5: is empty"]);
    assert_eq!(workspace.files(), ["gsm", "job.toml"]);
}

#[test]
fn lists_and_tables_that_fall_short_are_refused_in_a_dry_run() {
    let workspace = workspace();
    workspace.write("tn13", degree1_table(MONTHS - 1));
    let run = workspace.geomass("mascon job.toml -o a.nc --dry-run");
    run.clone()
        .set("input.degree1", "tn13")
        .fails(2, &["tn13", "nothing for the epoch 2008-04-01 to 2008-05-01"]);
    run.clone().set("input.low_degrees", "tn13").fails(2, &["tn13", "is a degree-1 table"]);
    run.clone().set("input.gia", "gsm/1").fails(2, &["gsm/1", "not the yearly rates"]);
    run.clone().set("input.fields", "gsm/*.gz").fails(2, &["input.fields", "no file matches"]);
    run.clone().set("input.baseline", "[2004-01-01, 2006-01-01]").fails(2, &["baseline", "holds no epoch"]);
    std::os::unix::fs::symlink("moved", workspace.path("gsm/5")).unwrap();
    run.clone().fails(2, &["gsm/5", "cannot be read"]);
    std::fs::remove_file(workspace.path("gsm/5")).unwrap();
    run.set("input.degree1", "tn13").set("input.end", "2008-04-01").succeeds();
}

#[test]
fn mascons_become_stokes_coefficients_to_degree_120() {
    let workspace = workspace();
    workspace.geomass("mascon job.toml -o a.nc").set("uncertainty.samples", 4).succeeds();
    assert_eq!(workspace.geomass("convert a.nc -o out").summary()["epochs"], MONTHS);
    let name = "out/a_2008-01-01_2008-02-01.gfc";
    assert_eq!(workspace.geomass("inspect").arg(name).summary()["max_degree"], 120);

    // The integral of P20 = √5 (3x² − 1) / 2 over each mascon, with x = sin φ.
    let result = workspace.result("a.nc");
    let (water, lat, lon) =
        (result.values("mascon_lwe"), result.values("mascon_lat_bounds"), result.values("mascon_lon_bounds"));
    let corners = lat.len() / result.shape("mascon_lwe")[1];
    let extremes = |edges: &[f64]| {
        [f64::min, f64::max].map(|pick| edges.iter().copied().reduce(pick).unwrap().to_radians())
    };
    let primitive = |lat: f64| 0.5 * 5f64.sqrt() * (lat.sin().powi(3) - lat.sin());
    let cells = lat.chunks(corners).map(extremes).zip(lon.chunks(corners).map(extremes)).zip(water);
    let integral: f64 =
        cells.map(|((lat, lon), cm)| cm * (primitive(lat[1]) - primitive(lat[0])) * (lon[1] - lon[0])).sum();
    let per_cm = 0.01 * 3000.0 / (5517.0 * 6_378_136.3) * (1.0 + result.values("love_k")[2]) / 5.0;
    let c20 = record(&workspace.read(name), 2, 0);
    assert_close(&c20[..1], &[per_cm * integral / (4.0 * PI)], 1e-9);
    assert!((1e-14..1e-10).contains(&c20[2]), "the sigma of C20 is {}", c20[2]);
}
