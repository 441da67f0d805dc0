//! The start of a file, by which its format is recognised.

use std::path::Path;

pub(super) struct Probe<'a> {
    pub path: &'a Path,
    /// The first bytes, unpacked; empty for a folder or an archive of several files.
    pub start: Vec<u8>,
    /// The first 64 KiB as text; empty if the file is not text.
    pub head: String,
}
