//! Surfer's blanking files: for each polygon a line `count[,flag][,"name"]`, then longitude and latitude.
//!
//! The flag, which tells Surfer what side to blank, is ignored. Polygons of one name, or of none, form
//! one region.

use std::path::Path;

use super::feature::Feature;
use crate::earth::outline::Boundary;
use crate::error::{Error, Result};
use crate::formats::text::{Line, Lines, is_comment, quoted};

pub(super) fn parse(path: &Path, text: &str) -> Result<Vec<Feature>> {
    let mut lines = Lines::from_bytes(path, text.into())?;
    let mut features: Vec<Feature> = Vec::new();
    // The feature being read, the line of its polygon's header, and the vertices still to come.
    let (mut current, mut header_line, mut missing) = (0, 0, 0);
    while let Some(line) = lines.next_filled()? {
        if is_comment(line.text) || fields(line.text).is_empty() {
            continue;
        }
        if missing > 0 {
            let vertex = vertex(&line)?;
            features[current].boundaries.last_mut().expect("its header added it").vertices.push(vertex);
            missing -= 1;
            continue;
        }
        let (count, name) = header(&line)?;
        let properties = vec![("name".to_owned(), name)];
        current = features.iter().position(|feature| feature.properties == properties).unwrap_or_else(|| {
            features.push(Feature { properties, boundaries: Vec::new() });
            features.len() - 1
        });
        features[current].boundaries.push(Boundary { vertices: Vec::new(), is_hole: false });
        (header_line, missing) = (line.number, count);
    }
    if missing > 0 {
        return Err(Error::at_line(
            path,
            header_line,
            format!("the file ends {missing} vertices short of this count"),
        ));
    }
    Ok(features)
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
        line.error(format!("expected the vertex count of a .bln polygon, found {} (outlines are GeoJSON, shapefiles or .bln)", quoted(line.text)))
    })?;
    Ok((count, name.trim_matches(|c: char| matches!(c, '"' | ',' | ';') || c.is_whitespace()).to_owned()))
}

fn vertex(line: &Line) -> Result<[f64; 2]> {
    match &fields(line.text)[..] {
        [lon, lat] | [lon, lat, _] => Ok([line.float(lon, "longitude")?, line.float(lat, "latitude")?]),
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
