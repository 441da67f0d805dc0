//! What `scripts/record-release` has kept of a release.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::PathBuf;

use serde::Deserialize;

use crate::support::{Workspace, repository};

#[derive(Deserialize)]
pub struct Release {
    /// Command lines of one option each, which lack nothing but their positional arguments.
    pub options: Vec<String>,
    /// `KEY=VALUE` for each config key, by job.
    pub settings: BTreeMap<String, Vec<String>>,
    pub commands: Vec<Command>,
    pub checkpoints: Vec<StoppedRun>,
    #[serde(skip)]
    folder: PathBuf,
}

#[derive(Deserialize)]
pub struct Command {
    pub line: String,
    /// The paths to the JSON keys that it printed, or the columns of its CSV.
    pub names: BTreeSet<String>,
}

/// A run of `JOB.toml` that was to write `FOLDER/job.nc`. The result of the unbroken run is `JOB.nc`.
#[derive(Deserialize)]
pub struct StoppedRun {
    pub job: String,
    pub folder: String,
    pub step: u64,
}

impl Release {
    pub fn all() -> Vec<Self> {
        let read = |folder: PathBuf| {
            let text = fs::read_to_string(folder.join("interface.json")).unwrap();
            Self { folder, ..serde_json::from_str(&text).unwrap() }
        };
        let folders = fs::read_dir(repository("tests/fixtures/releases")).unwrap();
        let all: Vec<Self> = folders.map(|entry| read(entry.unwrap().path())).collect();
        assert!(!all.is_empty());
        all
    }

    /// A fresh copy of its configs, results and checkpoints.
    pub fn files(&self) -> Workspace {
        let (workspace, archive) = (Workspace::new(), File::open(self.folder.join("files.zip")).unwrap());
        zip::ZipArchive::new(archive).unwrap().extract(workspace.root()).unwrap();
        workspace
    }
}
