//! Land models, lakes and other results taken away from a result.

use super::grid_file::{YEAR, even_spans, middle, write_grid};
use super::{box_km2, column, numbers, objects, with_mascons};
use crate::support::{Workspace, assert_close};

const WHOLE: &str = "--region box:0,20,0,40";

/// Epochs of uneven length with gaps between them, as GRACE has.
fn epochs() -> Vec<[f64; 2]> {
    (0..24).map(|k| [30 * k + k % 4, 30 * k + 29 - k % 7].map(f64::from)).collect()
}

fn soil_mm(day: usize) -> f64 {
    300.0 + 40.0 * (day as f64 / 9.0).sin()
}

fn groundwater_mm(epoch: usize) -> f64 {
    -12.0 * middle(epochs()[epoch]) / YEAR
}

fn centred(values: &[f64], baseline: std::ops::Range<usize>) -> Vec<f64> {
    let mean = values[baseline.clone()].iter().sum::<f64>() / baseline.len() as f64;
    values.iter().map(|value| value - mean).collect()
}

/// `grace.nc` holds groundwater, two layers of soil and snow. The daily model of the last three is split over two
/// files and ends within epoch 22, and its snow has values only west of 10° E.
fn with_land_model() -> Workspace {
    let workspace = Workspace::new();
    let storage = |epoch: usize, lon: f64| {
        let [start, end] = epochs()[epoch].map(|day| day as usize);
        let soil = (start..end).map(soil_mm).sum::<f64>() / (end - start) as f64;
        0.1 * (groundwater_mm(epoch) + soil * if lon < 10.0 { 3.5 } else { 3.0 } - 77.0)
    };
    write_grid(&workspace, "grace.nc", &epochs(), &[("lwe_thickness", "cm", &storage)]);
    for (name, first, days) in [("model-a.nc", 0, 400), ("model-b.nc", 400, 275)] {
        let soil = |day: usize| soil_mm(first + day);
        write_grid(
            &workspace,
            name,
            &even_spans(first as f64, 1.0, days),
            &[
                ("SoilMoi0_10cm_inst", "kg m-2", &|day, _| soil(day)),
                ("SoilMoi10_40cm_inst", "kg m-2", &|day, _| 2.0 * soil(day)),
                ("SWE_inst", "m", &|day, lon| if lon < 10.0 { 5e-4 * soil(day) } else { f64::NAN }),
                ("SWE_inst_sigma", "m", &|_, _| 0.0),
                ("Tair", "K", &|_, _| 280.0),
            ],
        );
    }
    workspace
}

#[test]
fn groundwater_is_what_a_land_model_leaves_over_each_epochs_own_span() {
    let workspace = with_land_model();
    let command = format!("grace.nc {WHOLE} --subtract 'model-*.nc#SoilMoi*+SWE_inst'");
    let truth: Vec<f64> =
        (0..24).map(|epoch| if epoch < 22 { groundwater_mm(epoch) } else { f64::NAN }).collect();
    let run =
        workspace.geomass(&format!("series {command}")).run().expect(0, &["2 of the 24 epochs", "on 25 %"]);
    assert_close(&column(&run.stdout, "water_mm"), &centred(&truth, 0..22), 1e-9);
    let later = format!("series {command} --baseline 2002-01-01,2002-06-30 --start 2002-12-27");
    let csv = workspace.geomass(&later).succeeds().stdout;
    assert_close(&column(&csv, "water_mm"), &centred(&truth, 0..6)[12..], 1e-9);

    let found = &objects(&workspace, &command)[0];
    assert_close(&numbers(found, ["trend_mm_per_year", "epochs"]), &[-12.0, 22.0], 1e-9);
    assert_close(&numbers(&found["subtracted"][0], ["covered_share"]), &[0.25], 1e-9);
    let snow = &objects(&workspace, "grace.nc --point 5,5 --subtract model-a.nc#SWE_inst")[0];
    for found in [found, snow] {
        assert!(found["trend_budget_mm_per_year"]["subtracted"].is_null(), "{found}");
    }
}

#[test]
fn a_lake_counts_by_its_volume_within_the_region() {
    let workspace = Workspace::new();
    write_grid(&workspace, "grace.nc", &epochs(), &[("tws", "mm", &|_, _| 0.0)]);
    // Readings at uneven times rise by 1 m a year, so any epoch's mean is the level at its middle.
    let reading = |k: u64| {
        let day = 17 * k + k % 5;
        let date = chrono::NaiveDate::from_ymd_opt(2001, 12, 22).unwrap() + chrono::Days::new(day);
        let level = 100.0 + (day as f64 - 9.5) / YEAR;
        format!("{date},{level},{},0.05\n", 50.0 * level)
    };
    workspace.write(
        "lake.csv",
        format!("date,level (m),volume,sigma\n{}", (0..46).map(reading).collect::<String>()),
    );
    let years = centred(&Vec::from_iter(epochs().into_iter().map(|span| middle(span) / YEAR)), 0..24);
    for (lake, gt_per_year) in [
        ("level,area_km2=50000", 50.0),
        ("volume,units=km3", 50.0),
        ("level,outline=box:4,6,39,43", 1e-3 * box_km2(4.0, 6.0, 1.0)),
        ("volume,outline=box:4,6,39,43,units=Gt", 12.5),
        ("level,area_km2=region", 1e-3 * box_km2(0.0, 20.0, 40.0)),
    ] {
        let csv = workspace
            .geomass(&format!("series grace.nc {WHOLE} --subtract lake.csv#{lake}"))
            .succeeds()
            .stdout;
        assert_close(
            &column(&csv, "mass_gt"),
            &Vec::from_iter(years.iter().map(|years| -gt_per_year * years)),
            1e-8,
        );
        if lake.starts_with("level") {
            assert_close(&column(&csv, "mass_subtracted_sigma_gt"), &[0.05 * gt_per_year; 24], 1e-8);
        }
    }
    let found =
        &objects(&workspace, &format!("grace.nc {WHOLE} --subtract lake.csv#volume,units=km3,error=0.2"))[0];
    assert_close(&numbers(&found["trend_budget_gt_per_year"], ["subtracted"]), &[10.0], 1e-8);

    for (arguments, cause) in [
        ("lake.csv#level", "area_km2"),
        ("lake.csv#volume", "states no unit"),
        ("lake.csv#volume,units=psi", "km3"),
        ("lake.csv#level,area=3", "is no setting"),
        ("lake.csv#level,area_km2=-3", "positive"),
        ("lake.csv#level,area_km2=3 --region africa", "several regions"),
        ("lake.csv#level,area_km2=3 -o lake.csv --force", "would replace the input"),
    ] {
        workspace.geomass(&format!("series grace.nc {WHOLE} --subtract {arguments}")).fails(2, &[cause]);
    }
}

#[test]
fn another_result_brings_its_draws_and_glaciers_are_called_total_storage() {
    let workspace = with_mascons(&[]);
    let alone =
        workspace.geomass("series a.nc --region glaciers").run().expect(0, &["total water storage"]).stdout;
    let truth = workspace.geomass("series a.nc --region glaciers --variable truth_lwe").succeeds().stdout;
    let run =
        workspace.geomass("series a.nc --region glaciers --variable truth_lwe --subtract a.nc").succeeds();
    let difference =
        Vec::from_iter(column(&truth, "mass_gt").iter().zip(column(&alone, "mass_gt")).map(|(a, b)| a - b));
    assert_close(&column(&run.stdout, "mass_gt"), &centred(&difference, 0..14), 1e-6);
    assert!(!run.stderr.contains("total water storage"));

    let own = numbers(&objects(&workspace, "a.nc --region glaciers")[0], ["trend_sigma_gt_per_year"]);
    let found = &objects(&workspace, "a.nc --region glaciers --variable truth_lwe --subtract a.nc")[0];
    assert_close(&numbers(&found["trend_budget_gt_per_year"], ["subtracted"]), &own, 1e-9);
}

#[test]
fn a_model_that_does_not_fit_is_refused() {
    let workspace = with_land_model();
    for (arguments, cause) in [
        ("absent-*.nc", "no such file"),
        ("model-a.nc", "SWE_inst"),
        ("model-a.nc#Tair", "not mm, cm, m or kg m-2"),
        ("model-a.nc#Canop*", "no grid that matches"),
        ("model-a.nc#SWE_inst+SWE*", "twice"),
        ("model-a.nc#SWE_inst,units=m", "only to tables"),
        ("model-a.nc#SWE_inst --start 2003-06-01", "covers no epoch"),
        ("model-a.nc#SWE_inst --baseline 2003-06-01,2004-01-01", "--baseline"),
    ] {
        workspace.geomass(&format!("series grace.nc {WHOLE} --subtract {arguments}")).fails(2, &[cause]);
    }
}
