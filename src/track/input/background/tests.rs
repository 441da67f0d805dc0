use std::path::Path;

use super::files::BackgroundFiles;
use crate::cluster::Cluster;
use crate::earth::love;
use crate::earth::time::Date;
use crate::gravity::field::C20;
use crate::run::Inputs;
use crate::run::config::Patterns;
use crate::track::background::settings::BackgroundSettings;

fn day(of_month: u32) -> Date {
    Date::new(2008, 7, of_month).unwrap()
}

fn with_hydrology(folder: &Path, pattern: &str) -> BackgroundFiles {
    let settings =
        BackgroundSettings { hydrology: Patterns::from([pattern]), variable_degree: 2, ..Default::default() };
    BackgroundFiles::open(&settings, &mut Inputs::new(folder), &Cluster::solo()).unwrap()
}

fn c20_at(files: &BackgroundFiles, day: Date, hours: f64) -> f64 {
    files.models(day, Vec::new()).unwrap().hydrology.unwrap().at(day.days() + hours / 24.0)[C20]
}

#[test]
fn daily_fields_hold_at_noon_and_a_missing_day_fails_alone() {
    let folder = tempfile::tempdir().unwrap();
    for of_month in [1, 2, 3, 5] {
        let rows = format!("2 0 {of_month}.0e-11 0.0\n2 1 0.0 0.0\n2 2 0.0 0.0\n");
        std::fs::write(folder.path().join(format!("water_{}.txt", day(of_month))), rows).unwrap();
    }
    let files = with_hydrology(folder.path(), "water_*");
    assert_eq!(files.files_of(day(2)).len(), 3);
    for (of_month, hours, expected) in [(2, 18.0, 2.25e-11), (1, 0.0, 1e-11), (5, 12.0, 5e-11)] {
        assert!((c20_at(&files, day(of_month), hours) - expected).abs() < 1e-20);
    }
    for missing in [day(4), day(6)] {
        let error = files.models(missing, Vec::new()).err().unwrap();
        assert!(
            error.message.starts_with(&format!("background.hydrology: the model does not cover {missing}"))
        );
    }
}

/// Eight maps, six hours apart, in which the caps beyond 30° hold `offset` plus 10 mm for each step.
fn write_grid(path: &Path, offset: f64) {
    let mut file = netcdf::create(path).unwrap();
    let axes = [
        ("time", "hours since 2008-07-01", (0..8).map(|step| 6.0 * f64::from(step)).collect()),
        ("lat", "degrees_north", vec![-60.0, 0.0, 60.0]),
        ("lon", "degrees_east", vec![60.0, 180.0, 300.0]),
    ];
    for (name, units, values) in axes {
        file.add_dimension(name, values.len()).unwrap();
        let mut axis = file.add_variable::<f64>(name, &[name]).unwrap();
        axis.put_attribute("units", units).unwrap();
        axis.put_values(&values, ..).unwrap();
    }
    let cell = |place: u32| if place / 3 % 3 == 1 { f64::NAN } else { offset + 10.0 * f64::from(place / 9) };
    let mut storage = file.add_variable::<f64>("tws", &["time", "lat", "lon"]).unwrap();
    storage.put_attribute("units", "mm").unwrap();
    storage.put_values(&(0..72).map(cell).collect::<Vec<_>>(), ..).unwrap();
}

#[test]
fn a_grid_keeps_its_own_time_step_and_whole_storage_loses_its_mean() {
    let folder = tempfile::tempdir().unwrap();
    // The mean of P20 over the sphere, where it is counted beyond ±30° alone, is 3 √5 / 16.
    let per_cm = love::stokes_per_cm(2) * 3.0 * 5f64.sqrt() / 16.0;
    for (name, offset) in [("anomalies.nc", -35.0), ("whole.nc", 2000.0)] {
        write_grid(&folder.path().join(name), offset);
        let found = c20_at(&with_hydrology(folder.path(), name), day(1), 9.0);
        assert!((found / (-2.0 * per_cm) - 1.0).abs() < 1e-12, "{name}: {found:e}");
    }
}
