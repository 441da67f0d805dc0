//! `geomass fingerprint` of gridded loads, and epoch by epoch.

use super::write_grid;
use crate::series::{column, outlines, with_mascons};
use crate::support::{Workspace, assert_close};

const GAUGES: &str = "name,lat,lon\nKarachi,24.8,66.9\nHonolulu,21.31,-157.87\n";

#[test]
fn a_gridded_load_gives_the_fingerprint_of_its_outline_times_its_mass_each_month() {
    let workspace = Workspace::new();
    workspace.write("gauges.csv", GAUGES);
    workspace.write("box.json", outlines(&[("box", &[[80, 30], [100, 30], [100, 40], [80, 40]])]));
    let is_inside = |lat: f64, lon: f64| (30.0..40.0).contains(&lat) && (80.0..100.0).contains(&lon);
    // The South Pacific of the second grid holds water of its own, which must not count.
    write_grid(
        &workspace,
        "land.nc",
        2.0,
        |month, lat, lon| if is_inside(lat, lon) { -500.0 * month } else { f64::NAN },
    );
    write_grid(&workspace, "all.nc", 2.0, |month, lat, lon| match is_inside(lat, lon) {
        true => -500.0 * month,
        false => {
            1e-9 + f64::from((-60.0..-30.0).contains(&lat) && (-160.0..-90.0).contains(&lon)) * 99.0 * month
        }
    });
    let at_gauges = |sources: &str| {
        workspace
            .geomass(&format!("fingerprint {sources} --resolution 5 --gauges gauges.csv"))
            .succeeds()
            .stdout
    };
    let patterns = at_gauges("box.json land.nc all.nc#tws");
    let pattern = column(&patterns, "box.json");
    assert_close(&column(&patterns, "land.nc"), &pattern, 1e-5);
    assert_close(&column(&patterns, "all.nc#tws"), &pattern, 1e-5);

    let monthly = column(&at_gauges("land.nc --monthly -o sea.nc"), "sea_level_mm");
    let means = workspace.result("sea.nc").values("global_mean");
    let expected: Vec<f64> =
        pattern.iter().flat_map(|share| means.iter().map(move |mean| share * mean)).collect();
    assert_close(&monthly, &expected, 1e-4);
    let mass = |arguments: &str| {
        column(&workspace.geomass(&format!("series {arguments}")).succeeds().stdout, "mass_gt")
    };
    let lost: Vec<f64> = mass("land.nc").iter().map(|gt| -gt).collect();
    assert_close(&mass("sea.nc --region ocean"), &lost, 1e-4);
    workspace.geomass("fingerprint box.json --monthly").fails(2, &["has no epochs"]);
}

#[test]
fn the_sea_takes_up_each_month_what_the_land_of_mascons_loses() {
    let workspace = with_mascons(&[]);
    workspace.geomass("fingerprint a.nc#greenland --monthly --resolution 5 -o sea.nc").succeeds();
    let mass = |arguments: &str| {
        column(&workspace.geomass(&format!("series {arguments}")).succeeds().stdout, "mass_gt")
    };
    let lost: Vec<f64> = mass("a.nc --region greenland").iter().map(|gt| -gt).collect();
    assert_close(&mass("sea.nc --region ocean"), &lost, 1e-4);
    workspace.geomass("fingerprint a.nc --monthly --resolution 5 -o sea.tif").succeeds();
    assert!(std::fs::read(workspace.path("sea.tif")).unwrap().starts_with(b"II*"));
}
