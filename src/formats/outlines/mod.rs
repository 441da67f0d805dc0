//! Outlines of regions: GeoJSON, shapefiles and Surfer's blanking files, told apart by content.

mod bln;
mod dbase;
mod feature;
mod geojson;
mod shapefile;
#[cfg(test)]
mod tests;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use self::feature::Feature;
use super::text::{self, quoted};
use crate::earth::outline::{Boundary, NamedOutline, Outline};
use crate::earth::surface::Surface;
use crate::error::{Error, Result};

/// How a file's features become regions.
#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// The property that names a feature, where the usual ones will not do.
    pub name_property: Option<&'a str>,
    /// Join the features into one region, named after the file.
    pub merge: bool,
}

/// Every feature of a file, in its order and with distinct names.
pub fn read(path: &Path) -> Result<Vec<NamedOutline>> {
    read_with(path, None, Options::default())
}

/// Splits `FILE` or `FILE#FEATURE`, where the file exists.
pub fn split_selector(selector: &str) -> Option<(PathBuf, Option<&str>)> {
    let cuts = selector.match_indices('#').map(|(at, _)| (&selector[..at], Some(&selector[at + 1..])));
    let (path, feature) =
        std::iter::once((selector, None)).chain(cuts).find(|(path, _)| Path::new(path).is_file())?;
    Some((path.into(), feature))
}

/// The features of a file, or only the one called `wanted`.
pub fn read_with(path: &Path, wanted: Option<&str>, options: Options) -> Result<Vec<NamedOutline>> {
    let features = read_features(path)?;
    if features.is_empty() {
        return Err(Error::in_file(path, "is empty: it holds no polygon"));
    }
    let names = feature_names(path, &features, options.name_property)?;
    let chosen = match wanted {
        Some(wanted) => vec![find(&names, wanted).map_err(|problem| Error::in_file(path, problem))?],
        None => (0..names.len()).collect(),
    };
    let checked = |&index: &usize| {
        let name = names[index].clone();
        let outline = checked_outline(&name, &features[index].boundaries)
            .map_err(|problem| Error::in_file(path, format!("outline {} {problem}", quoted(&name))))?;
        Ok(NamedOutline { name, outline })
    };
    let outlines = chosen.iter().map(checked).collect::<Result<Vec<_>>>()?;
    if options.merge && wanted.is_none() {
        let boundaries: Vec<_> = features.into_iter().flat_map(|feature| feature.boundaries).collect();
        return Ok(vec![NamedOutline { name: stem(path), outline: Outline::new(&boundaries) }]);
    }
    Ok(outlines)
}

fn read_features(path: &Path) -> Result<Vec<Feature>> {
    if let Some(features) = shapefile::read_zipped(path)? {
        return Ok(features);
    }
    let bytes = text::read_bytes(path)?;
    if shapefile::is_shapefile(&bytes) {
        return shapefile::read(path, &bytes);
    }
    let text = text::decode(path, bytes)?;
    if text.trim_start().starts_with(['{', '[']) {
        geojson::parse(path, &text)
    } else {
        bln::parse(path, &text)
    }
}

fn checked_outline(name: &str, boundaries: &[Boundary]) -> Result<Outline, String> {
    let is_on_globe = |[lon, lat]: [f64; 2]| lon.abs() <= 540.0 && lat.abs() <= 90.0 + 1e-6;
    let mut boundaries = boundaries.to_vec();
    for vertex in boundaries.iter_mut().flat_map(|boundary| &mut boundary.vertices) {
        if !is_on_globe(*vertex) {
            let [lon, lat] = *vertex;
            return Err(format!(
                "is off the globe at longitude {lon}, latitude {lat}: give degrees, longitude first"
            ));
        }
        vertex[1] = vertex[1].clamp(-90.0, 90.0);
    }
    if let Some((from, to)) = boundaries.iter().find_map(doubtful_edge) {
        tracing::warn!(
            "outline {} goes from longitude {from} to {to} the shorter way round; add a vertex between them if the longer way is meant",
            quoted(name)
        );
    }
    let outline = Outline::new(&boundaries);
    // Three points on a line leave only rounding, far under a square metre.
    if outline.area_m2() < 1.0 { Err("is empty: it encloses no area".into()) } else { Ok(outline) }
}

/// An edge that is long whichever way round it goes.
fn doubtful_edge(boundary: &Boundary) -> Option<(f64, f64)> {
    let is_doubtful = |edge: &&[[f64; 2]]| {
        let step = (edge[1][0] - edge[0][0]).abs();
        step > 180.0 && step < 315.0 && edge[0][1].abs() < 89.0
    };
    boundary.vertices.windows(2).find(is_doubtful).map(|edge| (edge[0][0], edge[1][0]))
}

fn feature_names(path: &Path, features: &[Feature], name_property: Option<&str>) -> Result<Vec<String>> {
    let rank = |key: &str| {
        let key = key.to_lowercase();
        match name_property {
            Some(wanted) => (key == wanted.to_lowercase()).then_some(0),
            None => [
                key == "name",
                key.contains("name"),
                ["label", "title", "basin", "region"].contains(&key.as_str()),
                key == "id" || key.ends_with("_id"),
            ]
            .iter()
            .position(|&fits| fits),
        }
    };
    let mut taken = HashSet::new();
    let name = |(index, feature): (usize, &Feature)| {
        let filled = feature.properties.iter().filter(|(_, value)| !value.is_empty());
        let name = match (
            filled.filter_map(|(key, value)| Some((rank(key)?, value))).min_by_key(|found| found.0),
            name_property,
        ) {
            (Some((_, name)), _) => name.clone(),
            (None, Some(wanted)) => {
                let keys: Vec<_> = feature.properties.iter().map(|(key, _)| quoted(key)).collect();
                let problem = format!(
                    "feature {} has no value for {}; its properties are [{}]",
                    index + 1,
                    quoted(wanted),
                    keys.join(", ")
                );
                return Err(Error::in_file(path, problem));
            }
            (None, None) if features.len() == 1 => stem(path),
            (None, None) => format!("{} {}", stem(path), index + 1),
        };
        let mut distinct = name.clone();
        while !taken.insert(distinct.clone()) {
            distinct = format!("{distinct} ({})", index + 1);
        }
        Ok(distinct)
    };
    features.iter().enumerate().map(name).collect()
}

fn find(names: &[String], wanted: &str) -> Result<usize, String> {
    let folded = wanted.to_lowercase();
    let found = names
        .iter()
        .position(|name| name == wanted)
        .or_else(|| names.iter().position(|name| name.to_lowercase() == folded));
    found.ok_or_else(|| {
        let likeness = |name: &&String| strsim::jaro_winkler(&name.to_lowercase(), &folded);
        let nearest =
            names.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))).map_or("", String::as_str);
        format!(
            "has no outline named {}; the nearest of its {} is {}",
            quoted(wanted),
            names.len(),
            quoted(nearest)
        )
    })
}

/// The file's name without its extension and that of its compression.
fn stem(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.strip_suffix(".gz").unwrap_or(&name);
    name.rsplit_once('.').map_or(name, |(stem, _)| stem).to_owned()
}
