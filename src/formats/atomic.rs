//! Files appear whole or not at all: each is written under a hidden name, synced and renamed.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::error::{Error, InFile, Result};

const SUFFIX: &str = ".partial";
const RANDOM_LETTERS: usize = 6;
/// The disk is set to work whenever this much more has been written.
const WRITEBACK_BYTES: usize = 16 << 20;

/// A file that is being written. Dropping it before `commit` removes it.
pub struct PendingFile {
    temporary: TempPath,
    destination: PathBuf,
    writeback: Writeback,
}

/// Lets the disk work beside the writer of a large file, so that the final sync has little to wait for.
#[derive(Default)]
pub struct Writeback {
    waiting_bytes: usize,
}

impl Writeback {
    pub fn note_written(&mut self, path: &Path, bytes: usize) {
        self.waiting_bytes += bytes;
        if self.waiting_bytes >= WRITEBACK_BYTES {
            self.waiting_bytes = 0;
            #[cfg(target_os = "linux")]
            if let Ok(file) = File::open(path) {
                use std::os::fd::AsRawFd;
                // SAFETY: the descriptor is open, and no memory is passed. The final sync reports any failure.
                unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
            }
        }
    }
}

impl PendingFile {
    pub fn new(destination: &Path) -> Result<Self> {
        // Renaming would replace a link, and not the file that it points to.
        let target = if destination.is_symlink() { fs::canonicalize(destination).ok() } else { None };
        let destination = target.unwrap_or_else(|| destination.to_owned());
        if destination.file_name().is_none()
            || destination.as_os_str().as_bytes().ends_with(b"/")
            || fs::metadata(&destination).is_ok_and(|found| !found.is_file())
        {
            return Err(Error::in_file(&destination, "the output must be an ordinary file"));
        }
        let file = tempfile::Builder::new()
            .prefix(&hidden_prefix(&destination))
            .rand_bytes(RANDOM_LETTERS)
            .suffix(SUFFIX)
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder_of(&destination))
            .map_err(|cause| {
                let folder = folder_of(&destination).display();
                Error::in_file(&destination, format!("cannot write in the folder {folder}: {}", cause.kind()))
            })?;
        Ok(Self { temporary: file.into_temp_path(), destination, writeback: Writeback::default() })
    }

    /// The temporary path to write to, until `commit` gives the file its name.
    pub fn path(&self) -> &Path {
        &self.temporary
    }

    /// The error for a library's failure to write. HDF5 and netCDF do not say that a disk is full.
    pub fn failure(&self, cause: impl std::fmt::Display) -> Error {
        use std::io::Write;
        let probe = File::options().append(true).open(self.path()).and_then(|mut file| {
            file.write_all(&[0; 1 << 17])?;
            file.sync_all()
        });
        match probe {
            Err(reason) => Error::writing(&self.destination, reason),
            Ok(()) => Error::writing(&self.destination, cause),
        }
    }

    /// See [`Writeback`].
    pub fn note_written(&mut self, bytes: usize) {
        self.writeback.note_written(&self.temporary, bytes);
    }

    /// Waits until the bytes are on the disk, where a full network file system first reports it.
    pub fn sync(&self) -> Result<()> {
        File::open(self.path()).and_then(|file| file.sync_all()).writing(&self.destination)
    }

    /// Gives the file, which must be closed, its name.
    pub fn commit(self) -> Result<()> {
        self.sync()?;
        self.temporary.persist(&self.destination).writing(&self.destination)?;
        // Some file systems cannot sync a folder; the file is complete either way.
        let _ = File::open(folder_of(&self.destination)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    let pending = PendingFile::new(path)?;
    fs::write(pending.path(), contents).writing(path)?;
    pending.commit()
}

/// Whether an output may replace a file that exists.
#[derive(Clone, Copy, PartialEq)]
pub enum Overwrite {
    Allowed,
    Refused,
}

impl From<bool> for Overwrite {
    /// Reads a flag such as `--force`.
    fn from(force: bool) -> Self {
        if force { Self::Allowed } else { Self::Refused }
    }
}

/// Checks that `path` can be written, so that a run fails before its work and not after it.
pub fn check_writable(path: &Path, overwrite: Overwrite) -> Result<()> {
    PendingFile::new(path)?;
    if path.exists() && overwrite == Overwrite::Refused {
        return Err(Error::in_file(path, "the file exists; pass --force to overwrite it"));
    }
    Ok(())
}

/// Removes what killed runs left while writing `destination`.
pub fn remove_leftovers(destination: &Path) {
    let destination = resolved(destination);
    remove_leftovers_in(folder_of(&destination), &[destination.file_name().unwrap_or_default()]);
}

/// The same for many files of one folder.
pub fn remove_leftovers_in(folder: &Path, names: &[impl AsRef<OsStr>]) {
    let names: HashSet<&[u8]> = names.iter().map(|name| name.as_ref().as_bytes()).collect();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let middle = name.as_bytes().strip_prefix(b".").and_then(|rest| rest.strip_suffix(SUFFIX.as_bytes()));
        let stem = middle
            .and_then(|middle| middle[..middle.len().saturating_sub(RANDOM_LETTERS)].strip_suffix(b"."));
        if stem.is_some_and(|stem| names.contains(stem)) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

/// One spelling for all the paths of a file that need not exist yet.
pub fn resolved(path: &Path) -> PathBuf {
    let in_folder = || Some(fs::canonicalize(folder_of(path)).ok()?.join(path.file_name()?));
    fs::canonicalize(path).ok().or_else(in_folder).unwrap_or_else(|| path.into())
}

/// `.NAME.ending` in the folder of `path`.
pub fn hidden_beside(path: &Path, ending: &str) -> PathBuf {
    with_suffix(&folder_of(path).join(hidden_prefix(path)), ending)
}

/// `path` with more letters at the end of its name.
pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn hidden_prefix(destination: &Path) -> OsString {
    let mut prefix = OsString::from(".");
    prefix.push(destination.file_name().unwrap_or_default());
    prefix.push(".");
    prefix
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_abandoned_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("result");
        write(&path, "old").unwrap();
        let abandoned = PendingFile::new(&path).unwrap();
        fs::write(abandoned.path(), "half").unwrap();
        drop(abandoned);
        std::mem::forget(PendingFile::new(&path).unwrap());
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
        remove_leftovers(&path);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    }

    #[test]
    fn links_are_followed_and_folders_refused() {
        let folder = tempfile::tempdir().unwrap();
        let (link, target) = (folder.path().join("link"), folder.path().join("target"));
        write(&target, "old").unwrap();
        std::os::unix::fs::symlink(&target, &link).unwrap();
        assert!(check_writable(&link, Overwrite::Refused).unwrap_err().message.contains("--force"));
        write(&link, "new").unwrap();
        assert_eq!(fs::read_to_string(&target).unwrap(), "new");
        assert!(
            check_writable(folder.path(), Overwrite::Allowed).unwrap_err().message.contains("ordinary file")
        );
        assert_eq!(
            check_writable(&folder.path().join("no/such"), Overwrite::Allowed).unwrap_err().exit_code(),
            2
        );
    }
}
