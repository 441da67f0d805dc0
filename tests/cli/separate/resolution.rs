//! Storage that is coarser than the stores and the rebound, and GNSS rates that hold more than the rebound.

use super::files::*;
use super::{first_cell, run};
use crate::support::{Invocation, Workspace, assert_close};

/// C(8,0) of the rebound, a year. The desert lies on a crest of that harmonic.
const STOKES_RATE: f64 = 1e-10;

/// The desert with steady groundwater, and monthly fields that hold the rebound of `rebound.txt` alone.
fn rising_desert() -> Workspace {
    let workspace = desert();
    let rows = |key: &str, years: f64| -> String {
        let row = move |(n, m): (usize, usize)| {
            format!("{key}{n} {m} {:e} 0.0\n", if (n, m) == (8, 0) { STOKES_RATE * years } else { 0.0 })
        };
        (2..=12).flat_map(|n| (0..=n).map(move |m| (n, m))).map(row).collect()
    };
    let header =
        "earth_gravity_constant 3.986004415e14\nradius 6378136.3\nmax_degree 12\nerrors no\nend_of_head\n";
    for month in 0..MONTHS {
        let name = format!("field_{}-{:02}.gfc", 2002 + month / 12, month % 12 + 1);
        workspace.write(&name, header.to_owned() + &rows("gfc ", middle(month) / 365.25));
    }
    workspace.write("rebound.txt", rows("", 1.0));
    daily_grid(&workspace.path("model.nc")).with("groundwater", "mm", |_, _| 500.0);
    workspace
}

fn without_gnss(workspace: &Workspace, storage: &str) -> Invocation {
    let command = run(workspace, "a.nc").set("input.rebound", "rebound.txt").set("input.storage", storage);
    command.set("sampler.constraint", "none").set("sampler.covariance_update", "fixed")
}

/// The mean over the cells of what a run adds to the rebound model, as a share of that model.
fn false_share(workspace: &Workspace, command: Invocation) -> f64 {
    command.succeeds();
    let sum = |name: &str| workspace.result("a.nc").values(name).iter().sum::<f64>();
    (sum("rebound_rate") + sum("groundwater_rate")) / sum("prior_rebound_rate") - 1.0
}

#[test]
fn the_filter_of_the_storage_invents_no_trend() {
    let workspace = rising_desert();
    workspace.geomass("convert field_* --gaussian 1000 -o smooth.nc").succeeds();
    let command = || without_gnss(&workspace, "smooth.nc");
    assert!(false_share(&workspace, command()).abs() < 0.01);
    assert_eq!(workspace.result("a.nc").text("storage_resolution"), "degree 12, then Gaussian of 1000 km");
    // A Gaussian of 1,000 km leaves 0.53 of degree 8.
    for wrong in [command().set("resolution.filter", "none"), command().set("resolution.gaussian_km", 0)] {
        assert!((false_share(&workspace, wrong) + 0.47).abs() < 0.03);
    }
    workspace.geomass("convert field_* --gaussian 1000 --gia rebound.txt -o without.nc").succeeds();
    let restored = without_gnss(&workspace, "without.nc").set("input.storage_rebound", "restore");
    assert!(false_share(&workspace, restored).abs() < 0.01);
    command().set("resolution", r#"{filter = "none", ddk = "DDK3"}"#).fails(2, &["resolution.filter"]);
    command().set("resolution.ddk", "absent.bin").fails(2, &["resolution.ddk", "absent.bin"]);
}

#[test]
fn our_mascons_serve_as_storage_and_as_the_loads_on_gnss() {
    let workspace = rising_desert();
    let config = "input = { fields = ['field_*'], max_degree = 12 }\ngrid = { resolution_deg = 6, regions = 'none' }\n\
                  constraint = { weights = 'uniform', lambda = 1e-5, distance_km = 600 }\nuncertainty.samples = 2\n";
    workspace.write("mascon.toml", config);
    workspace.geomass("mascon mascon.toml -o mascons.nc").succeeds();
    assert!(false_share(&workspace, without_gnss(&workspace, "mascons.nc")).abs() < 0.03);
    assert!(workspace.result("a.nc").text("storage_resolution").starts_with("degree 12, then Gaussian"));
    // So loose a constraint leaves the draws all of GRACE's usual noise.
    assert!(workspace.result("a.nc").text("warnings").contains("its estimator misses"));
    let water = workspace.result("a.nc").values("prior_rebound_rate")[0];

    // Under a prior of no rebound all of the mascons is water. Its load Love number h is −1.28 at degree 8.
    let elastic = |rebound: &str| {
        run(&workspace, "a.nc")
            .set("input.gnss_loads", "mascons.nc")
            .set("input.rebound", rebound)
            .succeeds();
        workspace.result("a.nc").values("site_elastic_rate")[6] / (water * 3.0 / 5.517 * -1.28 / 17.0)
    };
    assert!((elastic("prior.csv") - 1.0).abs() < 0.15);
    assert!(elastic("rebound.txt").abs() < 0.15);
    run(&workspace, "a.nc")
        .set("input.gnss_loads", "grace.nc")
        .fails(2, &["grace.nc", "not a mascon result"]);
}

#[test]
fn lakes_beside_the_grid_take_what_leaks_from_them() {
    let workspace = desert();
    let lakes = [("West", -83.0, 1.3), ("East", -78.0, 0.7)];
    let level_mm = |month: usize, pace: f64| 3000.0 * (month as f64 * pace).sin();
    let row = |month: usize| {
        let [west, east] = lakes.map(|(.., pace)| level_mm(month, pace) / 1e3);
        format!("{},{},{west},{east}\n", 2002 + month / 12, month % 12 + 1)
    };
    workspace
        .write("levels.csv", "year,month,West,East\n".to_owned() + &(0..MONTHS).map(row).collect::<String>());
    let feature = |(name, lon, _): (&str, f64, f64)| {
        let ring = [[lon, 44.0], [lon + 0.5, 44.0], [lon + 0.5, 44.5], [lon, 44.5], [lon, 44.0]];
        format!(
            r#"{{"type":"Feature","properties":{{"name":"{name}"}},"geometry":{{"type":"Polygon","coordinates":[{ring:?}]}}}}"#
        )
    };
    let features = lakes.map(feature).join(",");
    workspace.write("lakes.geojson", format!(r#"{{"type":"FeatureCollection","features":[{features}]}}"#));
    // In the first cell, each small lake shows as a Gaussian of its distance that halves at 300 km.
    let (km_east, variance) = (111.2 * LATS[0].to_radians().cos(), 300.0_f64.powi(2) / 4.0_f64.ln());
    let leak = |month: usize, (_, lon, pace): (&str, f64, f64)| {
        let share = 0.25 * 111.2 * km_east / (std::f64::consts::TAU * variance);
        level_mm(month, pace) * share * (-0.5 * (km_east * (lon + 0.25 - LONS[0])).powi(2) / variance).exp()
    };
    let observed = |month: usize| storage(month) + lakes.iter().map(|&lake| leak(month, lake)).sum::<f64>();
    let mut smooth = grace(&workspace.path("grace.nc"), &LATS, &LONS, 0..MONTHS, observed);
    smooth.0.add_attribute("comment", "A Gaussian filter of 300 km has been applied").unwrap();
    drop(smooth);
    let command = run(&workspace, "a.nc").set("input.bounds", "[44, 44.5, -81, -80.5]");
    let lakes = r#"{file = "levels.csv", outline = "lakes.geojson", relative_sigma = 1e-4}"#;
    let fit = &command.set("stores.lakes", lakes).set("sampler.covariance_update", "fixed").summary()["fit"];
    assert!(fit["rmsd"].as_f64().unwrap() < 0.5 && fit["prior_rmsd"].as_f64().unwrap() > 3.0, "{fit}");
    let expected: Vec<f64> = (0..MONTHS).map(|month| 1.2 * monthly_groundwater(month)).collect();
    assert_close(&workspace.result("a.nc").values("groundwater"), &expected, 0.03);
}

#[test]
fn the_older_midas_table_takes_its_places_from_a_list_and_gives_the_offset_of_its_frame() {
    let workspace = desert();
    let rest = "0.0003 0.0003 0.0003 0 0 0 0.07 0.11 0.09 0.003 0.003 0.009 2";
    let rate =
        |site: i32| format!("S{site} MIDAS4 2002.0 2012.0 10.0 3000 2000 4000 0.01 0.01 0.006 {rest}\n");
    let place = |site: i32| {
        format!("S{site},{},{}\n", 44.1 + 0.2 * f64::from(site / 6), -80.9 + 0.25 * f64::from(site % 6))
    };
    workspace.write("midas.txt", (0..30).map(rate).collect::<String>());
    workspace.write("places.csv", "station,lat,lon\n".to_owned() + &(1..30).map(place).collect::<String>());
    workspace.write("prior.csv", workspace.read("prior.csv").replace(",0\n", ",4\n"));
    let command = || run(&workspace, "a.nc").set("input.gnss", "midas.txt").set("gnss.frame_sigma", 5);
    command().fails(2, &["midas.txt", "input.gnss_positions"]);
    let summary = command().set("input.gnss_positions", "places.csv").summary();
    assert!(summary["warnings"].to_string().contains("1 of its 30 stations are left out"));
    assert!((summary["frame"]["offset"].as_f64().unwrap() - 2.0).abs() < 0.1, "{summary}");
    assert!(summary["withheld"]["rms"].as_f64().unwrap() < 0.1);
    assert_close(&workspace.result("a.nc").values("uplift_rate"), &[UPLIFT; CELLS], 0.05);
    workspace.geomass("report a.nc -o a.html").succeeds();
    assert!(workspace.read("a.html").contains("Offset of the frame"));
}

#[test]
fn a_store_that_goes_negative_draws_a_warning() {
    let workspace = desert();
    assert_eq!(run(&workspace, "a.nc").summary()["negative"], serde_json::json!({}));
    // The seasons are upside down, which only a negative factor can give.
    grace(&workspace.path("grace.nc"), &LATS, &LONS, 0..MONTHS, |month| {
        storage(month) - 2.0 * monthly_groundwater(month)
    });
    let summary = run(&workspace, "a.nc").set("sampler.covariance_update", "fixed").summary();
    assert!(
        summary["warnings"]
            .to_string()
            .contains("groundwater is NEGATIVE in 100.0 % of its values, in 6 of 6 cells")
    );
    let result = workspace.result("a.nc");
    assert_eq!(result.values("groundwater_negative_share"), [1.0; CELLS]);
    let lowest = first_cell(result.values("groundwater")).into_iter().fold(0.0, f64::min);
    assert_close(&[summary["negative"]["groundwater"]["lowest_mm"].as_f64().unwrap()], &[lowest], 0.02);
}
