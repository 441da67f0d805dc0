//! The tables of settings in the manual list the keys and the defaults that the code has.

use std::collections::BTreeMap;
use std::path::Path;

use toml::{Table, Value};

use super::{blocks, files};
use crate::error::Result;
use crate::jobs::{self, JOBS};
use crate::run::config::{Common, ConfigText, keys};

fn source(name: &str, text: &str) -> ConfigText {
    ConfigText::new(Path::new(name), text.into(), &[]).unwrap()
}

fn in_backticks(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

/// The second cell of each row under the heading Settings, by each key in its first cell.
/// `table.*` stands for all keys of a table that no row names.
fn documented(page: &str) -> BTreeMap<&str, &str> {
    let section = page.split("\n## ").find(|section| section.starts_with("Settings")).unwrap_or_default();
    let rows = section.lines().filter_map(|line| line.strip_prefix('|')?.split_once('|'));
    rows.flat_map(|(keys, rest)| in_backticks(keys).map(|key| (key, rest.split('|').next().unwrap())))
        .collect()
}

/// Whether the cell gives this value, alone or among others.
fn states(cell: &str, value: &Value) -> bool {
    let parts = in_backticks(cell).chain(cell.split([',', ';', ':', ' '])).chain([cell]);
    parts
        .map(|part| part.trim_matches([' ', '`']))
        .any(|part| is_same(&part.parse().unwrap_or_else(|_| part.into()), value))
}

fn is_same(a: &Value, b: &Value) -> bool {
    let number = |value: &Value| value.as_float().or(value.as_integer().map(|whole| whole as f64));
    match (a, b) {
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(a, b))
        }
        (Value::Datetime(date), Value::String(text)) => date.to_string() == *text,
        _ => number(a).map_or(a == b, |a| Some(a) == number(b)),
    }
}

/// What a key is when its table is given and it is not. An empty list is no default to speak of.
fn default(key: &str, resolve: impl Fn(&ConfigText) -> Result<Table>) -> Option<Value> {
    let table = key.rsplit_once('.').map(|(table, _)| format!("[{table}]")).unwrap_or_default();
    let settings = Value::Table(resolve(&source("defaults", &table)).ok()?);
    let value = key.split('.').try_fold(&settings, |value, name| value.get(name))?;
    let is_empty =
        value.as_array().is_some_and(Vec::is_empty) || value.as_table().is_some_and(Table::is_empty);
    (!is_empty).then(|| value.clone())
}

fn faults(page: &str, known: &[String], resolve: impl Fn(&ConfigText) -> Result<Table>) -> Vec<String> {
    let text = files(page).pop().map(|(_, text)| text).unwrap_or_default();
    let rows = documented(&text);
    let covers =
        |row: &str, key: &str| row.strip_suffix(".*").is_some_and(|table| keys::is_within(key, table));
    let mut faults = Vec::new();
    for key in known {
        match (rows.get(key.as_str()), default(key, &resolve)) {
            (Some(cell), Some(value)) if !states(cell, &value) => {
                faults.push(format!("{page}: the default of {key} is {value}, not{cell}"));
            }
            (None, _) if !rows.keys().any(|row| covers(row, key)) => {
                faults.push(format!("{page} lacks {key}"))
            }
            _ => {}
        }
    }
    let is_known = |row: &str| known.iter().any(|key| keys::is_within(row, key) || covers(row, key));
    faults
        .extend(rows.keys().filter(|row| !is_known(row)).map(|row| format!("{page}: there is no key {row}")));
    faults
}

#[test]
fn every_key_is_in_the_manual_with_its_default() {
    let common = |source: &ConfigText| Ok(Table::try_from(source.parse::<Table>()?.1).unwrap());
    let mut all = faults("docs/settings.md", &keys::known::<Common>(), common);
    for job in JOBS {
        all.extend(faults(&format!("docs/{}.md", job.name), &(job.keys)(), job.resolve));
    }
    let assimilate = jobs::named("assimilate").unwrap();
    let calibration = (assimilate.keys)().into_iter().filter(|key| key.starts_with("calibration."));
    all.extend(faults("docs/calibration.md", &Vec::from_iter(calibration), assimilate.resolve));
    assert!(all.is_empty(), "{all:#?}");
}

#[test]
fn every_config_that_we_show_or_ship_is_valid() {
    let mut faults = Vec::new();
    for (name, page) in [files("README.md"), files("docs/**/*.md"), files("configs/*.toml")].concat() {
        let shown = blocks(&page).filter(|(language, _)| *language == "toml").map(|(_, text)| text);
        for text in shown.chain(name.ends_with(".toml").then_some(page.as_str())) {
            // A job's page may show the config of the job that feeds it.
            let source = source(&name, text);
            if JOBS.iter().all(|job| (job.resolve)(&source).is_err()) {
                let own =
                    jobs::named(Path::new(&name).file_stem().unwrap().to_str().unwrap()).unwrap_or(&JOBS[0]);
                faults.push((own.resolve)(&source).unwrap_err().message);
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}
