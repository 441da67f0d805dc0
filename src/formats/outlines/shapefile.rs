//! ESRI shapefiles of polygons, loose or zipped. The shapes are read in order, so no `.shx` index is needed.

use std::io::{Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use shapefile::record::ConcreteReadableShape;
use shapefile::{Polygon, PolygonRing, ReadableShape, ShapeReader, ShapeType};

use super::crs::Crs;
use super::dbase;
use super::feature::{Feature, Layer, clockwise_area};
use crate::earth::outline::Boundary;
use crate::error::{Error, InFile, Result};
use crate::formats::text::{self, Archive};

pub(super) const MAGIC: [u8; 4] = 9994u32.to_be_bytes();

pub(super) fn is_member(name: &str) -> bool {
    name.to_lowercase().ends_with(".shp")
}

fn companion(path: &Path, extension: &str) -> Option<PathBuf> {
    let spellings = [extension.to_owned(), extension.to_uppercase()];
    spellings.into_iter().map(|extension| path.with_extension(extension)).find(|other| other.is_file())
}

/// The table, the projection, the table's code page and the index, as far as they exist.
pub(super) fn companions(path: &Path) -> Vec<PathBuf> {
    ["dbf", "prj", "cpg", "shx"].iter().filter_map(|extension| companion(path, extension)).collect()
}

pub(super) fn read(path: &Path) -> Result<Layer> {
    let part = |extension: &str| companion(path, extension).map(|other| text::read_bytes(&other)).transpose();
    assemble(path, &text::read_bytes(path)?, part)
}

pub(super) fn read_zipped(path: &Path) -> Result<Layer> {
    let mut archive = Archive::open(path)?;
    let names = archive.names();
    let layers: Vec<_> =
        names.iter().filter_map(|name| name.to_lowercase().strip_suffix(".shp").map(str::to_owned)).collect();
    let [layer] = &layers[..] else {
        return Err(Error::in_file(
            path,
            format!("holds {} shapefiles; unpack it and name one", layers.len()),
        ));
    };
    let mut member = |extension: &str| {
        let name = names.iter().find(|name| name.to_lowercase() == format!("{layer}.{extension}"));
        name.map(|name| archive.bytes(name)).transpose()
    };
    assemble(path, &member("shp")?.unwrap_or_default(), member)
}

/// `part` gives the companion with an extension, if there is one.
fn assemble(
    path: &Path,
    shapes: &[u8],
    mut part: impl FnMut(&str) -> Result<Option<Vec<u8>>>,
) -> Result<Layer> {
    let mut text_of = |extension: &str| match part(extension)? {
        Some(bytes) if !bytes.is_empty() => text::decode(&path.with_extension(extension), bytes),
        _ => Ok(String::new()),
    };
    let (crs, code_page) = (Crs::from_wkt(&text_of("prj")?).in_file(path)?, text_of("cpg")?);
    Ok(Layer::new(crs, features(shapes, part("dbf")?, &code_page).in_file(path)?))
}

fn features(shapes: &[u8], table: Option<Vec<u8>>, code_page: &str) -> Result<Vec<Feature>, String> {
    let polygons = polygons(shapes)?;
    let Some(table) = table else {
        return Ok(polygons
            .into_iter()
            .map(|boundaries| Feature { boundaries, ..Feature::default() })
            .collect());
    };
    let records = dbase::records(&table, code_page).ok_or("its .dbf table is cut short or damaged")?;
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

/// The coordinates of a polygon's rings. A null shape has no rings.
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
    let largest = rings
        .iter()
        .map(|ring| clockwise_area(ring))
        .max_by(|a, b| a.abs().total_cmp(&b.abs()))
        .unwrap_or(0.0);
    rings
        .into_iter()
        .map(|vertices| Boundary { is_hole: clockwise_area(&vertices) * largest < 0.0, vertices })
        .collect()
}
