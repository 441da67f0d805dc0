//! Weather and soil moisture in the layouts and units in which they are published.

use super::*;
use crate::support::{assert_close, real_data};

const ALONE: &str = "ensemble.members=1 model.spinup_years=0";

fn rows(row: impl Fn(usize, [f64; 4]) -> String) -> String {
    (0..DAYS).map(|day| row(day, weather(day)) + "\n").collect()
}

fn true_rain() -> Vec<f64> {
    (0..DAYS).map(|day| weather(day)[0]).collect()
}

/// Adds a variable with attributes, and any of its dimensions that the group lacks.
fn put(
    group: &mut netcdf::GroupMut,
    name: &str,
    shape: &[(&str, usize)],
    texts: &[(&str, &str)],
    values: &[f64],
) {
    for &(dimension, length) in shape {
        if group.dimension(dimension).is_none() {
            group.add_dimension(dimension, length).unwrap();
        }
    }
    let mut variable =
        group.add_variable::<f64>(name, &Vec::from_iter(shape.iter().map(|axis| axis.0))).unwrap();
    for &(key, text) in texts {
        variable.put_attribute(key, text).unwrap();
    }
    variable.put_values(values, ..).unwrap();
}

#[test]
fn tables_in_every_layout_give_the_plain_table_s_result() {
    let workspace = site();
    let expected = run(&workspace, "plain.nc", ALONE).values("tws");
    let american = rows(|day, [rain, low, high, sun]| {
        format!("{},{},{},{},{sun}", date(day), rain / 25.4, 32.0 + 1.8 * low, 32.0 + 1.8 * high)
    });
    let split = rows(|day, [rain, low, high, sun]| {
        format!("{} 00:00:00+01:00,{},{},{low},{high},{sun}", date(day), 0.75 * rain, 0.25 * rain)
    });
    let apsim =
        rows(|day, [rain, low, high, sun]| format!("2010 {} {} {high} {low} {rain}", day + 1, 0.0864 * sun));
    let stations = rows(|day, [rain, low, high, sun]| {
        format!("Far,10,10,{0},0,0,9,99\nNear,-35,-1,{0},{rain},{low},{high},{sun}", date(day))
    });
    for (text, words) in [
        (format!("date,rain,tmin,tmax,rsds\n,in,degF,degF,W/m2\n{american}"), "mm a year"),
        (format!("date,prcp_in,tmin_f,tmax_f,rsds\n{american}"), "rsds is in W/m2"),
        (format!("date,PRCP,TMIN (F),TMAX (F),rsds\n{american}"), "taken for inches"),
        (format!("date,rain,snow,tmin,tmax,rsds\n{split}"), "snow is snowfall"),
        (format!("[weather.met.weather]\nlatitude = -35\nyear day radn maxt mint rain\n{apsim}"), "MJ m-2"),
        (format!("station,lat,lon,date,pr,tmin,tmax,rsds\n{stations}"), "mm a year"),
    ] {
        workspace.write("weather.csv", &text);
        with(&workspace, "result.nc", ALONE).run().expect(0, &[words]);
        assert_close(&workspace.result("result.nc").values("tws"), &expected, 1e-10);
    }
    refused(&workspace, "forcing={files='weather.csv'}", &["\"Far\", \"Near\"", "forcing.station"]);
    workspace.write("weather.csv", format!("date,rain,snow (cm),tmin,tmax,rsds\n{split}"));
    refused(&workspace, "", &["depth of new snow", "forcing.variables.snowfall.units"]);
}

#[test]
fn what_looks_like_weather_is_used_or_named() {
    let workspace = site();
    let mut results = Vec::new();
    let table = |name: &str, wind: &dyn Fn(usize) -> &'static str| {
        let values =
            rows(|day, [rain, low, high, _]| format!("{},{rain},{low},{high},{}", date(day), wind(day)));
        workspace.write("weather.csv", format!("date,pr,tmin,tmax,{name}\n{values}"));
    };
    for (name, words) in [("wind", "at 2 m"), ("wind_speed", "at 2 m"), ("mean_wind", "not used: mean_wind")]
    {
        table(name, &|_| "8");
        with(&workspace, "result.nc", ALONE).run().expect(0, &[words]);
        results.push(workspace.result("result.nc").values("tws"));
    }
    assert!(results[0] == results[1] && results[0] != results[2]);
    table("wind_speed", &|day| if day == 9 { "" } else { "8" });
    with(&workspace, "result.nc", ALONE).run().expect(0, &["wind_speed is not used", "2010-01-10"]);
    assert_eq!(workspace.result("result.nc").values("tws"), results[2]);
}

#[test]
fn the_yearly_totals_are_those_of_the_result_and_the_impossible_is_flagged() {
    let workspace = site();
    let summary = with(&workspace, "result.nc", &format!("{ALONE} output.step=monthly")).summary();
    let daily = run(&workspace, "daily.nc", ALONE);
    let logged =
        ["precipitation", "evaporation", "runoff"].map(|name| summary["yearly_mm"][name].as_f64().unwrap());
    let expected = [true_rain(), daily.values("evaporation"), daily.values("streamflow")];
    assert_close(&logged, &expected.map(|values| 365.25 * mean(&values)), 1e-9);
    for (units, words) in [("in", "no climate has"), ("in/yr", "only a desert")] {
        let settings = format!("{ALONE} forcing.variables.precipitation.units={units}");
        with(&workspace, "result.nc", &settings).run().expect(0, &[words]);
    }
}

#[test]
fn a_camels_catchment_brings_its_site_its_daylight_and_its_flow() {
    let workspace = site();
    // FAO-56 gives 81.8 kPa at 1800 m in its example 2.
    let plain = run(&workspace, "plain.nc", &format!("{ALONE} model.values.pressure=81756"));
    let stamp = |day| date(day).format("%Y %m %d");
    let days = rows(|day, [rain, low, high, sun]| {
        format!("{} 12\t43200\t{rain}\t{}\t{high}\t{low}", stamp(day), 2.0 * sun)
    });
    let header = "Year Mnth Day Hr dayl(s) prcp(mm/day) srad(W/m2) tmax(C) tmin(C)";
    workspace.write("basin.txt", format!(" -35.00\n 1800.00\n 86400000\n{header}\n{days}"));
    // On 86.4 km², 1 mm/d is 1 m³/s.
    let flow = plain.values("streamflow");
    let gauged = rows(|day, _| match day {
        5 => format!("01234567 {} -999.00 M", stamp(day)),
        _ => format!("01234567 {} {} A:e", stamp(day), flow[day] / 0.3048f64.powi(3)),
    });
    workspace.write("flow.txt", gauged);
    let withheld = "withheld=[{file='flow.txt',variable='streamflow'}]";
    let result = run(&workspace, "camels.nc", &format!("{ALONE} forcing={{files='basin.txt'}} {withheld}"));
    assert_close(&result.values("tws"), &plain.values("tws"), 1e-5);
    assert_close(&result.values("sample_observed"), &[&flow[..5], &flow[6..]].concat(), 1e-12);
    refused(&workspace, withheld, &["withheld[0].area_km2", "ft3/s"]);
}

/// The hours that the amount at an hour from 1 to 24 covers.
type Covered = fn(usize) -> usize;

/// Twenty days of ERA5 at a point, every `hours`. Rain and sunshine are those of `weather`, spread evenly over each
/// day.
fn write_era5(workspace: &Workspace, hours: usize, span: Covered, mark: (&str, &str)) {
    let stamps = Vec::from_iter((24..21 * 24).step_by(hours));
    let each = |value: &dyn Fn(usize) -> f64| Vec::from_iter(stamps.iter().map(|&hour| value(hour)));
    let amount =
        |hour: usize, part: usize| weather((hour - 1) / 24)[part] * span((hour - 1) % 24 + 1) as f64 / 24.0;
    let mut file = netcdf::create(workspace.path("era5.nc")).unwrap();
    let (mut root, time) = (file.root_mut().unwrap(), [("valid_time", stamps.len())]);
    put(&mut root, "valid_time", &time, &[("units", "hours since 2010-01-01")], &each(&|hour| hour as f64));
    put(&mut root, "tp", &time, &[("units", "m"), mark], &each(&|hour| amount(hour, 0) / 1e3));
    put(&mut root, "ssrd", &time, &[("units", "J m**-2"), mark], &each(&|hour| amount(hour, 3) * 86_400.0));
    put(&mut root, "t2m", &time, &[("units", "K")], &[290.0].repeat(stamps.len()));
    put(
        &mut root,
        "e",
        &time,
        &[("units", "m of water equivalent"), mark],
        &each(&|hour| amount(hour, 0) / -2e3),
    );
}

#[test]
fn amounts_of_an_hour_of_a_step_and_since_midnight_give_one_result() {
    let workspace = site();
    let (grib, unmarked) = (("GRIB_stepType", "accum"), ("comment", ""));
    let withheld = "withheld=[{file='era5.nc',variable='evaporation'}]";
    let cases: [(usize, Covered, _, &str, &str); 6] = [
        (1, |_| 1, grib, withheld, "hour before"),
        (6, |_| 1, grib, withheld, "4 of its 24 hours"),
        (1, |hour| hour, grib, withheld, "adds up from 00 UTC"),
        (3, |hour| hour, unmarked, "", "adds up from 00 UTC"),
        (24, |hour| hour, grib, "forcing.variables.accumulation=since_midnight", "mm a year"),
        (6, |_| 1, unmarked, "forcing.variables.accumulation=hour", "mm a year"),
    ];
    let mut first = None;
    for (hours, span, mark, setting, words) in cases {
        write_era5(&workspace, hours, span, mark);
        with(&workspace, "result.nc", &format!("{ALONE} forcing.files=era5.nc {setting}"))
            .run()
            .expect(0, &[words]);
        let result = workspace.result("result.nc");
        // The last day lacks its closing step.
        assert_close(&result.values("precipitation")[..19], &true_rain()[1..20], 1e-9);
        let evaporation = result.values("evaporation");
        assert_eq!(evaporation.len(), 20);
        assert_close(&evaporation[..19], &first.get_or_insert(evaporation.clone())[..19], 1e-9);
        if setting == withheld {
            let halves = Vec::from_iter(true_rain()[1..20].iter().map(|rain| rain / 2.0));
            assert_close(&result.values("sample_observed")[..19], &halves, 1e-9);
        }
    }
    write_era5(&workspace, 6, |_| 6, ("cell_methods", "time: sum"));
    let summed =
        run(&workspace, "result.nc", &format!("{ALONE} forcing.files=era5.nc")).values("precipitation");
    let by_stamp = (1..21).map(|day| 0.25 * weather(day - 1)[0] + 0.75 * weather(day)[0]);
    assert_close(&summed, &Vec::from_iter(by_stamp), 1e-9);
}

#[test]
fn smap_and_time_series_act_as_their_table_does() {
    let workspace = site();
    let days = [10.0, 13.0, 16.0, 19.0];
    let moisture = |day: f64| 0.1 + 0.01 * day;
    let table: String =
        days[..3].iter().map(|&day| format!("{},{}\n", date(day as usize), moisture(day))).collect();
    workspace.write("wet.csv", format!("date,value\n{table}"));
    let wetness = |files: &str| {
        let settings = format!("model.spinup_years=0 observations.soil_moisture.files={files}");
        run(&workspace, "result.nc", &settings).values("wetness")
    };
    let expected = wetness("wet.csv");

    // The second place is too far away, and the last day's retrieval is not recommended.
    let (lats, lons) = ([-35.1, -36.0], [-1.1, -1.1]);
    for (index, day) in days.into_iter().enumerate() {
        let (name, suffix, shape) = match index {
            0 => ("Soil_Moisture_Retrieval_Data", "", &[("cell", 2)][..]),
            1 => ("Soil_Moisture_Retrieval_Data_PM", "_pm", &[("row", 2), ("column", 1)][..]),
            _ => ("Soil_Moisture_Retrieval_Data_AM", "", &[("row", 2), ("column", 1)][..]),
        };
        let mut file = netcdf::create(workspace.path(&format!("smap{index}.h5"))).unwrap();
        let mut group = file.add_group(name).unwrap();
        // 2010-01-01 is 3652.5 days after noon on 2000-01-01.
        for (name, values) in [
            ("latitude", lats),
            ("longitude", lons),
            ("soil_moisture", [moisture(day), 0.45]),
            ("retrieval_qual_flag", [if index == 3 { 9.0 } else { 8.0 }, 0.0]),
            ("tb_time_seconds", [(3652.5 + day + 0.25) * 86_400.0; 2]),
        ] {
            put(&mut group, &format!("{name}{suffix}"), shape, &[], &values);
        }
    }
    assert_close(&wetness("smap*.h5"), &expected, 1e-12);

    let mut file = netcdf::create(workspace.path("smos.nc")).unwrap();
    let (mut root, shape) = (file.root_mut().unwrap(), [("locations", 2), ("time", 4)]);
    put(&mut root, "lat", &shape[..1], &[("units", "degrees_north")], &lats);
    put(&mut root, "lon", &shape[..1], &[("units", "degrees_east")], &lons);
    put(&mut root, "time", &shape[1..], &[("units", "days since 2010-01-01")], &days);
    put(&mut root, "Soil_Moisture", &shape, &[], &[days.map(moisture), [0.45; 4]].concat());
    put(&mut root, "Rfi_Prob", &shape, &[], &[[0.0, 0.0, 0.0, 0.9], [0.0; 4]].concat());
    drop(file);
    assert_close(&wetness("smos.nc"), &expected, 1e-12);
    assert_eq!(workspace.geomass("inspect --json smap0.h5").succeeds().json()["retrievals"], 2);
}

/// The totals are the means of the files' own values times 365.25, from xarray and pandas.
#[test]
fn published_weather_gives_its_yearly_precipitation() {
    let Some(samples) = real_data("samples") else { return };
    let workspace = site();
    for (file, settings, expected) in [
        ("weather/Roma.met", "", 536.48),
        ("camels/02064000_lump_cida_forcing_leap.txt", "", 969.49),
        ("weather/daily_surface_cancities_1990-1993.nc", ",station='Iqaluit'", 566.05),
        ("weather/test_caravan_file.nc", ",station='03439000'", 1204.96),
        ("weather/SURF_202001.nc", "", 564.71),
    ] {
        let forcing = format!("{{files='{}'{settings}}}", samples.join(file).display());
        let summary = with(&workspace, "result.nc", ALONE).set("forcing", forcing).summary();
        let found = summary["yearly_mm"]["precipitation"].as_f64().unwrap();
        assert!((found - expected).abs() < 0.1, "{file}: {found}");
    }
}
