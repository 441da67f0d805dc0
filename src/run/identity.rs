//! What makes a run the same run: its job, its settings and the content of its inputs.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::config::keys;
use super::inputs::InputFile;

#[derive(Serialize, Deserialize)]
pub struct Identity {
    pub job: String,
    /// Values as TOML, by dotted key.
    settings: BTreeMap<String, String>,
    pub inputs: Vec<InputFile>,
    #[serde(skip)]
    with_defaults: Option<fn(&str) -> Option<toml::Table>>,
}

/// The settings of a config with today's defaults for the keys that it lacks.
fn with_defaults<C: Serialize + DeserializeOwned>(config: &str) -> Option<toml::Table> {
    toml::Table::try_from(toml::from_str::<C>(config).ok()?).ok()
}

impl Identity {
    /// `free` lists the keys and tables that do not count.
    pub fn new<C: Serialize + DeserializeOwned>(
        job: &str,
        settings: &toml::Table,
        free: &[&str],
        inputs: Vec<InputFile>,
    ) -> Self {
        let mut settings = keys::flatten(settings);
        settings.retain(|key, _| !free.iter().any(|free| keys::is_within(key, free)));
        Self { job: job.into(), settings, inputs, with_defaults: Some(with_defaults::<C>) }
    }

    pub fn to_text(&self) -> String {
        serde_json::to_string(self).expect("an identity is plain data")
    }

    /// Leaves out where the inputs are, so that a folder can be moved between runs.
    pub fn digest(&self) -> String {
        let checksums: Vec<&String> = self.inputs.iter().map(|input| &input.sha256).collect();
        let text = serde_json::json!([self.job, self.settings, checksums]).to_string();
        format!("{:x}", Sha256::digest(text))
    }

    /// Names the first difference from the identity that a checkpoint holds.
    pub fn check_same_run(&self, saved: &str) -> Result<(), String> {
        let mut saved: Self =
            serde_json::from_str(saved).map_err(|_| "the checkpoint does not name its run")?;
        if saved.job != self.job {
            return Err(format!("the checkpoint is from the job {}", saved.job));
        }
        // A key that is newer than the checkpoint had its default then.
        let config: String = saved.settings.iter().map(|(key, value)| format!("{key} = {value}\n")).collect();
        let completed = self.with_defaults.and_then(|complete| complete(&config)).unwrap_or_default();
        for (key, value) in
            keys::flatten(&completed).into_iter().filter(|(key, _)| self.settings.contains_key(key))
        {
            saved.settings.entry(key).or_insert(value);
        }
        let mut keys = self.settings.keys().chain(saved.settings.keys());
        if let Some(key) = keys.find(|&key| self.settings.get(key) != saved.settings.get(key)) {
            let [then, now] =
                [&saved, self].map(|run| run.settings.get(key).map_or("not set", String::as_str));
            return Err(format!("the checkpoint is from other settings: {key} was {then} and is {now}"));
        }
        let (then, now) = (saved.inputs.len(), self.inputs.len());
        if then != now {
            return Err(format!("the checkpoint is from other inputs: {then} files then, {now} now"));
        }
        match self.inputs.iter().zip(&saved.inputs).find(|(now, then)| now.sha256 != then.sha256) {
            Some((now, _)) => Err(format!("the checkpoint is from other inputs: {} has changed", now.path)),
            None => Ok(()),
        }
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
    }

    #[test]
    fn a_checkpoint_from_before_a_key_was_added_serves_its_default_alone() {
        let identity = |text: &str| Identity::new::<Config>("job", &text.parse().unwrap(), &[], Vec::new());
        let saved = identity("old = 3").to_text();
        assert_eq!(identity("old = 3\nadded = 0").check_same_run(&saved), Ok(()));
        let refusal = identity("old = 3\nadded = 1").check_same_run(&saved).unwrap_err();
        assert!(refusal.ends_with("added was 0 and is 1"), "{refusal}");
    }
}
