//! Checkpoints: HDF5 files of flat arrays, with a step and the identity of their run.
//!
//! The user block, which HDF5 leaves to its owner, holds a seal: three lines of text with the format
//! version and the CRC-32 of everything after the block. The seal is checked before HDF5 sees the
//! file, since damaged metadata can crash that library.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::atomic::PendingFile;
use super::hdf5_file;
use super::version::{self, FORMAT_VERSION};
use crate::error::{Error, InFile, Result};

const SEAL_BYTES: u64 = 512;
const SIGNATURE: &str = "geomass checkpoint\n";
const IDENTITY: &str = "identity";

/// A checkpoint that is open for reading.
pub struct Checkpoint {
    file: hdf5::File,
    path: PathBuf,
    step: usize,
}

impl Checkpoint {
    /// Whether a file that starts with these bytes is a checkpoint.
    pub fn is_start(bytes: &[u8]) -> bool {
        bytes.starts_with(SIGNATURE.as_bytes())
    }

    /// Whether the file is whole. A newer format is an error, not damage.
    pub fn is_intact(path: &Path) -> Result<bool> {
        let mut seal = [0; SEAL_BYTES as usize];
        let mut file = File::open(path).in_file(path)?;
        if file.read_exact(&mut seal).is_err() || !Self::is_start(&seal) {
            return Ok(false);
        }
        let seal = String::from_utf8_lossy(&seal);
        let field =
            |name: &str| seal.lines().find_map(|line| line.strip_prefix(name)?.trim().parse::<u32>().ok());
        let (Some(found), Some(expected)) = (field("format_version"), field("crc32")) else {
            return Ok(false);
        };
        version::check(path, found)?;
        Ok(checksum(&file).is_ok_and(|found| found == expected))
    }

    /// Opens a file that `is_intact`.
    pub fn open(path: &Path) -> Result<Self> {
        let file = hdf5::File::open(path).in_file(path)?;
        let step = file.attr("step").and_then(|step| step.read_scalar::<u64>()).in_file(path)?;
        Ok(Self { file, path: path.into(), step: step as usize })
    }

    pub fn step(&self) -> usize {
        self.step
    }

    /// The text by which a run knows its own checkpoints.
    pub fn identity(&self) -> Result<String> {
        self.read_text(&self.file.dataset(IDENTITY).in_file(&self.path)?)
    }

    pub fn text(&self, name: &str) -> Result<String> {
        self.read_text(&self.array(name)?)
    }

    fn read_text(&self, bytes: &hdf5::Dataset) -> Result<String> {
        String::from_utf8(bytes.read_raw::<u8>().in_file(&self.path)?).in_file(&self.path)
    }

    pub fn read_all(&self, name: &str) -> Result<Vec<f64>> {
        self.read(name, 0..self.array(name)?.size())
    }

    /// A range of the array, as the ranks that wrote it laid their parts end to end.
    pub fn read(&self, name: &str, range: Range<usize>) -> Result<Vec<f64>> {
        let array = self.array(name)?;
        if range.is_empty() {
            return Ok(Vec::new());
        }
        if range.end > array.size() {
            let message = format!("{name} has {} values, but this run needs {}", array.size(), range.end);
            return Err(Error::in_file(&self.path, message));
        }
        Ok(array.read_slice_1d::<f64, _>(range).in_file(&self.path)?.into_raw_vec_and_offset().0)
    }

    fn array(&self, name: &str) -> Result<hdf5::Dataset> {
        let missing = |_| Error::in_file(&self.path, format!("the checkpoint has no array {name}"));
        self.file.dataset(&format!("state/{name}")).map_err(missing)
    }
}

pub struct CheckpointWriter {
    file: hdf5::File,
    pending: PendingFile,
}

impl CheckpointWriter {
    pub fn create(path: &Path, step: usize, identity: &str) -> Result<Self> {
        let pending = PendingFile::new(path).map_err(Error::other)?;
        let create = || -> hdf5::Result<hdf5::File> {
            let file = hdf5_file::unbuffered()
                .with_fcpl(|list| list.userblock(SEAL_BYTES))
                .create(pending.path())?;
            file.new_attr::<i32>().create("format_version")?.write_scalar(&FORMAT_VERSION)?;
            file.new_attr::<u64>().create("step")?.write_scalar(&(step as u64))?;
            file.new_dataset_builder().with_data(identity.as_bytes()).create(IDENTITY)?;
            file.create_group("state")?;
            Ok(file)
        };
        Ok(Self { file: create().map_err(|cause| pending.failure(cause))?, pending })
    }

    pub fn define(&self, name: &str, length: usize) -> Result<()> {
        let array = self.file.new_dataset::<f64>().shape(length).create(format!("state/{name}").as_str());
        array.map(drop).map_err(|cause| self.pending.failure(cause))
    }

    pub fn write(&self, name: &str, offset: usize, values: &[f64]) -> Result<()> {
        if values.is_empty() {
            return Ok(());
        }
        let array = self.file.dataset(&format!("state/{name}"));
        let written = array.and_then(|array| array.write_slice(values, offset..offset + values.len()));
        written.map_err(|cause| self.pending.failure(cause))
    }

    pub fn write_text(&self, name: &str, text: &str) -> Result<()> {
        let bytes = self.file.new_dataset_builder().with_data(text.as_bytes());
        bytes.create(format!("state/{name}").as_str()).map(drop).map_err(|cause| self.pending.failure(cause))
    }

    /// Closes and seals the file. It is then safe on the disk, and only lacks its name.
    pub fn seal(self) -> Result<PendingFile> {
        let Self { file, pending } = self;
        file.flush().and_then(|()| file.close()).map_err(|cause| pending.failure(cause))?;
        let write_seal = |file: File| {
            let seal = format!("{SIGNATURE}format_version {FORMAT_VERSION}\ncrc32 {}\n", checksum(&file)?);
            file.write_all_at(seal.as_bytes(), 0)
        };
        let file = File::options().read(true).write(true).open(pending.path());
        file.and_then(write_seal).map_err(|cause| pending.failure(cause))?;
        pending.sync()?;
        Ok(pending)
    }
}

fn checksum(mut file: &File) -> std::io::Result<u32> {
    file.seek(SeekFrom::Start(SEAL_BYTES))?;
    let mut reader = BufReader::with_capacity(1 << 20, file);
    let mut hasher = crc32fast::Hasher::new();
    loop {
        let bytes = reader.fill_buf()?;
        if bytes.is_empty() {
            return Ok(hasher.finalize());
        }
        hasher.update(bytes);
        let length = bytes.len();
        reader.consume(length);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_changed_byte_or_cut_breaks_the_seal() -> Result<()> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("checkpoint");
        let writer = CheckpointWriter::create(&path, 7, "run")?;
        writer.define("x", 4)?;
        writer.write("x", 0, &[1.0, 2.0])?;
        writer.write("x", 2, &[3.0, 4.0])?;
        writer.seal()?.commit()?;
        assert!(Checkpoint::is_intact(&path)?);
        let checkpoint = Checkpoint::open(&path)?;
        assert_eq!((checkpoint.step(), checkpoint.identity()?), (7, "run".into()));
        assert_eq!(checkpoint.read("x", 1..3)?, [2.0, 3.0]);
        assert!(checkpoint.read("x", 1..5).is_err() && checkpoint.read_all("y").is_err());
        drop(checkpoint);

        let whole = std::fs::read(&path).unwrap();
        for place in (SEAL_BYTES as usize..whole.len()).step_by(97).chain([0, 40]) {
            let mut changed = whole.clone();
            changed[place] ^= 0x41;
            for damaged in [&changed[..], &whole[..place]] {
                std::fs::write(&path, damaged).unwrap();
                assert!(!Checkpoint::is_intact(&path)?, "damage at byte {place}");
            }
        }
        Ok(())
    }
}
