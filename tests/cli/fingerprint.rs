//! `geomass fingerprint`.

use crate::support::{Workspace, assert_close, real_data};

const SITES: &str = "name,lat,lon\n=Reykjavík,64.15,-21.94\nHonolulu,21.31,-157.87\n";
/// A box around Iceland, most of it sea.
const OUTLINE: &str =
    r#"{"type": "Polygon", "coordinates": [[[-26, 62], [-12, 62], [-12, 67], [-26, 67], [-26, 62]]]}"#;

fn column(csv: &str, name: &str) -> Vec<f64> {
    let mut rows = csv.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let column = rows.next().unwrap().iter().position(|&header| header == name).unwrap();
    rows.map(|row| row[column].parse().unwrap()).collect()
}

#[test]
fn an_outline_thins_its_land_as_the_builtin_source_does() {
    let workspace = Workspace::new();
    workspace.write("sites.csv", SITES);
    workspace.write("my ice.geojson", OUTLINE);
    let command = "fingerprint iceland 'my ice.geojson' --resolution 2 --gauges sites.csv -o maps.nc";
    let csv = workspace.geomass(command).succeeds().stdout;
    let builtin = column(&csv, "iceland");
    assert!(builtin[0] < -5.0 && builtin[1] > 1.1, "{csv}");
    assert_close(&column(&csv, "my ice.geojson"), &builtin, 1e-2);
    assert!(csv.contains("'=Reykjavík"));
    assert_eq!(workspace.result("maps.nc").shape("fingerprint_map"), [2, 90, 180]);
    workspace.geomass("report maps.nc -o maps.html").succeeds();
    workspace.geomass(command).fails(2, &["maps.nc", "--force"]);
}

#[test]
fn bad_input_is_named() {
    let workspace = Workspace::new();
    workspace.write("sites.csv", "lat,lon\n10,20\n120,30\n");
    workspace.geomass("fingerprint ocean").fails(2, &["ocean", "built-in source", "west_antarctica"]);
    workspace.geomass("fingerprint greenland --resolution 0").fails(2, &["--resolution"]);
    workspace.geomass("fingerprint greenland --gauges sites.csv").fails(2, &["sites.csv, line 3"]);
    assert_eq!(workspace.files(), ["sites.csv"]);
}

#[test]
fn greenland_matches_the_published_fingerprint_only_with_rotation() {
    let Some(table) = real_data("sealevel/fingerprints/fingerprints_at_gauges.csv") else { return };
    let published = column(&std::fs::read_to_string(&table).unwrap(), "mitrovica_gis");
    let rms = |option: &str| {
        let workspace = Workspace::new();
        let command = workspace.geomass(&format!("fingerprint greenland --resolution 2 {option} --gauges"));
        let ours = column(&command.arg(&table).succeeds().stdout, "greenland");
        let misses: Vec<f64> =
            ours.iter().zip(&published).filter(|pair| *pair.1 > 0.0).map(|(a, b)| a - b).collect();
        (misses.iter().map(|miss| miss * miss).sum::<f64>() / misses.len() as f64).sqrt()
    };
    assert!(rms("") < 0.02 && rms("--no-rotation") > 0.08);
}
