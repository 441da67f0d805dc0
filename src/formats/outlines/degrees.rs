//! From a file's own coordinates to rings in degrees.

use std::path::Path;

use super::crs::Crs;
use super::feature::Layer;
use super::long_edges::{self, Winding};
use crate::earth::outline::Boundary;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::text::quoted;

/// No slip in degrees gives a coordinate beyond this, so a file that has one is in metres, feet or kilometres.
const BEYOND_ANGLES: f64 = 720.0;
const ROUNDING_DEG: f64 = 1e-6;
const STATE_IT: &str = "state its projection in a .prj file, a GeoPackage or GeoJSON's \"crs\"";

fn is_on_globe([lon, lat]: [f64; 2]) -> bool {
    lon.abs() <= 540.0 && lat.abs() <= 90.0 + ROUNDING_DEG
}

/// Holds all of a layer's coordinates against what it says of them. A projected layer may have one feature so near
/// its origin that this alone would pass for degrees.
pub(super) fn check_crs(path: &Path, layer: &mut Layer) -> Result<()> {
    let fits_degrees = layer.vertices().all(|&vertex| is_on_globe(vertex));
    let far = layer.vertices().find(|vertex| vertex.iter().any(|number| number.abs() > BEYOND_ANGLES));
    match (&layer.crs, far) {
        (Crs::Projected(projection), _) if !fits_degrees || !projection.has_short_unit() => return Ok(()),
        (Crs::Projected(_), _) => tracing::warn!(
            "{}: names a map projection, but its coordinates are so small that they are taken as degrees",
            path.display()
        ),
        (Crs::Unknown(name), _) if !fits_degrees => {
            let remedy = "save it as a GeoPackage or a shapefile, which hold the definition, or in degrees";
            return Err(Error::in_file(
                path,
                format!("is in the coordinate system {name}, which is unknown; {remedy}"),
            ));
        }
        (Crs::Unknown(name), _) => assumed(path, format!("its coordinate system, {name}, is one of degrees")),
        (_, Some([x, y])) => {
            let problem =
                format!("has the point {x}, {y}, which is off the globe, and names no map projection");
            return Err(Error::in_file(path, format!("{problem}; give degrees, or {STATE_IT}")));
        }
        (Crs::Unstated, None) => assumed(path, "its coordinates are longitude and latitude in degrees"),
        (Crs::Degrees, None) => {}
    }
    layer.crs = Crs::Degrees;
    Ok(())
}

/// Turns one ring of the outline `name` into degrees, with edges that go the shorter way round.
pub(super) fn convert(
    boundary: &mut Boundary,
    crs: &Crs,
    winding: Winding,
    name: &str,
) -> Result<(), String> {
    if let Crs::Projected(projection) = crs {
        boundary.vertices = projection.ring_in_degrees(&boundary.vertices)?;
    }
    for vertex in &mut boundary.vertices {
        let [lon, lat] = *vertex;
        if !is_on_globe(*vertex) {
            return Err(format!(
                "is off the globe at longitude {lon}, latitude {lat}: give degrees, longitude first, or {STATE_IT}"
            ));
        }
        vertex[1] = lat.clamp(-90.0, 90.0);
    }
    if matches!(crs, Crs::Projected(_)) {
        return Ok(());
    }
    let [west, east] = [f64::min, f64::max]
        .map(|pick| boundary.vertices.iter().map(|vertex| vertex[0]).fold(f64::NAN, pick));
    // A ring may mix longitudes from −180° with those up to 360°, but it can span no more than that.
    if east - west > 540.0 + ROUNDING_DEG {
        return Err(format!(
            "runs from {west} to {east}, which cannot be longitudes: give degrees, or {STATE_IT}"
        ));
    }
    if let Some(choice) = long_edges::settle(boundary, winding) {
        let [from, to] = choice.ends;
        let (way, degrees) = if choice.is_long_way {
            ("longer", (to - from).abs())
        } else {
            ("shorter", 360.0 - (to - from).abs())
        };
        tracing::warn!(
            "outline {} goes from longitude {from} to {to} the {way} way round, over {degrees:.1}°; add a vertex between them to say which way is meant",
            quoted(name)
        );
    }
    Ok(())
}
