//! The folder for further files that a run's checkpoints rely on.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::formats::atomic;

const ENDING: &str = ".checkpoint.files";

/// A checkpoint holds this, so that the folder is found after `resources.scratch` has changed.
#[derive(Clone, Serialize, Deserialize)]
pub struct KeptPlace {
    output: String,
    folder: String,
}

impl KeptPlace {
    pub fn new(output: &Path, folder: &Path) -> Self {
        let [output, folder] =
            [output, folder].map(|path| atomic::resolved(path).to_string_lossy().into_owned());
        Self { output, folder }
    }

    pub fn folder(&self) -> &Path {
        Path::new(&self.folder)
    }

    /// A copy of a run's checkpoints in another place must leave the original's files alone.
    pub fn is_of(&self, output: &Path) -> bool {
        Path::new(&self.output) == atomic::resolved(output) && self.folder.ends_with(ENDING)
    }
}

/// The folder of a new run.
pub fn new_folder(output: &Path, scratch: &Path) -> PathBuf {
    match atomic::resolved(scratch) == atomic::resolved(atomic::folder_of(output)) {
        true => atomic::with_suffix(output, ENDING),
        false => marked(&atomic::resolved(output), output, scratch),
    }
}

/// The folder that an earlier run on `output` left, if one is there.
pub fn find(output: &Path, scratch: &Path, recorded: Option<&KeptPlace>) -> Option<PathBuf> {
    let recorded = recorded.filter(|place| place.is_of(output)).map(|place| place.folder().into());
    // Version 0.1.0 recorded nothing, and marked the folder with the output's path as it was spelt.
    let as_spelt = std::path::absolute(output).ok().map(|spelt| marked(&spelt, output, scratch));
    let others = [Some(new_folder(output, scratch)), as_spelt, Some(atomic::with_suffix(output, ENDING))];
    [recorded].into_iter().chain(others).flatten().find(|folder: &PathBuf| folder.is_dir())
}

/// Results of one name, in different folders, may share a scratch.
fn marked(spelling: &Path, output: &Path, scratch: &Path) -> PathBuf {
    let mark = crc32fast::hash(spelling.as_os_str().as_encoded_bytes());
    atomic::with_suffix(
        &scratch.join(output.file_name().unwrap_or_default()),
        &format!(".{mark:08x}{ENDING}"),
    )
}
