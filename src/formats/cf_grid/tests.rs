use std::path::{Path, PathBuf};

use netcdf::Options;

use super::*;
use crate::earth::time::Span;

fn truth(day: f64, lat: f64, lon: f64) -> f64 {
    100.0 * day + 10.0 * lat + (lon + 180.0).rem_euclid(360.0) - 180.0
}

/// Writes `truth` in packed cm, with dimensions in the given order and one value missing.
fn write(
    path: PathBuf,
    options: Options,
    order: [&str; 3],
    days: &[f64],
    lats: &[f64],
    lons: &[f64],
) -> PathBuf {
    let mut file = netcdf::create_with(&path, options).unwrap();
    let axes =
        [("time", days, "days since 2002-01-01"), ("y", lats, "degrees_north"), ("x", lons, "degrees_east")];
    for (name, values, units) in axes {
        file.add_dimension(name, values.len()).unwrap();
        file.add_variable::<f64>(name, &[name]).unwrap().put_attribute("Units", units).unwrap();
    }
    let mut variable = file.add_variable::<i16>("lwe_thickness", &order).unwrap();
    variable.put_attribute("units", "cm").unwrap();
    variable.put_attribute("scale_factor", 0.5).unwrap();
    variable.put_attribute("add_offset", 7.0).unwrap();
    variable.put_attribute("missing_value", -999i16).unwrap();
    // A netCDF-4 file has no define mode to leave.
    file.enddef().ok();
    for (name, values, _) in axes {
        file.variable_mut(name).unwrap().put_values(values, ..).unwrap();
    }
    for (t, y, x) in (0..days.len() * lats.len() * lons.len())
        .map(|i| (i / lats.len() / lons.len(), i / lons.len() % lats.len(), i % lons.len()))
    {
        let index = order.map(|name| [t, y, x][axes.iter().position(|axis| axis.0 == name).unwrap()]);
        let missing = (days[t], lats[y], lons[x]) == (1.0, 2.0, 1.0);
        let packed = if missing { -999 } else { ((truth(days[t], lats[y], lons[x]) - 7.0) * 2.0) as i16 };
        file.variable_mut("lwe_thickness").unwrap().put_value(packed, index).unwrap();
    }
    path
}

fn plain(path: PathBuf, days: &[f64]) -> PathBuf {
    write(path, Options::NETCDF4, ["time", "y", "x"], days, &[1.0, 2.0, 3.0], &[-2.0, -1.0, 0.0, 1.0])
}

fn refusal(paths: &[&Path], name: &str) -> String {
    GridVariable::open(paths, name).err().expect("the files should be refused").message
}

#[test]
fn every_layout_reads_alike() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    let days = [0.0, 1.0, 2.0];
    let layouts = [
        vec![plain(at("plain.nc"), &days)],
        vec![plain(at("late.nc"), &[2.0]), plain(at("early.nc"), &[1.0, 0.0])],
        vec![write(
            at("classic.nc"),
            Options::empty(),
            ["x", "time", "y"],
            &days,
            &[3.0, 2.0, 1.0],
            &[358.0, 359.0, 0.0, 1.0],
        )],
        vec![write(
            at("falling.nc"),
            Options::NETCDF4,
            ["y", "x", "time"],
            &days,
            &[1.0, 2.0, 3.0],
            &[1.0, 0.0, -1.0, -2.0],
        )],
    ];
    let points = [(3.0, -1.0), (2.0, 1.0), (2.0, 360.0)];
    for paths in layouts {
        let grid = StorageGrid::open(&paths, None).unwrap();
        assert_eq!(grid.spans, days.map(|day| Span::new(day, day + 1.0)));
        assert_eq!(grid.axes().cell_at(2.0, 5.0), None);
        let cells = points.map(|(lat, lon)| grid.axes().cell_at(lat + 0.3, lon - 0.3).unwrap());
        for (i, value) in grid.read_cells(1..3, &cells).unwrap().into_iter().enumerate() {
            let (lat, lon) = points[i % 3];
            assert!(
                if i == 1 { value.is_nan() } else { value == 10.0 * truth((1 + i / 3) as f64, lat, lon) },
                "{paths:?}"
            );
        }
    }
}

#[test]
fn faults_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name);
    let (first, second) = (plain(at("a.nc"), &[0.0, 1.0]), plain(at("b.nc"), &[1.0]));
    assert!(refusal(&[&first, &second], "lwe_thickness").contains("repeats 2002-01-02"));
    assert!(refusal(&[&first], "rain").contains("it holds lwe_thickness"));
    let other = write(at("c.nc"), Options::NETCDF4, ["time", "y", "x"], &[5.0], &[1.0, 2.0], &[0.0, 1.0]);
    assert!(refusal(&[&first, &other], "lwe_thickness").contains("another grid"));

    let days: Vec<f64> = (0..60).map(f64::from).collect();
    let cut = write(
        at("cut.nc"),
        Options::empty(),
        ["time", "y", "x"],
        &days,
        &[1.0, 2.0, 3.0],
        &[0.0, 1.0, 2.0, 3.0],
    );
    let bytes = std::fs::read(&cut).unwrap();
    std::fs::write(&cut, &bytes[..bytes.len() - 900]).unwrap();
    assert!(refusal(&[&cut], "lwe_thickness").contains("cut short"));
}
