//! What a reader takes for granted because the file does not say it.

use std::path::Path;

/// The target of the log's events that state an assumption.
pub const TARGET: &str = "geomass::assumption";

/// `what` completes "assumed that ...". It holds nothing that differs between the files of one series, such as a
/// date, so that the log can say it once for them all.
pub fn assumed(path: &Path, what: impl std::fmt::Display) {
    tracing::info!(target: TARGET, "{}: assumed that {what}", path.display());
}
