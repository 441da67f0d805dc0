//! Outlines of regions: GeoJSON, shapefiles, GeoPackage, KML and Surfer's blanking files, told apart by content.

mod bln;
mod crs;
mod dbase;
mod degrees;
mod feature;
mod geojson;
mod geopackage;
mod json;
mod kml;
mod long_edges;
mod names;
mod shapefile;
#[cfg(test)]
mod tests;
mod wkb;

use std::io::Read;
use std::path::{Path, PathBuf};

use self::feature::Layer;
use self::long_edges::Winding;
use self::names::Group;
use super::text::{self, Archive, quoted};
use crate::earth::outline::{Boundary, NamedOutline, Outline};
use crate::earth::surface::Surface;
use crate::error::{Error, InFile, Result};

/// What a vertex takes while its outline is built and measured, beside its own two numbers.
const WORKING_BYTES_PER_VERTEX: usize = 128;

/// How a file's features become regions.
#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// The property that names a feature, where the usual ones will not do.
    pub name_property: Option<&'a str>,
    /// Join the features into one region, named after the file.
    pub merge: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    GeoJson,
    Shapefile,
    GeoPackage,
    Kml,
    Bln,
}

impl Format {
    /// A blanking file has no mark of its own, so a file that has none of the others' is taken for one.
    pub fn of(path: &Path) -> Self {
        if text::is_zip(path) {
            let names = Archive::open(path).map(|archive| archive.names()).unwrap_or_default();
            if names.iter().any(|name| shapefile::is_member(name)) {
                return Self::Shapefile;
            } else if names.iter().any(|name| kml::is_member(name)) {
                return Self::Kml;
            }
        }
        let mut start = Vec::new();
        // A file that cannot be read fails again in its reader, which says why.
        let _ = text::open_bytes(path).map(|stream| stream.take(16).read_to_end(&mut start));
        let head = text::head(path).unwrap_or_default();
        match head.trim_start().chars().next() {
            _ if start.starts_with(&shapefile::MAGIC) => Self::Shapefile,
            _ if start == geopackage::MAGIC => Self::GeoPackage,
            Some('{' | '[') => Self::GeoJson,
            Some('<') if head.contains("<kml") || head.contains("Placemark") => Self::Kml,
            _ => Self::Bln,
        }
    }

    fn read(self, path: &Path) -> Result<Vec<Layer>> {
        let layer = match self {
            Self::GeoPackage => return geopackage::read(path),
            Self::Shapefile if text::is_zip(path) => shapefile::read_zipped(path),
            Self::Shapefile => shapefile::read(path),
            Self::Kml if text::is_zip(path) => kml::read_zipped(path),
            Self::Kml => kml::parse(path, &text::read_to_string(path)?),
            Self::GeoJson => geojson::parse(path, &text::read_to_string(path)?),
            Self::Bln => bln::parse(path, &text::read_to_string(path)?),
        };
        Ok(vec![layer?])
    }

    fn winding(self) -> Winding {
        if self == Self::Shapefile { Winding::Clockwise } else { Winding::Anticlockwise }
    }
}

/// Every region of a file, in its order. Features that share a name are one region.
pub fn read(path: &Path) -> Result<Vec<NamedOutline>> {
    read_with(path, None, Options::default())
}

/// The file and those beside it that belong to it, such as a shapefile's table. No output may replace any of them.
pub fn files(path: &Path) -> Vec<PathBuf> {
    let companions = match Format::of(path) {
        Format::Shapefile if !text::is_zip(path) => shapefile::companions(path),
        Format::GeoPackage => geopackage::write_ahead_log(path).into_iter().collect(),
        _ => Vec::new(),
    };
    [vec![path.to_owned()], companions].concat()
}

/// Splits `FILE` or `FILE#FEATURE`, where the file exists.
pub fn split_selector(selector: &str) -> Option<(PathBuf, Option<&str>)> {
    let cuts = selector.match_indices('#').map(|(at, _)| (&selector[..at], Some(&selector[at + 1..])));
    let (path, feature) =
        std::iter::once((selector, None)).chain(cuts).find(|(path, _)| Path::new(path).is_file())?;
    Some((path.into(), feature))
}

/// The regions of a file, or only the one called `wanted`.
pub fn read_with(path: &Path, wanted: Option<&str>, options: Options) -> Result<Vec<NamedOutline>> {
    let format = Format::of(path);
    let mut layers = read_layers(path, format)?;
    let mut groups = names::groups(path, &layers, options.name_property)?;
    if let Some(wanted) = wanted {
        groups = vec![names::select(groups, &layers, wanted).in_file(path)?];
    }
    let is_merged = options.merge && wanted.is_none();
    let (mut outlines, mut merged, mut empty) = (Vec::new(), Vec::new(), Vec::new());
    for group in groups {
        let boundaries = take_boundaries(&mut layers, &group, format.winding())
            .map_err(|problem| Error::in_file(path, format!("outline {} {problem}", quoted(&group.name))))?;
        let outline = Outline::new(&boundaries);
        // Three points on a line leave only rounding, far under a square metre.
        if outline.area_m2() < 1.0 {
            empty.push(quoted(&group.name));
        } else if is_merged {
            merged.extend(boundaries);
        } else {
            if group.members.len() > 1 {
                let (count, name) = (group.members.len(), quoted(&group.name));
                tracing::info!("{}: {count} features form the region {name}", path.display());
            }
            outlines.push(NamedOutline { name: group.name, outline });
        }
    }
    if !merged.is_empty() {
        outlines.push(NamedOutline { name: names::stem(path), outline: Outline::new(&merged) });
    }
    match &empty[..] {
        [] => {}
        [first, ..] if outlines.is_empty() => {
            return Err(Error::in_file(path, format!("outline {first} is empty: it encloses no area")));
        }
        [first, others @ ..] => {
            let others =
                if others.is_empty() { String::new() } else { format!(", as are {} more", others.len()) };
            tracing::warn!("{}: outline {first} encloses no area and is left out{others}", path.display());
        }
    }
    Ok(outlines)
}

/// The layers that have features, each in a coordinate system that can be used.
fn read_layers(path: &Path, format: Format) -> Result<Vec<Layer>> {
    let mut layers = format.read(path)?;
    let not_areas: usize = layers.iter().map(|layer| layer.not_areas).sum();
    if not_areas > 0 {
        tracing::warn!("{}: {not_areas} points or lines are left out", path.display());
    }
    layers.retain(|layer| !layer.features.is_empty());
    if layers.is_empty() {
        return Err(Error::in_file(path, "is empty: it holds no polygon"));
    }
    layers.iter_mut().try_for_each(|layer| degrees::check_crs(path, layer))?;
    // Asking for the memory once, where a failure can be answered, keeps a later allocation from aborting.
    let (vertices, mut room) = (layers.iter().flat_map(Layer::vertices).count(), Vec::<u8>::new());
    std::hint::black_box(&mut room).try_reserve_exact(WORKING_BYTES_PER_VERTEX * vertices).map_err(|_| {
        let remedy = "simplify it, as `ogr2ogr -simplify 0.01` does";
        Error::in_file(path, format!("has {vertices} vertices, too many for the memory at hand; {remedy}"))
    })?;
    std::hint::black_box(room);
    Ok(layers)
}

/// Moves a group's rings out of their layers, in degrees.
fn take_boundaries(layers: &mut [Layer], group: &Group, winding: Winding) -> Result<Vec<Boundary>, String> {
    let mut boundaries = Vec::new();
    for &(layer, feature) in &group.members {
        for mut boundary in std::mem::take(&mut layers[layer].features[feature].boundaries) {
            degrees::convert(&mut boundary, &layers[layer].crs, winding, &group.name)?;
            boundaries.push(boundary);
        }
    }
    Ok(boundaries)
}
