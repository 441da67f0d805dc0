//! Which features form a region, and what it is called.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::feature::{Feature, Layer};
use crate::error::{Error, Result};
use crate::formats::text::quoted;

/// The number of a layer, and that of a feature within it.
pub(super) type FeatureIndex = (usize, usize);

/// The features that share a name.
pub(super) struct Group {
    pub name: String,
    pub members: Vec<FeatureIndex>,
}

/// The file's name without its extension and that of its compression.
pub(super) fn stem(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let name = name.strip_suffix(".gz").unwrap_or(&name);
    name.rsplit_once('.').map_or(name, |(stem, _)| stem).to_owned()
}

fn own_name<'a>(feature: &'a Feature, name_property: Option<&str>) -> Option<&'a String> {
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
    let filled = feature.properties.iter().filter(|(_, value)| !value.is_empty());
    filled
        .filter_map(|(key, value)| Some((rank(key)?, value)))
        .min_by_key(|found| found.0)
        .map(|found| found.1)
}

fn features(layers: &[Layer]) -> impl Iterator<Item = (FeatureIndex, &Feature)> {
    let layers = layers.iter().enumerate();
    layers
        .flat_map(|(at, layer)| layer.features.iter().enumerate().map(move |(index, one)| ((at, index), one)))
}

/// The groups in the order of their first features. With several layers, a name starts with that of its layer.
pub(super) fn groups(path: &Path, layers: &[Layer], name_property: Option<&str>) -> Result<Vec<Group>> {
    if let Some(wanted) = name_property
        && features(layers).all(|(_, feature)| own_name(feature, name_property).is_none())
    {
        let keys: Vec<_> = layers[0].features[0].properties.iter().map(|(key, _)| quoted(key)).collect();
        let problem = format!("feature 1 has no value for {}, nor has any other", quoted(wanted));
        return Err(Error::in_file(path, format!("{problem}; its properties are [{}]", keys.join(", "))));
    }
    let (mut groups, mut places) = (Vec::<Group>::new(), HashMap::new());
    for (member @ (at, index), feature) in features(layers) {
        let layer = &layers[at];
        let whole = if layers.len() > 1 { layer.name.clone() } else { stem(path) };
        let name = match own_name(feature, name_property) {
            Some(name) if layers.len() > 1 => format!("{whole}/{name}"),
            Some(name) => name.clone(),
            None if layer.features.len() == 1 => whole,
            None => format!("{whole} {}", index + 1),
        };
        let place = *places.entry(name.clone()).or_insert(groups.len());
        if place == groups.len() {
            groups.push(Group { name, members: Vec::new() });
        }
        groups[place].members.push(member);
    }
    Ok(groups)
}

/// The group called `wanted`. Failing that, `NAME (7)` is the seventh feature alone, a layer's name is all of that
/// layer, and any other word is the features that have it as the value of one property.
pub(super) fn select(mut groups: Vec<Group>, layers: &[Layer], wanted: &str) -> Result<Group, String> {
    let folded = wanted.to_lowercase();
    let is_wanted = |text: &str| text.to_lowercase() == folded;
    let exact = groups.iter().position(|group| group.name == wanted);
    if let Some(found) = exact.or_else(|| groups.iter().position(|group| is_wanted(&group.name))) {
        return Ok(groups.swap_remove(found));
    }
    for group in &groups {
        let numbered = |member: &FeatureIndex| (format!("{} ({})", group.name, member.1 + 1), *member);
        if let Some((name, member)) = group.members.iter().map(numbered).find(|(name, _)| is_wanted(name)) {
            return Ok(Group { name, members: vec![member] });
        }
    }
    if let Some(at) = layers.iter().position(|layer| !layer.name.is_empty() && is_wanted(&layer.name)) {
        let members = (0..layers[at].features.len()).map(|index| (at, index)).collect();
        return Ok(Group { name: layers[at].name.clone(), members });
    }
    let (mut members, mut keys, mut name) = (Vec::new(), HashSet::new(), wanted);
    for (member, feature) in features(layers) {
        let mut fitting =
            feature.properties.iter().filter(|(_, value)| !value.is_empty() && is_wanted(value));
        if let Some((key, value)) = fitting.next() {
            members.push(member);
            keys.insert((member.0, key));
            name = value;
        }
    }
    if keys.len() == 1 {
        return Ok(Group { name: name.to_owned(), members });
    }
    let likeness = |name: &&str| strsim::jaro_winkler(&name.to_lowercase(), &folded);
    let names = groups.iter().map(|group| group.name.as_str());
    let nearest = quoted(names.max_by(|a, b| likeness(a).total_cmp(&likeness(b))).unwrap_or_default());
    let doubt = if keys.is_empty() { "" } else { ", which is a value in several properties or layers" };
    Err(format!(
        "has no outline named {}{doubt}; the nearest of its {} is {nearest}",
        quoted(wanted),
        groups.len()
    ))
}
