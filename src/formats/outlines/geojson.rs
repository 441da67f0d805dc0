//! GeoJSON (RFC 7946): a feature collection, one feature or a bare geometry.

use std::path::Path;

use serde_json::Value;

use super::feature::Feature;
use crate::earth::outline::Boundary;
use crate::error::{Error, Result};
use crate::formats::text::quoted;

pub(super) fn parse(path: &Path, text: &str) -> Result<Vec<Feature>> {
    let root: Value = serde_json::from_str(text)
        .map_err(|cause| Error::in_file(path, format!("is not valid JSON: {cause}")))?;
    let entries = match (root["type"].as_str(), root["features"].as_array()) {
        (Some("FeatureCollection"), Some(features)) => &features[..],
        (Some("FeatureCollection") | None, _) => {
            return Err(Error::in_file(
                path,
                "is not GeoJSON: expected a FeatureCollection, a Feature or a Polygon",
            ));
        }
        (Some(_), _) => std::slice::from_ref(&root),
    };
    let mut features = Vec::new();
    for (index, entry) in entries.iter().enumerate() {
        let geometry = if entry["type"] == "Feature" { &entry["geometry"] } else { entry };
        let mut boundaries = Vec::new();
        let is_area = add_geometry(geometry, &mut boundaries)
            .map_err(|problem| Error::in_file(path, format!("feature {}: {problem}", index + 1)))?;
        if is_area {
            features.push(Feature { properties: properties(entry), boundaries });
        }
    }
    if features.len() < entries.len() {
        tracing::warn!("{}: {} points or lines are left out", path.display(), entries.len() - features.len());
    }
    Ok(features)
}

fn properties(feature: &Value) -> Vec<(String, String)> {
    let listed =
        feature["properties"].as_object().into_iter().flatten().map(|(key, value)| (key.as_str(), value));
    let as_text = |(key, value): (&str, &Value)| match value {
        Value::String(text) => Some((key.to_owned(), text.trim().to_owned())),
        Value::Number(number) => Some((key.to_owned(), number.to_string())),
        _ => None,
    };
    listed.chain([("id", &feature["id"])]).filter_map(as_text).collect()
}

/// False for points and lines. A missing geometry is an empty area, which is refused later by name.
fn add_geometry(geometry: &Value, boundaries: &mut Vec<Boundary>) -> Result<bool, String> {
    match geometry["type"].as_str() {
        Some("Polygon") => add_polygon(&geometry["coordinates"], boundaries)?,
        Some("MultiPolygon") => {
            list(&geometry["coordinates"], "polygons")?
                .iter()
                .try_for_each(|polygon| add_polygon(polygon, boundaries))?;
        }
        Some("GeometryCollection") => {
            for part in list(&geometry["geometries"], "geometries")? {
                add_geometry(part, boundaries)?;
            }
        }
        Some("Point" | "MultiPoint" | "LineString" | "MultiLineString") => return Ok(false),
        None if geometry.is_null() => {}
        _ => {
            return Err(format!(
                "expected a Polygon or a MultiPolygon, found the type {}",
                shown(&geometry["type"])
            ));
        }
    }
    Ok(true)
}

fn add_polygon(rings: &Value, boundaries: &mut Vec<Boundary>) -> Result<(), String> {
    let vertex = |position: &Value| match (position[0].as_f64(), position[1].as_f64()) {
        (Some(lon), Some(lat)) => Ok([lon, lat]),
        _ => Err(format!("expected [longitude, latitude], found {}", shown(position))),
    };
    for (index, ring) in list(rings, "rings")?.iter().enumerate() {
        let vertices = list(ring, "positions")?.iter().map(vertex).collect::<Result<_, _>>()?;
        boundaries.push(Boundary { vertices, is_hole: index > 0 });
    }
    Ok(())
}

fn list<'a>(value: &'a Value, of: &str) -> Result<&'a Vec<Value>, String> {
    value.as_array().ok_or_else(|| format!("expected a list of {of}, found {}", shown(value)))
}

fn shown(value: &Value) -> String {
    value.as_str().map_or_else(|| quoted(&value.to_string()), quoted)
}
