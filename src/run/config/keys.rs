//! Dotted keys: those that a config type knows, and the nearest to one that it does not.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use toml::{Table, Value};

/// A name that no table knows.
const PROBE: &str = "?";

/// The name and the known names in serde's message about an unknown field.
pub(super) fn unknown_field(message: &str) -> Option<(&str, Vec<&str>)> {
    let rest = message.strip_prefix("unknown field `")?;
    let (name, known) = rest.rsplit_once("`, expected").or_else(|| rest.rsplit_once("`, there are no"))?;
    Some((name, known.split('`').skip(1).step_by(2).collect()))
}

/// Every key of a config type, optional ones too, in the order of declaration. Serde lists a struct's
/// fields only when it meets an unknown one, so each table is offered one.
pub fn known<C: DeserializeOwned>() -> Vec<String> {
    let mut keys = Vec::new();
    collect_known::<C>(&[], &mut keys);
    keys
}

fn collect_known<C: DeserializeOwned>(path: &[&str], keys: &mut Vec<String>) {
    let nest = |inner: Value, name: &&str| Value::Table(Table::from_iter([(name.to_string(), inner)]));
    let probe = path.iter().chain([&PROBE]).rev().fold(Value::Integer(0), nest);
    let error = C::deserialize(probe).err();
    match error.as_ref().and_then(|error| unknown_field(error.message())) {
        Some((_, names)) => {
            names.iter().for_each(|&name| collect_known::<C>(&[path, &[name]].concat(), keys))
        }
        None => keys.push(path.join(".")),
    }
}

/// The known key or table that was most likely meant: a misspelling, or the right name in the wrong table.
pub(super) fn nearest<'k>(key: &str, known: &'k [String]) -> Option<&'k str> {
    let key = key.to_lowercase();
    let (table, name) = key.rsplit_once('.').unwrap_or(("", &key));
    let likeness = |candidate: &str| {
        let (its_table, its_name) = candidate.rsplit_once('.').unwrap_or(("", candidate));
        let spelling =
            strsim::jaro_winkler(name, its_name) + strsim::normalized_damerau_levenshtein(name, its_name);
        spelling + if its_table == table { 0.3 } else { 0.0 }
    };
    let tables = known.iter().flat_map(|key| key.match_indices('.').map(|(dot, _)| &key[..dot]));
    known.iter().map(String::as_str).chain(tables).min_by(|a, b| likeness(b).total_cmp(&likeness(a)))
}

/// Whether `key` is `outer` or lies inside it.
pub fn is_within(key: &str, outer: &str) -> bool {
    key.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}

/// Every value as TOML, by its dotted key.
pub fn flatten(table: &Table) -> BTreeMap<String, String> {
    let mut flat = BTreeMap::new();
    for (name, value) in table {
        match value {
            Value::Table(inner) => {
                flat.extend(flatten(inner).into_iter().map(|(key, value)| (format!("{name}.{key}"), value)));
            }
            _ => drop(flat.insert(name.clone(), value.to_string())),
        }
    }
    flat
}
