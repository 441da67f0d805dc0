//! `geomass assimilate`. All weather and observations here are simulated.

mod analysis;
mod calibration;
mod catchments;
mod ensemble;
mod forcing;
mod observations;
mod running;
mod weather_files;

use chrono::{Days, NaiveDate};

use crate::support::Workspace;

const DAYS: usize = 365;
const STORES: [&str; 6] = ["snow", "surface_water", "top_soil", "shallow_soil", "deep_soil", "groundwater"];
const SITE: &str = "[forcing]\nfiles = 'weather.csv'\nlatitude = -35\nlongitude = -1\n\
                    [model]\nspinup_years = 1\n[ensemble]\nmembers = 20\n";

/// Counted from 2010-01-01.
fn date(day: usize) -> NaiveDate {
    NaiveDate::from_ymd_opt(2010, 1, 1).unwrap() + Days::new(day as u64)
}

/// Rain, tmin, tmax and shortwave radiation.
fn weather(day: usize) -> [f64; 4] {
    let summer = ((day as f64 / 58.0).cos() * 8.0).round();
    let rain = if day * day % 7 == 1 { (day % 17) as f64 } else { 0.0 };
    [rain, 4.0 + summer, 16.0 + summer + (day % 5) as f64, 200.0 + 10.0 * summer]
}

fn weather_table() -> String {
    let row = |day| format!("{},{}\n", date(day), weather(day).map(|value| value.to_string()).join(","));
    format!("date,precipitation,tmin,tmax,shortwave\n{}", (0..DAYS).map(row).collect::<String>())
}

/// A year at one site, as `job.toml`.
fn site() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("job.toml", SITE);
    workspace.write("weather.csv", weather_table());
    workspace
}

/// A small simulated truth, as `job.toml`.
fn twin() -> Workspace {
    let workspace = Workspace::new();
    let config =
        "[simulate]\nrows = 2\ncolumns = 3\nyears = 1\n[model]\nspinup_years = 1\n[ensemble]\nmembers = 30\n";
    workspace.write("job.toml", config);
    workspace
}

/// Runs `job.toml` with `--set` for each of the blank-separated `settings`, and opens the result.
fn run(workspace: &Workspace, name: &str, settings: &str) -> crate::support::ResultFile {
    with(workspace, name, settings).succeeds();
    workspace.result(name)
}

fn with(workspace: &Workspace, name: &str, settings: &str) -> crate::support::Invocation {
    let overrides = settings.split_whitespace().flat_map(|setting| ["--set", setting]);
    workspace.geomass("assimilate job.toml --force -o").arg(name).args(overrides)
}

fn refused(workspace: &Workspace, settings: &str, words: &[&str]) {
    with(workspace, "refused.nc", settings).fails(2, words);
    assert!(workspace.files().iter().all(|name| !name.contains("refused")));
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The name, the units, and the value for a time, a latitude and a longitude.
type Layer<'a> = (&'a str, &'a str, &'a dyn Fn(f64, f64, f64) -> f64);

/// Writes layers over (lon, time, lat), with time in days since 2010-01-01.
fn write_grid(workspace: &Workspace, name: &str, [times, lats, lons]: [&[f64]; 3], layers: &[Layer]) {
    let mut file = netcdf::create(workspace.path(name)).unwrap();
    let axes = [
        ("time", times, "days since 2010-01-01"),
        ("lat", lats, "degrees_north"),
        ("lon", lons, "degrees_east"),
    ];
    for (name, values, units) in axes {
        file.add_dimension(name, values.len()).unwrap();
        let mut axis = file.add_variable::<f64>(name, &[name]).unwrap();
        axis.put_attribute("units", units).unwrap();
        axis.put_values(values, ..).unwrap();
    }
    for &(name, units, value) in layers {
        let mut values = Vec::new();
        for &lon in lons {
            times.iter().for_each(|&time| values.extend(lats.iter().map(|&lat| value(time, lat, lon))));
        }
        let mut variable = file.add_variable::<f64>(name, &["lon", "time", "lat"]).unwrap();
        variable.put_attribute("units", units).unwrap();
        variable.put_values(&values, ..).unwrap();
    }
}
