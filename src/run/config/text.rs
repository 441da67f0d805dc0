//! A config as the user wrote it, so that a fault can be traced to its line or its `--set`.

use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use toml::de::DeTable;
use toml::{Table, Value};

use super::{Common, keys};
use crate::cluster::Cluster;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::text;

const MAX_CONFIG_BYTES: usize = 16 << 20;
const MAX_KEY_DEPTH: usize = 16;

pub struct ConfigText {
    path: PathBuf,
    text: String,
    overrides: Vec<(String, Value)>,
    /// Tables of the file that do not count.
    displaced: Vec<&'static str>,
}

impl ConfigText {
    /// Collective: rank 0 reads the file. Each override is `KEY=VALUE`.
    pub fn read(path: &Path, overrides: &[String], cluster: &Cluster) -> Result<Self> {
        let text = cluster.on_root(|| match text::read_to_string(path)? {
            text if text.len() > MAX_CONFIG_BYTES => Err(Error::in_file(path, "is too large to be a config")),
            text => Ok(text),
        })?;
        Self::new(path, text, overrides)
    }

    pub fn new(path: &Path, text: String, overrides: &[String]) -> Result<Self> {
        let overrides = overrides.iter().map(|text| parse_override(text)).collect::<Result<_>>()?;
        Ok(Self { path: path.into(), text, overrides, displaced: Vec::new() })
    }

    /// Leaves out the second table of each pair if a `--set` lies in the first.
    pub fn displacing(self, pairs: &[(&str, &'static str)]) -> Self {
        let is_set = |table: &str| self.overrides.iter().any(|(key, _)| keys::is_within(key, table));
        Self {
            displaced: pairs.iter().filter(|(set, _)| is_set(set)).map(|&(_, rival)| rival).collect(),
            ..self
        }
    }

    /// The job's settings and the common ones.
    pub fn parse<C: DeserializeOwned>(&self) -> Result<(C, Common)> {
        let mut table: Table = self.text.parse().map_err(|cause: toml::de::Error| {
            let line = self.line_at(cause.span().map_or(0, |span| span.start));
            Error::at_line(&self.path, line, format!("not valid TOML: {}", cause.message().trim()))
        })?;
        table.retain(|name, _| !self.displaced.contains(&name));
        for (key, value) in &self.overrides {
            set(&mut table, key, value.clone())?;
        }
        let common: Common = self.deserialize::<_, C>(Common::take_from(&mut table))?;
        let config = self.deserialize::<C, C>(table)?;
        common.check().map_err(|error| self.locate(error))?;
        Ok((config, common))
    }

    /// Puts the file and line, or `--set`, before a message that starts with a key that the user set.
    pub fn locate(&self, error: Error) -> Error {
        let key =
            error.message.split_once(": ").map(|(key, _)| key).filter(|_| error.kind == ErrorKind::Input);
        let Some(key) = key else { return error };
        if self.overrides.iter().any(|(set, _)| keys::is_within(key, set)) {
            return Error::input(format!("--set {error}"));
        }
        match self.line_of(key) {
            Some(line) => Error::at_line(&self.path, line, error),
            None if self.overrides.iter().any(|(set, _)| keys::is_within(set, key)) => {
                Error::input(format!("--set {error}"))
            }
            None => error,
        }
    }

    /// `C` is the job's config, among whose keys a misplaced one is looked for.
    fn deserialize<T: DeserializeOwned, C: DeserializeOwned>(&self, table: Table) -> Result<T> {
        serde_path_to_error::deserialize(Value::Table(table)).map_err(|cause| {
            let (key, message) = (cause.path().to_string(), cause.inner().message().trim());
            let message = match keys::unknown_field(message) {
                Some((_, beside)) if key.contains('[') => {
                    format!("unknown key; expected {}", beside.join(", "))
                }
                Some(_) => {
                    let known = [keys::known::<C>(), keys::known::<Common>()].concat();
                    format!(
                        "unknown key; the nearest known one is {}",
                        keys::nearest(&key, &known).unwrap_or("none")
                    )
                }
                None => in_plain_words(message),
            };
            if key == "." {
                Error::in_file(&self.path, message)
            } else {
                self.locate(Error::at_key(&key, message))
            }
        })
    }

    fn line_of(&self, key: &str) -> Option<usize> {
        let document = DeTable::parse(&self.text).ok()?;
        let (mut table, mut offset) = (Some(document.get_ref()), 0);
        for name in key.split('[').next()?.split('.') {
            let (found, value) = table?.iter().find(|(found, _)| found.get_ref() == name)?;
            (table, offset) = (value.get_ref().as_table(), found.span().start);
        }
        Some(self.line_at(offset))
    }

    fn line_at(&self, offset: usize) -> usize {
        1 + self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
    }
}

/// Serde names Rust's types, where users know TOML's.
fn in_plain_words(message: &str) -> String {
    let Some((found, expected)) = message.rsplit_once(", expected ") else { return message.into() };
    let expected = match expected {
        "usize" | "u64" | "u32" | "u16" | "u8" => "a whole number that is not negative",
        "i64" | "i32" => "a whole number",
        "f64" | "f32" => "a number",
        "a boolean" => "true or false",
        "a sequence" => "a list in [brackets]",
        "path string" => "a path in quotes",
        "a map" => "a table",
        other if other.starts_with("struct ") => "a table",
        other => other,
    };
    let prefixes = ["invalid type: ", "invalid value: ", "unknown variant "];
    let found = prefixes.iter().find_map(|prefix| found.strip_prefix(prefix)).unwrap_or(found);
    format!("expected {expected}, found {found}")
}

/// The value is TOML, or else a bare string.
fn parse_override(text: &str) -> Result<(String, Value)> {
    let is_key =
        |key: &str| key.split('.').all(|name| !name.is_empty()) && key.split('.').count() <= MAX_KEY_DEPTH;
    match text.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
        Some((key, value)) if is_key(key) => Ok((key.into(), value.parse().unwrap_or_else(|_| value.into()))),
        _ => Err(Error::input(format!(
            "--set {}: expected KEY=VALUE, such as solver.tolerance=1e-8",
            text::quoted(text)
        ))),
    }
}

fn set(mut table: &mut Table, key: &str, value: Value) -> Result<()> {
    let mut names = key.split('.');
    let last = names.next_back().unwrap_or(key);
    for name in names {
        let inner = table.entry(name).or_insert_with(|| Table::new().into());
        table = inner
            .as_table_mut()
            .ok_or_else(|| Error::input(format!("--set {key}: {name} is not a table")))?;
    }
    table.insert(last.into(), value);
    Ok(())
}
