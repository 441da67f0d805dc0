//! ESRI shapefiles of polygons, loose or zipped, with their attributes from the dBase table.
//!
//! Every count is checked against the bytes that are there, so a damaged file cannot ask for memory.

use std::path::Path;

use super::Feature;
use crate::earth::outline::Boundary;
use crate::error::{Error, Result};
use crate::formats::text::{self, Archive};

const HEADER_BYTES: usize = 100;
const NULL_SHAPE: usize = 0;
/// Plain, with heights and with measures; all three start alike.
const POLYGON_SHAPES: [usize; 3] = [5, 15, 25];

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
    let records = records(&table).ok_or("its .dbf table is cut short or damaged")?;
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

fn bytes_at<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

fn little_endian(bytes: &[u8], at: usize) -> Option<usize> {
    bytes_at(bytes, at).map(|word| u32::from_le_bytes(word) as usize)
}

/// Lengths are big-endian and count 16-bit words.
fn length_in_bytes(bytes: &[u8], at: usize) -> Option<usize> {
    bytes_at(bytes, at).map(|word| 2 * u32::from_be_bytes(word) as usize)
}

fn polygons(file: &[u8]) -> Result<Vec<Vec<Boundary>>, String> {
    let mut rest =
        length_in_bytes(file, 24).and_then(|length| file.get(HEADER_BYTES..length)).ok_or("is cut short")?;
    let mut polygons = Vec::new();
    while !rest.is_empty() {
        let damaged = || format!("shape {} is damaged", polygons.len() + 1);
        let record =
            length_in_bytes(rest, 4).and_then(|length| rest.get(8..8 + length)).ok_or_else(damaged)?;
        let boundaries = match little_endian(record, 0).ok_or_else(damaged)? {
            NULL_SHAPE => Vec::new(),
            shape if POLYGON_SHAPES.contains(&shape) => with_holes(rings(record).ok_or_else(damaged)?),
            shape => return Err(format!("holds shapes of type {shape}, not polygons")),
        };
        polygons.push(boundaries);
        rest = &rest[8 + record.len()..];
    }
    Ok(polygons)
}

fn rings(record: &[u8]) -> Option<Vec<Vec<[f64; 2]>>> {
    let (parts, points) = (little_endian(record, 36)?, little_endian(record, 40)?);
    let coordinates = record.get(44 + 4 * parts..44 + 4 * parts + 16 * points)?;
    let start = |part: usize| if part < parts { little_endian(record, 44 + 4 * part) } else { Some(points) };
    let vertex = |bytes: &[u8]| {
        Some([f64::from_le_bytes(bytes_at(bytes, 0)?), f64::from_le_bytes(bytes_at(bytes, 8)?)])
    };
    (0..parts)
        .map(|part| {
            coordinates.get(16 * start(part)?..16 * start(part + 1)?)?.chunks(16).map(vertex).collect()
        })
        .collect()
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

type Record = Vec<(String, String)>;

/// Each record's fields by name; `None` for a record that is marked as deleted.
fn records(table: &[u8]) -> Option<Vec<Option<Record>>> {
    let short = |at: usize| bytes_at(table, at).map(|word| usize::from(u16::from_le_bytes(word)));
    let (count, header_bytes, record_bytes) = (little_endian(table, 4)?, short(8)?, short(10)?.max(1));
    let descriptors =
        table.get(32..header_bytes)?.chunks_exact(32).take_while(|descriptor| descriptor[0] != b'\r');
    let fields: Vec<_> =
        descriptors.map(|descriptor| (cell_text(&descriptor[..11]), usize::from(descriptor[16]))).collect();
    let record = |bytes: &[u8]| {
        let mut rest = &bytes[1..];
        let values =
            fields.iter().map(|(name, width)| Some((name.clone(), cell_text(rest.split_off(..*width)?))));
        values.collect::<Option<Record>>().map(|record| (bytes[0] != b'*').then_some(record))
    };
    table.get(header_bytes..header_bytes + count * record_bytes)?.chunks(record_bytes).map(record).collect()
}

/// UTF-8, or else the Windows-1252 of older writers.
fn cell_text(bytes: &[u8]) -> String {
    let bytes = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    str::from_utf8(bytes)
        .map_or_else(|_| encoding_rs::WINDOWS_1252.decode(bytes).0, Into::into)
        .trim()
        .to_owned()
}
