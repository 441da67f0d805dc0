//! ESRI shapefiles of polygons, loose or zipped. The shapes are read in order, so no `.shx` index is needed.

use std::io::{Cursor, Read, Seek};
use std::path::Path;

use shapefile::record::ConcreteReadableShape;
use shapefile::{Polygon, PolygonRing, ReadableShape, ShapeReader, ShapeType};

use super::dbase;
use super::feature::Feature;
use crate::earth::outline::Boundary;
use crate::error::{Error, Result};
use crate::formats::text::{self, Archive};

pub(super) fn is_shapefile(bytes: &[u8]) -> bool {
    bytes.starts_with(&9994u32.to_be_bytes())
}

pub(super) fn read(path: &Path, shapes: &[u8]) -> Result<Vec<Feature>> {
    let sibling = |extension: &str| {
        let candidates =
            [extension.to_owned(), extension.to_uppercase()].map(|extension| path.with_extension(extension));
        candidates
            .iter()
            .find(|sibling| sibling.is_file())
            .map(|sibling| text::read_bytes(sibling))
            .transpose()
    };
    assemble(shapes, sibling("dbf")?, sibling("prj")?).map_err(|problem| Error::in_file(path, problem))
}

/// `None` unless `path` is an archive that holds a shapefile.
pub(super) fn read_zipped(path: &Path) -> Result<Option<Vec<Feature>>> {
    if !text::is_zip(path) {
        return Ok(None);
    }
    let mut archive = Archive::open(path)?;
    let names = archive.names();
    let layers: Vec<_> =
        names.iter().filter_map(|name| name.to_lowercase().strip_suffix(".shp").map(str::to_owned)).collect();
    let layer = match &layers[..] {
        [] => return Ok(None),
        [layer] => layer,
        _ => {
            return Err(Error::in_file(
                path,
                format!("holds {} shapefiles; unpack it and name one", layers.len()),
            ));
        }
    };
    let mut member = |extension: &str| {
        let name = names.iter().find(|name| name.to_lowercase() == format!("{layer}.{extension}"));
        name.map(|name| archive.bytes(name)).transpose()
    };
    let features = assemble(&member("shp")?.unwrap_or_default(), member("dbf")?, member("prj")?);
    features.map(Some).map_err(|problem| Error::in_file(path, problem))
}

fn assemble(
    shapes: &[u8],
    table: Option<Vec<u8>>,
    projection: Option<Vec<u8>>,
) -> Result<Vec<Feature>, String> {
    if projection.is_some_and(|wkt| {
        ["PROJCS", "PROJCRS"].iter().any(|key| String::from_utf8_lossy(&wkt).contains(key))
    }) {
        return Err("is in a map projection; convert it to degrees with `ogr2ogr -t_srs EPSG:4326`".into());
    }
    let polygons = polygons(shapes)?;
    let Some(table) = table else {
        return Ok(polygons
            .into_iter()
            .map(|boundaries| Feature { boundaries, ..Feature::default() })
            .collect());
    };
    let records = dbase::records(&table).ok_or("its .dbf table is cut short or damaged")?;
    if records.len() != polygons.len() {
        return Err(format!(
            "has {} shapes, but its .dbf table has {} records",
            polygons.len(),
            records.len()
        ));
    }
    let feature = |(properties, boundaries)| Some(Feature { properties: properties?, boundaries });
    Ok(records.into_iter().zip(polygons).filter_map(feature).collect())
}

fn polygons(file: &[u8]) -> Result<Vec<Vec<Boundary>>, String> {
    let mut reader = match ShapeReader::new(Cursor::new(file)) {
        // The header gives the file's length in words of two bytes.
        Ok(reader) if 2 * reader.header().file_length as usize <= file.len() => reader,
        Ok(_) | Err(shapefile::Error::IoError(_)) => return Err("is cut short".into()),
        Err(_) => return Err("its header is damaged".into()),
    };
    let boundaries = |(index, shape)| match shape {
        Ok(Rings(rings)) => Ok(with_holes(rings)),
        Err(shapefile::Error::MismatchShapeType { actual, .. }) => {
            Err(format!("holds shapes of type {} ({actual}), not polygons", actual as i32))
        }
        Err(_) => Err(format!("shape {} is damaged", index + 1)),
    };
    reader.iter_shapes_as::<Rings>().enumerate().map(boundaries).collect()
}

/// The longitudes and latitudes of a polygon's rings. A null shape has no rings.
struct Rings(Vec<Vec<[f64; 2]>>);

impl ReadableShape for Rings {
    fn read_from<T: Read + Seek>(file: &mut T, record_bytes: i32) -> Result<Self, shapefile::Error> {
        let mut record = Vec::new();
        file.take(record_bytes.max(0) as u64).read_to_end(&mut record)?;
        let (code, content) = record.split_first_chunk().ok_or(shapefile::Error::InvalidShapeRecordSize)?;
        let polygon = match ShapeType::from(i32::from_le_bytes(*code)) {
            Some(ShapeType::NullShape) => return Ok(Self(Vec::new())),
            // Heights and measures follow the coordinates, so all three kinds read as plain polygons.
            Some(ShapeType::Polygon | ShapeType::PolygonZ | ShapeType::PolygonM) if counts_fit(content) => {
                Polygon::read_shape_content(&mut Cursor::new(content), content.len() as i32)?
            }
            Some(ShapeType::Polygon | ShapeType::PolygonZ | ShapeType::PolygonM) | None => {
                return Err(shapefile::Error::InvalidShapeRecordSize);
            }
            Some(actual) => {
                return Err(shapefile::Error::MismatchShapeType { requested: ShapeType::Polygon, actual });
            }
        };
        let vertices = |ring: &PolygonRing<shapefile::Point>| {
            ring.points().iter().map(|point| [point.x, point.y]).collect()
        };
        Ok(Self(polygon.rings().iter().map(vertices).collect()))
    }
}

/// Whether a polygon's bytes can hold the rings and points that it claims. The crate reserves memory
/// for these counts before it checks them, so a damaged file could otherwise ask for gigabytes.
fn counts_fit(polygon: &[u8]) -> bool {
    // The bounding box takes 8 words. The two counts follow, and then the first point of each ring.
    let words = polygon.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word) as usize);
    let mut words = words.skip(8);
    let (Some(rings), Some(points)) = (words.next(), words.next()) else { return false };
    40 + 4 * rings + 16 * points <= polygon.len() && words.take(rings).all(|first| first <= points)
}

/// Holes run against the largest ring. By the standard that one runs clockwise, but not every writer obeys.
fn with_holes(rings: Vec<Vec<[f64; 2]>>) -> Vec<Boundary> {
    let signed_area = |ring: &Vec<[f64; 2]>| {
        ring.iter().zip(ring.iter().cycle().skip(1)).map(|(a, b)| (b[0] - a[0]) * (a[1] + b[1])).sum::<f64>()
    };
    let largest = rings.iter().map(signed_area).max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
    rings
        .into_iter()
        .map(|vertices| Boundary { is_hole: signed_area(&vertices) * largest < 0.0, vertices })
        .collect()
}
