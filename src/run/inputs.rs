//! Finds the files that a config names, and keeps the list from which their checksums are taken.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, BufReader};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::config::{NormalsSettings, Patterns};
use crate::cluster::{Cluster, partition};
use crate::error::{Error, InFile, Result};
use crate::formats::atomic::{self, Overwrite};
use crate::formats::normals::{NormalsOptions, NormalsSet};
use crate::formats::outlines;

/// Every rank must ask for the same files in the same order. Asking is not collective.
pub struct Inputs {
    folder: PathBuf,
    files: Vec<PathBuf>,
    seen: HashSet<PathBuf>,
    outputs: Vec<Output>,
}

/// What a job writes beside its result.
struct Output {
    key: &'static str,
    path: PathBuf,
    kind: OutputKind,
}

#[derive(PartialEq)]
enum OutputKind {
    File,
    Folder,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct InputFile {
    pub path: String,
    pub sha256: String,
}

impl InputFile {
    /// The inverse of [`Self::line`], for each line.
    pub(super) fn of_listing(text: &str) -> Vec<Self> {
        let lines = text.lines().filter_map(|line| line.split_once("  "));
        lines.map(|(sha256, path)| Self { path: path.into(), sha256: sha256.into() }).collect()
    }

    /// The layout of sha256sum, so that `sha256sum --check` can verify the inputs.
    pub(super) fn line(&self) -> String {
        format!("{}  {}\n", self.sha256, self.path)
    }
}

impl Inputs {
    /// `folder` is that of the config file.
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), files: Vec::new(), seen: HashSet::new(), outputs: Vec::new() }
    }

    /// Where a path in the config points, whether or not anything is there.
    pub fn resolve(&self, path: impl AsRef<Path>) -> PathBuf {
        let (folder, rest) = self.split(path.as_ref());
        folder.join(rest)
    }

    /// The one file that the setting `key` names.
    pub fn file(&mut self, key: &str, path: impl AsRef<Path>) -> Result<PathBuf> {
        let path = self.resolve(path);
        self.add(&path).map_err(|error| error.context(key))?;
        Ok(path)
    }

    /// As `file`, for a setting that may be absent.
    pub fn optional_file(&mut self, key: &str, path: Option<impl AsRef<Path>>) -> Result<Option<PathBuf>> {
        path.map(|path| self.file(key, path)).transpose()
    }

    /// The files of a list, in its order, with each glob's files sorted. A glob must match something.
    pub fn files(&mut self, key: &str, patterns: &Patterns) -> Result<Vec<PathBuf>> {
        let mut paths = Vec::new();
        for pattern in patterns.iter() {
            paths.extend(self.expand(pattern).map_err(|error| error.context(key))?);
        }
        paths.iter().try_for_each(|path| self.add(path)).map_err(|error| error.context(key))?;
        Ok(paths)
    }

    /// Opens the normal equations of `[input]`, whose matrices stay in their files.
    pub fn normals(&mut self, settings: &NormalsSettings) -> Result<NormalsSet> {
        let options = NormalsOptions {
            max_degree: Some(settings.max_degree),
            cut: settings.cut,
            apriori: self.optional_file("input.apriori", settings.apriori)?,
            spans: self.optional_file("input.spans", settings.spans)?,
            period: Some(settings.period),
            ordering: settings.ordering,
            constants: settings.constants,
        };
        let paths = self.files("input.normals", settings.files)?;
        let set = NormalsSet::open(&paths, &options).map_err(|error| error.context("input.normals"))?;
        set.files().iter().try_for_each(|path| self.add(path))?;
        Ok(set)
    }

    /// Adds a file that the config does not name itself, such as the companion of one that it does.
    pub fn add(&mut self, path: &Path) -> Result<()> {
        let cannot_read = |cause: io::Error| Error::in_file(path, format!("cannot be read: {cause}"));
        // Looked at before opening, since opening a pipe without a writer blocks.
        if !fs::metadata(path).map_err(cannot_read)?.is_file() {
            return Err(Error::in_file(path, "is a folder, pipe or device where a file is expected"));
        }
        File::open(path).map_err(cannot_read)?;
        if self.seen.insert(path.into()) {
            self.files.push(path.into());
            if path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("shp")) {
                outlines::files(path).iter().skip(1).try_for_each(|companion| self.add(companion))?;
            }
        }
        Ok(())
    }

    /// A further file that the job writes. Like the result it is tried at the start, and needs `--force`.
    pub fn output_file(&mut self, key: &'static str, path: Option<&Path>) -> Option<PathBuf> {
        self.output(key, path?, OutputKind::File)
    }

    /// As `output_file`, for a folder that the job makes and fills. An empty one needs no `--force`.
    pub fn output_folder(&mut self, key: &'static str, path: Option<&Path>) -> Option<PathBuf> {
        self.output(key, path?, OutputKind::Folder)
    }

    fn output(&mut self, key: &'static str, path: &Path, kind: OutputKind) -> Option<PathBuf> {
        self.outputs.push(Output { key, path: self.resolve(path), kind });
        Some(self.resolve(path))
    }

    pub(super) fn check_outputs(&self, result: &Path, overwrite: Overwrite) -> Result<()> {
        let check = |Output { path, kind, .. }: &Output| {
            let refuse = |reason| Err(Error::in_file(path, reason));
            if self.contains(path) || std::path::absolute(path).ok() == std::path::absolute(result).ok() {
                refuse("is also an input or the result; choose another name")
            } else if *kind == OutputKind::File {
                atomic::check_writable(path, overwrite)
            } else if !path.exists() {
                atomic::check_writable(path.components().as_path(), overwrite)
            } else if fs::read_dir(path).in_file(path)?.next().is_some() && overwrite == Overwrite::Refused {
                refuse("the folder is not empty; pass --force to overwrite files in it")
            } else {
                tempfile::tempfile_in(path).map(drop).in_file(path)
            }
        };
        self.outputs.iter().try_for_each(|output| check(output).map_err(|error| error.context(output.key)))
    }

    pub(super) fn count(&self) -> usize {
        self.files.len()
    }

    /// Whether `path` is one of the inputs, under any name.
    pub fn contains(&self, path: &Path) -> bool {
        self.files.iter().any(|file| is_same_file(path, file))
    }

    /// The `inputs` attribute of a file that a tool writes alone.
    pub fn listing(&self) -> Result<String> {
        Ok(self.checksums(&Cluster::solo())?.iter().map(InputFile::line).collect())
    }

    /// Collective: the ranks share the reading.
    pub(super) fn checksums(&self, cluster: &Cluster) -> Result<Vec<InputFile>> {
        let size = |path: &PathBuf| fs::metadata(path).map_or(0, |found| found.len());
        let own_sizes: Vec<u64> = self.files.iter().map(size).collect();
        let sizes = cluster.broadcast_record(Some(own_sizes.clone()));
        if cluster.any(sizes != own_sizes) {
            return Err(Error::input(
                "the nodes see different input files; put them on a shared file system",
            ));
        }
        let costs: Vec<f64> = sizes.into_iter().map(|size| size as f64).collect();
        let share = partition::by_cost(&costs, cluster.size()).swap_remove(cluster.rank());
        let own: Result<Vec<InputFile>> = self.files[share]
            .par_iter()
            .map(|path| cluster.stop_request().check().and_then(|()| checksum(path)))
            .collect();
        Ok(cluster.all_gather_records(&cluster.agree(own)?).concat())
    }

    /// The folder that a path starts from, and the rest of it.
    fn split<'p>(&self, path: &'p Path) -> (PathBuf, &'p Path) {
        match (path.strip_prefix("~"), std::env::var_os("HOME")) {
            (Ok(rest), Some(home)) => (home.into(), rest),
            _ => (self.folder.clone(), path),
        }
    }

    fn expand(&self, pattern: &str) -> Result<Vec<PathBuf>> {
        let literal = self.resolve(pattern);
        if literal.is_file() || !pattern.contains(['*', '?', '[']) {
            return Ok(vec![literal]);
        }
        // The folder's own name may hold characters that mean something in a glob.
        let (folder, rest) = self.split(Path::new(pattern));
        let escaped = Path::new(&glob::Pattern::escape(&folder.to_string_lossy())).join(rest);
        let matches = glob::glob(&escaped.to_string_lossy())
            .map_err(|cause| Error::input(format!("\"{pattern}\" is not a valid glob: {}", cause.msg)))?;
        let mut paths = matches.collect::<Result<Vec<_>, _>>().map_err(Error::input)?;
        paths.retain(|path| !path.is_dir() && (is_hidden(rest) || !is_hidden(path)));
        paths.sort();
        if paths.is_empty() {
            let is_elsewhere = rest.is_relative() && !self.folder.as_os_str().is_empty();
            let hint = if is_elsewhere { " (paths are relative to the config file)" } else { "" };
            return Err(Error::input(format!("no file matches {}{hint}", literal.display())));
        }
        Ok(paths)
    }
}

pub(super) fn is_same_file(first: &Path, second: &Path) -> bool {
    let inode = |path: &Path| fs::metadata(path).ok().map(|found| (found.dev(), found.ino()));
    inode(first).is_some_and(|first| Some(first) == inode(second))
}

fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

fn checksum(path: &Path) -> Result<InputFile> {
    let mut hasher = Sha256::new();
    let file = File::open(path).in_file(path)?;
    io::copy(&mut BufReader::with_capacity(1 << 18, file), &mut hasher).in_file(path)?;
    Ok(InputFile { path: path.display().to_string(), sha256: format!("{:x}", hasher.finalize()) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_keep_their_order_and_globs_are_sorted() {
        let folder = tempfile::Builder::new().prefix("données [1] *").tempdir().unwrap();
        for name in ["b.gfc", "a.gfc", "._a.gfc", "z[1].txt"] {
            fs::write(folder.path().join(name), "abc").unwrap();
        }
        let mut inputs = Inputs::new(folder.path());
        let found = inputs.files("input.fields", &Patterns::from(["z[1].txt", "*.gfc"])).unwrap();
        assert_eq!(found, ["z[1].txt", "a.gfc", "b.gfc"].map(|name| folder.path().join(name)));
        // The digest of "abc" in FIPS 180-2.
        assert!(inputs.checksums(&Cluster::solo()).unwrap()[2].sha256.starts_with("ba7816bf8f01cfea"));
        for (pattern, reason) in
            [("*.nc", "no file matches"), ("c.gfc", "cannot be read"), ("a[", "valid glob")]
        {
            let error = inputs.files("input.fields", &Patterns::from([pattern])).unwrap_err();
            assert!(error.message.starts_with("input.fields: ") && error.message.contains(reason), "{error}");
        }
    }
}
