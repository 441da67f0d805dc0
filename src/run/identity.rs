//! What makes a run the same run: its job, its settings and the content of its inputs.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use toml::{Table, Value};

use super::config::{Common, keys};
use super::inputs::InputFile;
use super::kept::KeptPlace;

/// Values as TOML, by dotted key.
type Settings = BTreeMap<String, String>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Identity {
    pub job: String,
    settings: Settings,
    pub inputs: Vec<InputFile>,
    /// No part of what makes runs the same.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) kept: Option<KeptPlace>,
    /// The keys and tables that do not count.
    #[serde(skip)]
    free: &'static [&'static str],
    #[serde(skip)]
    with_defaults: Option<fn(Table) -> Option<Table>>,
}

/// A config with today's defaults for the keys that it lacks. A key that is newer than a checkpoint or a result
/// is thus taken to have had its default then.
fn with_defaults<C: Serialize + DeserializeOwned>(config: Table) -> Option<Table> {
    Table::try_from(config.try_into::<C>().ok()?).ok()
}

/// The inverse of `keys::flatten`.
fn nested(settings: &Settings) -> Option<Table> {
    let line = |(key, value): (&String, &String)| {
        let names: Vec<String> = key.split('.').map(|name| Value::from(name).to_string()).collect();
        format!("{} = {value}\n", names.join("."))
    };
    settings.iter().map(line).collect::<String>().parse().ok()
}

fn without(mut settings: Settings, free: &[&str]) -> Settings {
    settings.retain(|key, _| !free.iter().any(|free| keys::is_within(key, free)));
    settings
}

impl Identity {
    pub fn new<C: Serialize + DeserializeOwned>(
        job: &str,
        settings: &Table,
        free: &'static [&'static str],
        inputs: Vec<InputFile>,
    ) -> Self {
        let settings = without(keys::flatten(settings), free);
        Self { job: job.into(), settings, inputs, kept: None, free, with_defaults: Some(with_defaults::<C>) }
    }

    pub fn to_text(&self) -> String {
        serde_json::to_string(self).expect("an identity is plain data")
    }

    /// Leaves out where the inputs are, so that a folder can be moved between runs. It covers the defaults too,
    /// so it changes when a version adds a key, and runs are never compared by it.
    pub fn digest(&self) -> String {
        let checksums: Vec<&String> = self.inputs.iter().map(|input| &input.sha256).collect();
        let text = serde_json::json!([self.job, self.settings, checksums]).to_string();
        format!("{:x}", Sha256::digest(text))
    }

    /// Takes the attributes of a result. If this same run wrote it, gives its config as it would be written today.
    pub fn recognise_result(&self, job: &str, config: &str, inputs: &str) -> Option<String> {
        let config = self.with_defaults?(Common::strip(config)?)?;
        let is_same = job == self.job
            && without(keys::flatten(&config), self.free) == self.settings
            && self.changed_input(&InputFile::of_listing(inputs)).is_none();
        is_same.then(|| config.to_string())
    }

    /// Names the first difference from the identity that a checkpoint holds.
    pub fn check_same_run(&self, saved: &str) -> Result<(), String> {
        let mut saved: Self =
            serde_json::from_str(saved).map_err(|_| "the checkpoint does not name its run")?;
        if saved.job != self.job {
            return Err(format!("the checkpoint is from the job {}", saved.job));
        }
        let completed = nested(&saved.settings).and_then(|config| self.with_defaults?(config));
        saved.settings = without(completed.as_ref().map_or(saved.settings, keys::flatten), self.free);
        self.difference(&saved.settings, &saved.inputs)
            .map_or(Ok(()), |change| Err(format!("the checkpoint is from {change}")))
    }

    /// Takes the attributes of a result of this job, and names the first difference of its run from this one.
    pub fn difference_from_result(&self, config: &str, inputs: &str) -> Option<String> {
        let settings = without(keys::flatten(&self.with_defaults?(Common::strip(config)?)?), self.free);
        self.difference(&settings, &InputFile::of_listing(inputs))
    }

    fn difference(&self, settings: &Settings, inputs: &[InputFile]) -> Option<String> {
        let mut keys = self.settings.keys().chain(settings.keys());
        if let Some(key) = keys.find(|&key| self.settings.get(key) != settings.get(key)) {
            let [then, now] =
                [settings, &self.settings].map(|run| run.get(key).map_or("not set", String::as_str));
            return Some(format!("other settings: {key} was {then} and is {now}"));
        }
        self.changed_input(inputs).map(|change| format!("other inputs: {change}"))
    }

    /// Names the first difference of our inputs from those of an `earlier` run.
    fn changed_input(&self, earlier: &[InputFile]) -> Option<String> {
        // Version 0.1.0 did not count the files beside a shapefile.
        let is_companion = |file: &InputFile| {
            [".dbf", ".prj", ".cpg", ".shx"].iter().any(|ending| file.path.to_lowercase().ends_with(ending))
        };
        let counts_companions = earlier.iter().any(is_companion);
        let ours: Vec<InputFile> =
            self.inputs.iter().filter(|file| counts_companions || !is_companion(file)).cloned().collect();
        let lacks =
            |files: &[InputFile], file: &InputFile| files.iter().all(|other| other.sha256 != file.sha256);
        let name = |file: &InputFile| std::path::Path::new(&file.path).file_name().map(ToOwned::to_owned);
        if let Some(now) = ours.iter().find(|now| lacks(earlier, now)) {
            let was_there = earlier.len() == ours.len() || earlier.iter().any(|then| name(then) == name(now));
            return Some(format!("{} {}", now.path, if was_there { "has changed" } else { "is new" }));
        }
        if let Some(then) = earlier.iter().find(|then| lacks(&ours, then)) {
            return Some(format!("{} is no longer among them", then.path));
        }
        let moved = ours.iter().zip(earlier).find(|(now, then)| now.sha256 != then.sha256);
        let counts = (earlier.len() != ours.len())
            .then(|| format!("{} files then, {} now", earlier.len(), ours.len()));
        moved.map(|(now, _)| format!("{} has changed", now.path)).or(counts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Default, Serialize, Deserialize)]
    #[serde(default)]
    struct Config {
        old: i32,
        added: i32,
        free: i32,
        list: Vec<Config>,
        named: BTreeMap<String, Config>,
    }

    /// What a version without the key `added` had, wherever a key can stand.
    const OLD: &str = "old = 3\nlist = [{ old = 4 }]\nnamed.'a b'.old = 5\n";

    fn identity(config: Table) -> Identity {
        let input = serde_json::from_str(r#"{"path": "a  b", "sha256": "12ab", "bytes": 1}"#).unwrap();
        Identity::new::<Config>("job", &config, &["free"], vec![input])
    }

    fn today(more: &str) -> Identity {
        identity(with_defaults::<Config>(format!("{OLD}{more}").parse().unwrap()).unwrap())
    }

    #[test]
    fn a_checkpoint_from_before_a_key_was_added_serves_its_default_alone() {
        let saved = identity(OLD.parse().unwrap()).to_text();
        assert_eq!(today("free = 1").check_same_run(&saved), Ok(()));
        let refusal = today("added = 1").check_same_run(&saved).unwrap_err();
        assert!(refusal.ends_with("added was 0 and is 1"), "{refusal}");
    }

    #[test]
    fn so_does_a_result_if_its_job_and_inputs_are_the_same() {
        let config = today("free = 1").recognise_result("job", OLD, "12ab  moved\n").unwrap();
        assert!(config.contains("added = 0") && config.contains("free = 0"), "{config}");
        assert_eq!(today("added = 1").recognise_result("job", OLD, "12ab  a\n"), None);
        for (job, inputs) in [("other", "12ab  a\n"), ("job", "34cd  a\n"), ("job", "")] {
            assert_eq!(today("").recognise_result(job, OLD, inputs), None);
        }
    }
}
