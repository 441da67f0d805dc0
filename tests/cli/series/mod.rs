//! `geomass series`, and what its tests share.

mod analysis;
mod grid_file;
mod maps;
mod regions;
mod subtract;

use serde_json::{Value, json};

use crate::support::Workspace;

pub const AWKWARD_NAME: &str = "=1+1,\"</script><b>";
const RADIUS_KM: f64 = 6371.0;

/// A workspace with `a.nc`: 14 simulated months on a coarse grid under the paper's constraint, with error draws.
pub fn with_mascons(settings: &[(&str, &str)]) -> Workspace {
    let workspace = Workspace::with_template("mascon");
    let small = [
        ("simulate.epochs", "14"),
        ("input.max_degree", "8"),
        ("grid.resolution_deg", "10"),
        ("uncertainty.samples", "4"),
        ("constraint.distance_km", "400"),
    ];
    let run = workspace.geomass("mascon job.toml -o a.nc");
    small.iter().chain(settings).fold(run, |run, (key, value)| run.set(key, value)).succeeds();
    workspace
}

/// GeoJSON with a feature for each name and ring.
pub fn outlines(features: &[(&str, &[[i32; 2]])]) -> String {
    let feature = |(name, ring): &(&str, &[[i32; 2]])| json!({"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}});
    json!({"type": "FeatureCollection", "features": features.iter().map(feature).collect::<Vec<_>>()})
        .to_string()
}

pub fn objects(workspace: &Workspace, arguments: &str) -> Vec<Value> {
    let stdout = workspace.geomass(&format!("series {arguments} --json")).succeeds().stdout;
    stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn numbers<const N: usize>(object: &Value, keys: [&str; N]) -> [f64; N] {
    keys.map(|key| object[key].as_f64().unwrap_or_else(|| panic!("{key} in {object}")))
}

fn cells(csv: &str, name: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let column = reader.headers().unwrap().iter().position(|header| header == name).unwrap();
    reader.records().map(|row| row.unwrap()[column].to_owned()).collect()
}

pub fn column(csv: &str, name: &str) -> Vec<f64> {
    cells(csv, name)
        .iter()
        .map(|cell| if cell.is_empty() { f64::NAN } else { cell.parse().unwrap() })
        .collect()
}

fn box_km2(south: f64, north: f64, width_deg: f64) -> f64 {
    RADIUS_KM * RADIUS_KM * width_deg.to_radians() * (north.to_radians().sin() - south.to_radians().sin())
}
