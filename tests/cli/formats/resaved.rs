//! Our own results after the changes that xarray, CDO and NCO make to them.

use std::path::Path;

use netcdf::AttributeValue;
use netcdf::types::NcVariableType;

use crate::support::{Workspace, repository};

/// Dimensions that are made to fall.
const FALLING: [&str; 2] = ["lat", "time"];

/// The other units in which a variable is saved, with the factor and the offset that lead to them.
fn other_units(name: &str, units: &str) -> Option<(&'static str, f64, f64)> {
    match units {
        _ if name == "time_bounds" => Some(("minutes since 2001-12-30", 1440.0, 2880.0)),
        "days since 2002-01-01 00:00:00" => Some(("hours since 2001-12-31", 24.0, 24.0)),
        "cm" => Some(("mm", 10.0, 0.0)),
        "mm" => Some(("m", 1e-3, 0.0)),
        "mm yr-1" => Some(("cm/year", 0.1, 0.0)),
        "mm d-1" => Some(("kg m-2 s-1", 1.0 / 86400.0, 0.0)),
        _ => None,
    }
}

/// Copies a result without its groups and the variables `dropped`. Every variable gets its dimensions in reverse
/// order and other units, latitude and time fall, and the time bounds get CDO's name.
fn resave(from: &Path, to: &Path, dropped: &[&str]) {
    let (old, mut new) = (netcdf::open(from).unwrap(), netcdf::create(to).unwrap());
    old.dimensions().for_each(|dimension| _ = new.add_dimension(&dimension.name(), dimension.len()).unwrap());
    for attribute in old.attributes().filter(|attribute| !dropped.contains(&attribute.name())) {
        new.add_attribute(attribute.name(), attribute.value().unwrap()).unwrap();
    }
    for variable in old.variables().filter(|variable| !dropped.contains(&variable.name().as_str())) {
        let name = variable.name().replace("time_bounds", "time_bnds");
        let mut names: Vec<String> = variable.dimensions().iter().map(|dimension| dimension.name()).collect();
        if variable.vartype() == NcVariableType::String {
            let mut copy = new.add_string_variable(&name, &[&names[0]]).unwrap();
            (0..variable.len())
                .for_each(|at| copy.put_string(&variable.get_string([at]).unwrap(), at).unwrap());
            continue;
        }
        let mut values = variable.get_values::<f64, _>(..).unwrap();
        let (mut places, mut stride) = (vec![0], 1);
        for dimension in variable.dimensions().iter().rev() {
            let (length, falls) = (dimension.len(), FALLING.contains(&dimension.name().as_str()));
            let offset = |at: usize| stride * if falls { length - 1 - at } else { at };
            places = places.iter().flat_map(|place| (0..length).map(move |at| place + offset(at))).collect();
            stride *= length;
        }
        values = places.into_iter().map(|place| values[place]).collect();
        names.reverse();
        let mut copy =
            new.add_variable::<f64>(&name, &Vec::from_iter(names.iter().map(String::as_str))).unwrap();
        let mut units = String::new();
        for attribute in variable.attributes() {
            match (attribute.name(), attribute.value().unwrap()) {
                ("_FillValue", fill) => copy.set_fill_value(f64::try_from(fill).unwrap()).unwrap(),
                (key, AttributeValue::Str(text)) => {
                    copy.put_attribute(key, text.replace("time_bounds", "time_bnds")).unwrap();
                    units = if key == "units" { text } else { units };
                }
                (key, value) => drop(copy.put_attribute(key, value).unwrap()),
            }
        }
        if let Some((units, factor, offset)) = other_units(&variable.name(), &units) {
            copy.put_attribute("units", units).unwrap();
            values.iter_mut().for_each(|value| *value = *value * factor + offset);
        }
        copy.put_values(&values, ..).unwrap();
    }
}

/// A workspace with a fixture as `old/a.nc`, and its altered copy as `new/a.nc`.
fn with_copy(fixture: &str, dropped: &[&str]) -> Workspace {
    let workspace = Workspace::new();
    let original = std::fs::read(repository(&format!("tests/fixtures/{fixture}-v1.nc"))).unwrap();
    ["old", "new"].into_iter().for_each(|folder| std::fs::create_dir(workspace.path(folder)).unwrap());
    resave(&workspace.write("old/a.nc", original), &workspace.path("new/a.nc"), dropped);
    workspace
}

/// Requires the same words, and the same numbers but for rounding.
#[track_caller]
fn assert_alike(old: &str, new: &str, what: &str) {
    let words =
        |text: &str| -> Vec<String> { text.split([',', ' ', '\n', ':', '"']).map(String::from).collect() };
    let (old, new) = (words(old), words(new));
    assert_eq!(old.len(), new.len(), "{what}");
    for (old, new) in old.iter().zip(&new).filter(|(old, new)| old != new) {
        let numbers = old.parse::<f64>().ok().zip(new.parse::<f64>().ok());
        assert!(
            numbers.is_some_and(|(a, b)| (a - b).abs() <= 1e-6 * (a.abs() + 1e-3)),
            "{what}: {old} and {new}"
        );
    }
}

#[test]
fn series_are_the_same() {
    for fixture in ["mascon", "daily", "grid", "assimilate", "separate", "sealevel"] {
        let workspace = with_copy(fixture, &[]);
        let [old, new] = ["old", "new"]
            .map(|folder| workspace.geomass(&format!("series {folder}/a.nc")).succeeds().stdout);
        assert!(old.lines().count() > 1);
        assert_alike(&old, &new, fixture);
    }
}

#[test]
fn maps_are_the_same_and_a_report_needs_no_groups() {
    // The last sections tell of the file's history, and trace the chains in its groups.
    for (fixture, last) in [("assimilate", ">Run</h2>"), ("separate", ">Mixing</h2>")] {
        let workspace = with_copy(fixture, &[]);
        let [old, new] = ["old", "new"].map(|folder| {
            workspace.geomass(&format!("report {folder}/a.nc -o {folder}/a.html")).succeeds();
            workspace.read(&format!("{folder}/a.html")).split_once(last).unwrap().0.to_owned()
        });
        assert!(old.matches("<figure").count() > 10);
        assert_alike(&old, &new, fixture);
    }
}

#[test]
fn stokes_coefficients_are_the_same() {
    for fixture in ["mascon", "daily"] {
        let workspace = with_copy(fixture, &[]);
        let [old, new] = ["old", "new"].map(|folder| {
            workspace.geomass(&format!("convert {folder}/a.nc --max-degree 3 -o {folder}/fields")).succeeds();
            let files = std::fs::read_dir(workspace.path(&format!("{folder}/fields"))).unwrap();
            let first = files.map(|entry| entry.unwrap().path()).min().unwrap();
            let text = std::fs::read_to_string(first).unwrap();
            let cosine = |line: &str| line.split_whitespace().nth(3).unwrap().parse::<f64>().unwrap();
            Vec::from_iter(text.lines().filter(|line| line.starts_with("gfc")).map(cosine))
        });
        assert!(old[3..].iter().any(|&value| value != 0.0) && old.len() == new.len());
        assert!(
            old.iter().zip(&new).all(|(a, b)| (a - b).abs() <= 1e-9 * a.abs() + 1e-22),
            "{old:?} {new:?}"
        );
    }
}

#[test]
fn what_is_lost_is_named() {
    with_copy("mascon", &["region_name"]).geomass("series new/a.nc").fails(2, &["region_name", "CDO"]);
    with_copy("daily", &["baseline"])
        .geomass("convert new/a.nc -o fields")
        .fails(2, &["baseline", "another tool"]);
    with_copy("mascon", &["time_bounds"])
        .geomass("series new/a.nc")
        .succeeds()
        .expect(0, &["no time bounds"]);
}
