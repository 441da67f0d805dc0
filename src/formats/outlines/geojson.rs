//! GeoJSON (RFC 7946): a feature collection, one feature or a bare geometry. The member `crs` is that of the
//! specification of 2008, which GDAL still writes for projected coordinates.

use std::path::Path;

use super::crs::Crs;
use super::feature::{Feature, Layer};
use super::json::Json;
use crate::earth::outline::Boundary;
use crate::error::{Error, InFile, Result};

pub(super) fn parse(path: &Path, text: &str) -> Result<Layer> {
    let mut root: Json = serde_json::from_str(text).map_err(|cause| {
        let problem = if cause.is_data() { "cannot be read" } else { "is not valid JSON" };
        Error::in_file(path, format!("{problem}: {cause}"))
    })?;
    let mut layer = Layer::new(crs(root.take("crs")).in_file(path)?, Vec::new());
    let with_type = |mut entry: Json| (entry.take("type"), entry);
    let (kind, mut root) = with_type(root);
    let entries = match (kind.text().as_deref(), root.take("features")) {
        (Some("FeatureCollection"), Json::List(features)) => features.into_iter().map(with_type).collect(),
        (Some("FeatureCollection") | None, _) => {
            return Err(Error::in_file(
                path,
                "is not GeoJSON: expected a FeatureCollection, a Feature or a Polygon",
            ));
        }
        (Some(_), _) => vec![(kind, root)],
    };
    for (index, (kind, mut entry)) in entries.into_iter().enumerate() {
        let (properties, mut boundaries) = (properties(&mut entry), Vec::new());
        let (kind, geometry) = match kind.text().as_deref() {
            Some("Feature") => with_type(entry.take("geometry")),
            _ => (kind, entry),
        };
        let is_area = add_geometry(&kind, geometry, &mut boundaries)
            .map_err(|problem| Error::in_file(path, format!("feature {}: {problem}", index + 1)))?;
        if is_area {
            layer.features.push(Feature { properties, boundaries });
        } else {
            layer.not_areas += 1;
        }
    }
    Ok(layer)
}

fn crs(mut member: Json) -> Result<Crs, String> {
    let mut properties = member.take("properties");
    let code = properties.take("code").text().map(|code| format!("EPSG:{code}"));
    let name = member.text().or(properties.take("name").text()).or(code).or(properties.take("href").text());
    name.map_or(Ok(Crs::Degrees), |name| Crs::from_name(&name))
}

fn properties(feature: &mut Json) -> Vec<(String, String)> {
    let listed = if let Json::Object(members) = feature.take("properties") { members } else { Vec::new() };
    let all = listed.into_iter().chain([("id".to_owned(), feature.take("id"))]);
    all.filter_map(|(key, value)| Some((key, value.text()?))).collect()
}

/// False for points and lines. A null geometry is an area without rings.
fn add_geometry(kind: &Json, mut geometry: Json, boundaries: &mut Vec<Boundary>) -> Result<bool, String> {
    match kind.text().as_deref() {
        Some("Polygon") => add_polygon(geometry.take("coordinates"), boundaries)?,
        Some("MultiPolygon") => {
            for polygon in list(geometry.take("coordinates"), "polygons")? {
                add_polygon(polygon, boundaries)?;
            }
        }
        Some("GeometryCollection") => {
            for mut part in list(geometry.take("geometries"), "geometries")? {
                add_geometry(&part.take("type"), part, boundaries)?;
            }
        }
        Some("Point" | "MultiPoint" | "LineString" | "MultiLineString") => return Ok(false),
        None if matches!(geometry, Json::Null) => {}
        _ => {
            return Err(format!("expected a Polygon or a MultiPolygon, found the type {}", kind.described()));
        }
    }
    Ok(true)
}

fn add_polygon(rings: Json, boundaries: &mut Vec<Boundary>) -> Result<(), String> {
    let fault = |found: &Json| format!("expected [longitude, latitude], found {}", found.described());
    if let Json::Ring(positions) = rings {
        return Err(format!("expected [longitude, latitude], found {}", positions[0][0]));
    }
    for (index, ring) in list(rings, "rings")?.into_iter().enumerate() {
        match ring {
            Json::Ring(vertices) => boundaries.push(Boundary { vertices, is_hole: index > 0 }),
            other => list(other, "positions")?.first().map_or(Ok(()), |found| Err(fault(found)))?,
        }
    }
    Ok(())
}

fn list(value: Json, of: &str) -> Result<Vec<Json>, String> {
    match value {
        Json::List(items) => Ok(items),
        other => Err(format!("expected a list of {of}, found {}", other.described())),
    }
}
