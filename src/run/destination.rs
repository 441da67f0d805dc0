//! What a job must know of its run in order to keep finished parts beside its result.

use std::path::PathBuf;

use super::identity::Identity;

pub struct Destination {
    pub result: PathBuf,
    /// Whether parts that an earlier run of the same identity finished may be kept.
    pub resume: bool,
    /// Whether other parts may be overwritten.
    pub force: bool,
    pub identity: Identity,
}
