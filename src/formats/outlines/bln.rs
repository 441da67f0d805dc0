//! Surfer's blanking files: for each polygon a line `count[,flag][,"name"]`, then longitude and latitude.
//!
//! The flag, which tells Surfer what side to blank, is ignored. Polygons of one name, or of none, form
//! one region. A row of NaN, as MATLAB writes between the rings of a polygon, counts as a vertex and starts a new ring.

use std::path::Path;

use super::crs::Crs;
use super::feature::{Feature, Layer, edges};
use crate::earth::outline::Boundary;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::text::{Line, Lines, is_comment, is_missing, quoted};

pub(super) fn parse(path: &Path, text: &str) -> Result<Layer> {
    let mut lines = Lines::from_bytes(path, text.into())?;
    let mut features: Vec<Feature> = Vec::new();
    // The feature being read, the line of its polygon's header, and the vertices still to come.
    let (mut current, mut header_line, mut missing) = (0, 0, 0);
    let mut rings: Vec<Vec<[f64; 2]>> = Vec::new();
    while let Some(line) = lines.next_filled()? {
        if is_comment(line.text) || fields(line.text).is_empty() {
            continue;
        }
        if missing > 0 {
            match (vertex(&line)?, rings.last_mut()) {
                (Some(vertex), Some(ring)) => ring.push(vertex),
                _ => rings.push(Vec::new()),
            }
            missing -= 1;
            if missing == 0 {
                features[current].boundaries.extend(with_holes(path, std::mem::take(&mut rings)));
            }
            continue;
        }
        let (count, name) = header(&line)?;
        let properties = vec![("name".to_owned(), name)];
        current = features.iter().position(|feature| feature.properties == properties).unwrap_or_else(|| {
            features.push(Feature { properties, boundaries: Vec::new() });
            features.len() - 1
        });
        rings = vec![Vec::new()];
        (header_line, missing) = (line.number, count);
    }
    if missing > 0 {
        return Err(Error::at_line(
            path,
            header_line,
            format!("the file ends {missing} vertices short of this count"),
        ));
    }
    Ok(Layer::new(Crs::Unstated, features))
}

/// Of the rings under one header, those that lie inside an odd number of the others are holes.
fn with_holes(path: &Path, rings: Vec<Vec<[f64; 2]>>) -> Vec<Boundary> {
    let encloses = |ring: &[[f64; 2]], [x, y]: [f64; 2]| {
        let passes_east = |(a, b): &([f64; 2], [f64; 2])| {
            (a[1] > y) != (b[1] > y) && x < a[0] + (b[0] - a[0]) * (y - a[1]) / (b[1] - a[1])
        };
        edges(ring).filter(passes_east).count() % 2 == 1
    };
    let is_hole = |at: usize| {
        // Rings that only touch share a few vertices, so some that are spread along the ring must all lie inside.
        let samples = || rings[at].iter().step_by(rings[at].len().div_ceil(8));
        let is_around =
            |&other: &usize| other != at && samples().all(|&vertex| encloses(&rings[other], vertex));
        rings[at].len() > 2 && (0..rings.len()).filter(is_around).count() % 2 == 1
    };
    let holes: Vec<bool> = (0..rings.len()).map(is_hole).collect();
    if holes.contains(&true) {
        assumed(path, "a ring inside another of the same polygon is a hole");
    }
    rings.into_iter().zip(holes).map(|(vertices, is_hole)| Boundary { vertices, is_hole }).collect()
}

fn header(line: &Line) -> Result<(usize, String)> {
    let name_start = line.text.find(|c: char| c == '"' || c.is_alphabetic()).unwrap_or(line.text.len());
    let (numbers, name) = line.text.split_at(name_start);
    let numbers: Vec<_> = numbers
        .split(|c: char| c == ',' || c == ';' || c.is_whitespace())
        .filter(|field| !field.is_empty())
        .collect();
    let count = match numbers[..] {
        [count] | [count, "0" | "1"] => count.parse().ok(),
        _ => None,
    };
    let count = count.ok_or_else(|| {
        line.error(format!("expected the vertex count of a .bln polygon, found {} (outlines are GeoJSON, shapefiles, GeoPackage, KML or .bln)", quoted(line.text)))
    })?;
    Ok((count, name.trim_matches(|c: char| matches!(c, '"' | ',' | ';') || c.is_whitespace()).to_owned()))
}

/// `None` for a row of NaN.
fn vertex(line: &Line) -> Result<Option<[f64; 2]>> {
    match &fields(line.text)[..] {
        [lon, lat, ..] if is_missing(lon) && is_missing(lat) => Ok(None),
        [lon, lat] | [lon, lat, _] => Ok(Some([line.float(lon, "longitude")?, line.float(lat, "latitude")?])),
        _ => Err(line.error(format!("expected longitude and latitude, found {}", quoted(line.text)))),
    }
}

/// Commas separate the fields only where nothing else does; otherwise they are decimal commas.
fn fields(text: &str) -> Vec<String> {
    let bare = |field: &str| field.trim_matches([',', '"']).to_owned();
    let fields: Vec<_> = text
        .split(|c: char| c == ';' || c.is_whitespace())
        .map(bare)
        .filter(|field| !field.is_empty())
        .collect();
    match &fields[..] {
        [only] => only.split(',').map(bare).collect(),
        _ => fields.iter().map(|field| field.replace(',', ".")).collect(),
    }
}
