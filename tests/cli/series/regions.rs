//! `geomass series` on a grid with known answers, and on mascons against sums made here.

use std::f64::consts::TAU;

use super::grid_file::put_variable;
use super::{AWKWARD_NAME, box_km2, cells, column, numbers, objects, outlines, with_mascons};
use crate::support::{Workspace, assert_close, real_data};

const EPOCHS: usize = 36;

/// In cm: a loss of 2 a year and a cycle of 5 that peaks on day 100.
fn signal(day: f64) -> f64 {
    -2.0 * day / 365.25 + 5.0 * (TAU * (day - 100.0) / 365.25).cos()
}

/// A user's `grid.nc` of 10° cells, latitude falling: the signal east of 0°, and thrice it to the west.
/// `wetness` has no values south of the equator.
fn with_grid(units: &str) -> Workspace {
    let workspace = Workspace::new();
    hdf5::silence_errors(true);
    let file = &mut netcdf::create(workspace.path("grid.nc")).unwrap();
    let axis =
        |count: usize, first: f64, step: f64| (0..count).map(|k| first + step * k as f64).collect::<Vec<_>>();
    let (times, lats, lons) = (axis(EPOCHS, 15.0, 30.4375), axis(18, 85.0, -10.0), axis(36, -175.0, 10.0));
    put_variable(file, "time", &["time"], "days since 2002-01-01", &times);
    put_variable(file, "lat", &["lat"], "degrees_north", &lats);
    put_variable(file, "lon", &["lon"], "degrees_east", &lons);
    let field = |value: fn(f64, f64, f64) -> f64| -> Vec<f64> {
        (0..EPOCHS * 648).map(|at| value(times[at / 648], lats[at / 36 % 18], lons[at % 36])).collect()
    };
    let cube = ["time", "lat", "lon"];
    put_variable(
        file,
        "lwe_thickness",
        &cube,
        units,
        &field(|day, _, lon| signal(day) * if lon < 0.0 { 3.0 } else { 1.0 }),
    );
    put_variable(file, "lwe_thickness_sigma", &cube, "m", &field(|_, _, _| 0.02));
    put_variable(file, "wetness", &cube, "1", &field(|_, lat, _| if lat > 0.0 { 0.25 } else { f64::NAN }));
    workspace
}

#[test]
fn outlines_across_the_date_line_and_a_pole_split_cells_by_area() {
    let workspace = with_grid("cm");
    let across: &[[i32; 2]] = &[[174, 3], [-178, 3], [-178, 27], [174, 27]];
    let cap: &[[i32; 2]] = &[[0, -73], [120, -73], [-120, -73]];
    workspace.write("two.geojson", outlines(&[("across", across), ("cap", cap)]));
    workspace.write("same.bln", "4\n174 3\n182 3\n182 27\n174 27\n");
    let found =
        objects(&workspace, "grid.nc --region two.geojson --region same.bln --region global --point -5,200");
    assert_eq!(
        found.iter().map(|object| &object["region"]).collect::<Vec<_>>(),
        ["across", "cap", "same", "global", "5S 200E"]
    );

    let across = (box_km2(3.0, 27.0, 8.0), 1.5);
    let expected = [across, (box_km2(-90.0, -73.0, 360.0), 2.0), across, (box_km2(-90.0, 90.0, 360.0), 2.0)];
    for (object, (area, gain)) in found.iter().zip(expected) {
        let gt = -20.0 * gain * area * 1e-6;
        for (key, value) in [
            ("area_km2", area),
            ("trend_mm_per_year", -20.0 * gain),
            ("trend_gt_per_year", gt),
            ("trend_sea_level_equivalent_mm_per_year", gt / 361.8),
            ("annual_amplitude_mm", 50.0 * gain),
            ("annual_peak_day", 100.0),
        ] {
            // The file has no bounds, so each value is moved to the middle of its calendar month.
            let tolerance = if key == "area_km2" { 1e-9 } else { 1e-2 };
            assert_close(&numbers(object, [key]), &[value], tolerance);
        }
    }
    assert!(found[4]["trend_gt_per_year"].is_null());

    let csv =
        workspace.geomass("series grid.nc --region two.geojson#ACROSS --start 2003-01-01").succeeds().stdout;
    let heights: Vec<f64> = (12..EPOCHS).map(|epoch| 15.0 * signal(15.0 + 30.4375 * epoch as f64)).collect();
    assert_close(&column(&csv, "water_mm"), &heights, 1e-9);
    assert_close(&column(&csv, "water_sigma_mm"), &[20.0; 24], 1e-9);
    assert_eq!([&cells(&csv, "start")[0], &cells(&csv, "end")[0]], ["2003-01-01", "2003-02-01"]);
}

#[test]
fn other_variables_keep_their_unit_and_missing_cells_are_named() {
    let workspace = with_grid("cm");
    let run =
        workspace.geomass("series grid.nc --variable wetness --region global").run().expect(0, &["50.0 %"]);
    assert_close(&column(&run.stdout, "value"), &[0.25; EPOCHS], 1e-9);
    workspace
        .geomass("series grid.nc --variable wetness --region antarctica")
        .fails(2, &["no values in \"antarctica\""]);
    workspace.geomass("series grid.nc --variable snow").fails(2, &["snow", "wetness"]);
}

#[test]
fn a_point_is_scored_against_a_pressure_gauge() {
    let workspace = with_grid("cm");
    let day = |day: u32| {
        let date = chrono::NaiveDate::from_ymd_opt(2002, 1, 1).unwrap() + chrono::Days::new(day.into());
        format!("{date},{}\n", 400_000.0 + 0.980665 * signal(f64::from(day) + 0.5))
    };
    workspace.write("gauge.csv", format!("date,pressure\n{}", (0..730).map(day).collect::<String>()));
    let score = &objects(&workspace, "grid.nc --point 10,20 --against gauge.csv --units hPa")[0]["score"];
    let [pairs, levels, changes, rms] =
        numbers(score, ["pairs", "correlation", "difference_correlation", "rms_difference"]);
    assert!(pairs == 24.0 && levels > 0.999 && changes > 0.998 && rms < 0.1, "{score}");

    let unitless =
        workspace.geomass("series grid.nc --point 10,20 --against gauge.csv").run().expect(0, &["--units"]);
    assert_close(&column(&unitless.stdout, "correlation"), &[levels], 1e-9);
    assert_eq!(cells(&unitless.stdout, "rms_difference"), [""]);
    workspace
        .geomass("series grid.nc --point 10,20 --against gauge.csv --units psi")
        .fails(2, &["--units", "psi"]);
    workspace
        .geomass("series grid.nc --against gauge.csv --start 2004-01-01")
        .fails(2, &["gauge.csv", "shares 0 epochs"]);
}

#[test]
fn regional_errors_come_from_the_draws_of_the_sum() {
    let workspace = with_mascons(&[]);
    // The box lies in the open South Pacific, where mascons have one side and are split by area.
    workspace.write(
        "box.json",
        outlines(&[(AWKWARD_NAME, &[[-165, -58], [-100, -58], [-100, -35], [-165, -35]])]),
    );
    let result = workspace.result("a.nc");
    let (lats, lons) = (result.values("mascon_lat_bounds"), result.values("mascon_lon_bounds"));
    let inside_km2 = |(lats, lons): (&[f64], &[f64])| {
        let width = (lons[1].min(260.0) - lons[0].max(195.0)).max(0.0);
        box_km2(lats[0].max(-58.0), lats[1].min(-35.0), width).max(0.0)
    };
    let areas: Vec<f64> = lats.chunks(2).zip(lons.chunks(2)).map(inside_km2).collect();
    let masses = |variable: &str| -> Vec<f64> {
        let mass = |map: &[f64]| map.iter().zip(&areas).map(|(cm, km2)| 1e-5 * cm * km2).sum();
        result.values(variable).chunks(areas.len()).map(mass).collect()
    };
    let csv = workspace.geomass("series a.nc --region box.json").succeeds().stdout;
    assert_close(&column(&csv, "mass_gt"), &masses("mascon_lwe"), 1e-8);
    let draws = masses("mascon_lwe_error");
    let sigma = |epoch: usize| {
        (draws.iter().skip(epoch).step_by(14).map(|error| error * error).sum::<f64>() / 4.0).sqrt()
    };
    assert_close(&column(&csv, "mass_sigma_gt"), &(0..14).map(sigma).collect::<Vec<_>>(), 1e-8);
    assert_eq!(cells(&csv, "region")[0], format!("'{AWKWARD_NAME}"));

    // Two epochs have a trend that is their difference, for the draws as well.
    let two = &objects(&workspace, &format!("a.nc --region box.json --end {}", cells(&csv, "start")[2]))[0];
    let times = result.values("time");
    let squares = draws.chunks(14).map(|draw| ((draw[1] - draw[0]) * 365.25 / (times[1] - times[0])).powi(2));
    assert_close(&numbers(two, ["trend_sigma_gt_per_year"]), &[(squares.sum::<f64>() / 4.0).sqrt()], 1e-8);
    assert!(
        two["region"] == AWKWARD_NAME
            && two["errors_from"] == "posterior"
            && two["annual_amplitude_gt"].is_null()
    );

    let gridded =
        workspace.geomass("series a.nc --variable lwe_thickness --region box.json").succeeds().stdout;
    assert_close(&column(&gridded, "mass_gt"), &masses("mascon_lwe"), 1e-4);
    let parts =
        objects(&workspace, "a.nc --region ocean --region land --region Greenland --region antarctica");
    let whole: f64 = parts.iter().map(|object| numbers(object, ["area_km2"])[0]).sum();
    assert_close(&[whole], &[box_km2(-90.0, 90.0, 360.0)], 1e-9);
    assert!(objects(&workspace, "a.nc").iter().any(|object| object["region"] == "africa"));
}

#[test]
fn an_outline_along_the_shore_keeps_the_mass_of_coastal_mascons() {
    let Some(shore) = real_data("grace/masks/outlines/greenland.bln") else { return };
    let workspace = with_mascons(&[("grid.resolution_deg", "5"), ("uncertainty.samples", "0")]);
    workspace.write("shore.bln", std::fs::read(shore).unwrap());
    let trend = |flags| {
        numbers(
            &objects(&workspace, &format!("a.nc --variable truth_lwe --region {flags}"))[0],
            ["trend_gt_per_year"],
        )
    };
    let whole = trend("greenland");
    assert_close(&trend("shore.bln"), &whole, 0.1);
    assert_eq!(trend("shore.bln --coast"), trend("shore.bln"));
}

#[test]
fn sites_are_found_by_name_and_by_position() {
    let workspace = Workspace::new();
    hdf5::silence_errors(true);
    let mut file = netcdf::create(workspace.path("sites.nc")).unwrap();
    for dimension in ["time", "site", "bounds"] {
        file.add_dimension(dimension, 2).unwrap();
    }
    let variables: [(&str, &[&str], &[f64]); 6] = [
        ("time", &["time"], &[0.5, 1.5]),
        ("time_bounds", &["time", "bounds"], &[0.0, 1.0, 1.0, 2.0]),
        ("site_lat", &["site"], &[-34.7, 48.0]),
        ("site_lon", &["site"], &[148.1, 8.0]),
        ("tws", &["time", "site"], &[1.0, 2.0, 3.0, 4.0]),
        ("tws_sigma", &["time", "site"], &[5.0, 6.0, 7.0, 8.0]),
    ];
    for (name, dimensions, values) in variables {
        file.add_variable::<f64>(name, dimensions).unwrap().put_values(values, ..).unwrap();
    }
    file.variable_mut("tws").unwrap().put_attribute("units", "mm").unwrap();
    file.variable_mut("time").unwrap().put_attribute("units", "days since 2002-01-01").unwrap();
    file.close().unwrap();
    let csv = workspace
        .geomass("series sites.nc --region 'site 2' --region australia --point 48.1,8")
        .succeeds()
        .stdout;
    assert_eq!(column(&csv, "water_mm"), [2.0, 4.0, 1.0, 3.0, 2.0, 4.0]);
    assert_eq!(column(&csv, "water_sigma_mm")[..2], [6.0, 8.0]);
    workspace.geomass("series sites.nc --point 0,0").fails(2, &["no site at", "site 1"]);
    workspace.geomass("series sites.nc --variable snow").fails(2, &["no variable snow", "tws"]);
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let workspace = with_grid("furlongs");
    workspace.write("empty.json", outlines(&[]));
    workspace.write("line.json", outlines(&[("line", &[[0, 0], [1, 1], [2, 2]])]));
    workspace.write("swapped.json", outlines(&[("swapped", &[[-30, 140], [-35, 140], [-35, 150]])]));
    let before = workspace.files();
    for (arguments, cause) in [
        ("grid.nc --region ocean", "\"furlongs\""),
        ("grid.nc --region empty.json", "empty.json: is empty"),
        ("grid.nc --region line.json", "encloses no area"),
        ("grid.nc --region swapped.json", "off the globe"),
        ("grid.nc --point 140,-30", "off the globe"),
        ("grid.nc --variable wetness --region greenlnad", "greenland"),
        ("grid.nc --variable wetness --region absent.shp", "absent.shp: there is no such outline file"),
        ("grid.nc --variable wetness --start 2030-01-01", "no epoch is between"),
        ("grid.nc --region ocean --coast", "only to mascon results"),
        ("line.json", "cannot be read as netCDF"),
    ] {
        workspace.geomass(&format!("series {arguments} -o out.csv")).fails(2, &[cause]);
    }
    workspace.geomass("series grid.nc -o ./grid.nc --force").fails(2, &["would replace the input"]);
    assert_eq!(workspace.files(), before);
}

#[test]
fn a_box_runs_eastwards_across_the_date_line_and_up_to_a_pole() {
    let workspace = with_grid("cm");
    // The last number is the box's share of the western half, where the signal is three times as large.
    for (edges, south, north, width, west_share) in [
        ("3,27,174,-178", 3.0, 27.0, 8.0, 0.25),
        ("3,27,174,182", 3.0, 27.0, 8.0, 0.25),
        ("-12.5,90,-178,174", -12.5, 90.0, 352.0, 178.0 / 352.0),
        ("-90,-60,10,-160", -90.0, -60.0, 190.0, 20.0 / 190.0),
        ("-90,90,-180,180", -90.0, 90.0, 360.0, 0.5),
    ] {
        let csv = workspace.geomass(&format!("series grid.nc --region box:{edges}")).succeeds().stdout;
        let mm = 10.0 * signal(15.0) * (1.0 + 2.0 * west_share);
        assert_close(&column(&csv, "water_mm")[..1], &[mm], 1e-9);
        assert_close(&column(&csv, "mass_gt")[..1], &[1e-6 * mm * box_km2(south, north, width)], 1e-9);
    }
    for (edges, cause) in [
        ("1,2,3", "SOUTH,NORTH,WEST,EAST"),
        ("100,120,3,4", "off the globe"),
        ("5,2,3,4", "less than"),
        ("1,2,3,3", "east of"),
    ] {
        workspace.geomass(&format!("series grid.nc --region box:{edges}")).fails(2, &[cause]);
    }
}
