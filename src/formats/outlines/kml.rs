//! KML, and its zipped form KMZ: the polygons of each placemark, in whatever folder it lies.

use std::path::Path;

use roxmltree::{Document, Node, ParsingOptions};

use super::crs::Crs;
use super::feature::{Feature, Layer};
use crate::earth::outline::Boundary;
use crate::error::{Error, Result};
use crate::formats::text::{self, Archive, parse_number, quoted};

/// A document of this many elements and texts takes about half a gigabyte.
const MOST_NODES: u32 = 5_000_000;

pub(super) fn is_member(name: &str) -> bool {
    name.to_lowercase().ends_with(".kml")
}

/// Reads every document in the archive, since the main one may only link to the others.
pub(super) fn read_zipped(path: &Path) -> Result<Layer> {
    let (mut archive, mut layer) = (Archive::open(path)?, Layer::new(Crs::Degrees, Vec::new()));
    let names: Vec<String> = archive.names().into_iter().filter(|name| is_member(name)).collect();
    if names.is_empty() {
        return parse(path, &text::read_to_string(path)?);
    }
    for name in names {
        let member = path.join(&name);
        let part = parse(&member, &text::decode(&member, archive.bytes(&name)?)?)?;
        layer.features.extend(part.features);
        layer.not_areas += part.not_areas;
    }
    Ok(layer)
}

pub(super) fn parse(path: &Path, text: &str) -> Result<Layer> {
    let options = ParsingOptions { nodes_limit: MOST_NODES, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text.trim(), options)
        .map_err(|cause| Error::in_file(path, format!("is not valid KML: {cause}")))?;
    let blank_lines = text[..text.len() - text.trim_start().len()].matches('\n').count();
    let mut layer = Layer::new(Crs::Degrees, Vec::new());
    for placemark in within(document.root(), "Placemark") {
        let mut boundaries = Vec::new();
        for ring in within(placemark, "Polygon").flat_map(|polygon| within(polygon, "coordinates")) {
            let vertices = vertices(&content(ring)).map_err(|problem| {
                let line = document.text_pos_at(ring.range().start).row as usize + blank_lines;
                Error::at_line(path, line, problem)
            })?;
            let is_hole = ring.ancestors().any(|node| node.tag_name().name() == "innerBoundaryIs");
            boundaries.push(Boundary { vertices, is_hole });
        }
        if boundaries.is_empty() && within(placemark, "coordinates").next().is_some() {
            layer.not_areas += 1;
        } else {
            layer.features.push(Feature { properties: properties(placemark), boundaries });
        }
    }
    Ok(layer)
}

/// The elements of a name, in any of KML's namespaces.
fn within<'a, 'input>(node: Node<'a, 'input>, name: &'static str) -> impl Iterator<Item = Node<'a, 'input>> {
    node.descendants().filter(move |node| node.tag_name().name() == name)
}

fn content(node: Node) -> String {
    let texts = node.descendants().filter(Node::is_text).filter_map(|node| node.text());
    texts.collect::<String>().trim().to_owned()
}

fn properties(placemark: Node) -> Vec<(String, String)> {
    let name = placemark.children().filter(|node| node.tag_name().name() == "name");
    let typed = within(placemark, "SimpleData").map(|data| (data.attribute("name"), data));
    let untyped = within(placemark, "value")
        .map(|value| (value.parent().and_then(|data| data.attribute("name")), value));
    let all = name.map(|name| (Some("name"), name)).chain(typed).chain(untyped);
    all.filter_map(|(key, value)| Some((key?.to_owned(), content(value)))).collect()
}

/// Blanks separate the vertices and commas their numbers. Google Earth also allows blanks beside a comma.
fn vertices(text: &str) -> Result<Vec<[f64; 2]>, String> {
    let tight = text.split(',').map(str::trim).collect::<Vec<_>>().join(",");
    let vertex = |tuple: &str| match tuple.split(',').map(parse_number).collect::<Vec<_>>()[..] {
        [Some(lon), Some(lat)] | [Some(lon), Some(lat), Some(_)] => Ok([lon, lat]),
        _ => {
            Err(format!("expected longitude,latitude or longitude,latitude,height, found {}", quoted(tuple)))
        }
    };
    tight.split_whitespace().map(vertex).collect()
}
