//! The settings that every job has. None of them changes the answer.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{positive, within};
use crate::error::Result;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Common {
    pub checkpoint: CheckpointSettings,
    pub resources: Resources,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CheckpointSettings {
    /// 0 saves every step.
    pub interval_seconds: f64,
}

impl Default for CheckpointSettings {
    fn default() -> Self {
        Self { interval_seconds: 600.0 }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Resources {
    pub memory_per_rank_gb: Option<f64>,
    pub scratch: Option<PathBuf>,
}

impl Resources {
    pub fn memory_per_rank_bytes(&self) -> Option<u64> {
        self.memory_per_rank_gb.map(|gigabytes| (gigabytes * 1e9) as u64)
    }
}

impl Common {
    const TABLES: [&str; 2] = ["checkpoint", "resources"];

    /// Moves the common tables out of a config.
    pub(super) fn take_from(config: &mut toml::Table) -> toml::Table {
        Self::TABLES.iter().filter_map(|&name| Some((name.to_owned(), config.remove(name)?))).collect()
    }

    /// The job's own settings in the text of a config.
    pub fn strip(text: &str) -> Option<toml::Table> {
        let mut config = text.parse().ok()?;
        Self::take_from(&mut config);
        Some(config)
    }

    pub(super) fn check(&self) -> Result<()> {
        within("checkpoint.interval_seconds", self.checkpoint.interval_seconds, 0.0..=f64::INFINITY)?;
        let memory = self.resources.memory_per_rank_gb;
        memory.map_or(Ok(()), |gigabytes| positive("resources.memory_per_rank_gb", gigabytes).map(drop))
    }
}
