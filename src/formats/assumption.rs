//! What a reader takes for granted because the file does not say it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The target of the log's events that state an assumption.
pub const TARGET: &str = "geomass::assumption";
/// What stands between the file and the assumption in such an event's message.
const LINK: &str = ": assumed that ";

/// `what` completes "assumed that ...". It holds nothing that differs between the files of one series, such as a
/// date, so that the log can say it once for them all.
pub fn assumed(path: &Path, what: impl std::fmt::Display) {
    tracing::info!(target: TARGET, "{}{LINK}{what}", path.display());
}

/// Each assumption with the files of which it was made. Both are sorted, so the order of reading leaves no trace.
#[derive(Default)]
pub struct Assumptions(BTreeMap<String, BTreeSet<String>>);

impl Assumptions {
    /// Takes the message of an event from [`assumed`], and tells whether the assumption is new.
    pub fn note(&mut self, message: &str) -> bool {
        let (file, what) = message.split_once(LINK).unwrap_or(("", message));
        let files = self.0.entry(what.into()).or_default();
        files.insert(file.into()) && files.len() == 1
    }

    /// Every assumption with each of its files.
    pub fn by_file(&self) -> Vec<(String, String)> {
        self.0
            .iter()
            .flat_map(|(what, files)| files.iter().map(|file| (file.clone(), what.clone())))
            .collect()
    }

    /// One line for each assumption, which names its first file and counts the others.
    pub fn lines(&self) -> Vec<String> {
        let line = |(what, files): (&String, &BTreeSet<String>)| {
            let first = files.first().map_or("", String::as_str);
            let others = match files.len() {
                0 | 1 => String::new(),
                2 => " and 1 more file".to_owned(),
                count => format!(" and {} more files", count - 1),
            };
            format!("{first}{others}{LINK}{what}").replace(char::is_control, " ")
        };
        self.0.iter().map(line).collect()
    }

    /// The assumptions without their files.
    pub fn statements(self) -> Vec<String> {
        self.0.into_keys().collect()
    }
}
