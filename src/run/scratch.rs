//! Records of one length, held in memory as far as a budget allows, and otherwise in a scratch file.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use super::lock::lock;
use crate::error::{Error, InFile, Result};
use crate::linalg::memory;

const CHECKSUM_BYTES: usize = size_of::<u32>();

/// Where the records go that do not fit in memory.
#[derive(Clone, Debug)]
pub enum ScratchFile {
    /// A file without a name in this folder, which disappears however the run ends.
    Temporary(PathBuf),
    /// This file, which a checkpoint may rely on, so each record follows its CRC-32. What the file holds
    /// already stays readable.
    Kept(PathBuf),
}

/// How many records a store may hold in memory, and where the others go.
#[derive(Clone, Debug)]
pub struct ScratchBudget {
    pub records_in_memory: usize,
    pub file: ScratchFile,
}

impl ScratchBudget {
    pub fn unlimited() -> Self {
        Self { records_in_memory: usize::MAX, file: ScratchFile::Temporary(PathBuf::new()) }
    }
}

/// Threads may work on different records at once. The first records to be written get the memory.
pub struct ScratchStore<T> {
    record_length: usize,
    budget: ScratchBudget,
    held: Mutex<BTreeMap<usize, Arc<RwLock<Held<T>>>>>,
    /// Opened when it is first needed.
    file: OnceLock<Result<File>>,
    /// One for each thread that has streamed a record.
    buffers: Mutex<Vec<Vec<T>>>,
}

#[derive(Default)]
struct Held<T> {
    values: Vec<T>,
    is_on_disk: bool,
}

impl<T: Pod + Default> ScratchStore<T> {
    pub fn new(record_length: usize, budget: ScratchBudget) -> Self {
        Self {
            record_length,
            budget,
            held: Mutex::default(),
            file: OnceLock::new(),
            buffers: Mutex::default(),
        }
    }

    /// Has the system supply the pages of a record now, if it will be held in memory.
    pub fn claim_memory(&self, index: usize) {
        if let Some(held) = self.hold(index) {
            held.write().unwrap_or_else(PoisonError::into_inner).values =
                memory::claimed_zeros(self.record_length);
        }
    }

    /// Lets `fill` overwrite every value of a record.
    pub fn write<R>(&self, index: usize, fill: impl FnOnce(&mut [T]) -> Result<R>) -> Result<R> {
        let Some(held) = self.hold(index) else {
            return self.with_buffer(|buffer| {
                let outcome = fill(buffer)?;
                self.write_to_file(index, buffer).map(|()| outcome)
            });
        };
        let mut held = held.write().unwrap_or_else(PoisonError::into_inner);
        if held.values.is_empty() {
            held.values = memory::zeros(self.record_length);
        }
        held.is_on_disk = false;
        fill(&mut held.values)
    }

    pub fn read<R>(&self, index: usize, visit: impl FnOnce(&[T]) -> R) -> Result<R> {
        let held = lock(&self.held).get(&index).cloned();
        match held {
            Some(held) => Ok(visit(&held.read().unwrap_or_else(PoisonError::into_inner).values)),
            None => self.with_buffer(|buffer| self.read_from_file(index, buffer).map(|()| visit(buffer))),
        }
    }

    /// As `write`, for values that exist already: they go to the file without passing through a buffer.
    pub fn copy_in(&self, index: usize, values: &[T]) -> Result<()> {
        assert_eq!(values.len(), self.record_length);
        if self.hold(index).is_none() {
            return self.write_to_file(index, values);
        }
        self.write(index, |record| {
            record.copy_from_slice(values);
            Ok(())
        })
    }

    /// As `read`, into the caller's own buffer.
    pub fn copy_out(&self, index: usize, values: &mut [T]) -> Result<()> {
        if !lock(&self.held).contains_key(&index) {
            return self.read_from_file(index, values);
        }
        self.read(index, |record| values.copy_from_slice(record))
    }

    /// Frees the memory of a record that will not be read again.
    pub fn release(&self, index: usize) {
        lock(&self.held).remove(&index);
    }

    /// Makes sure that every record not yet released would outlive this process.
    pub fn flush(&self) -> Result<()> {
        for (&index, held) in lock(&self.held).iter() {
            let mut held = held.write().unwrap_or_else(PoisonError::into_inner);
            if !held.is_on_disk {
                self.write_to_file(index, &held.values)?;
                held.is_on_disk = true;
            }
        }
        self.file.get().map_or(Ok(()), |_| self.file()?.sync_data().writing(self.path()))
    }

    /// The place of a record in memory, if it has one or the budget allows another.
    fn hold(&self, index: usize) -> Option<Arc<RwLock<Held<T>>>> {
        let mut held = lock(&self.held);
        let fits = held.len() < self.budget.records_in_memory || held.contains_key(&index);
        fits.then(|| held.entry(index).or_default().clone())
    }

    fn with_buffer<R>(&self, task: impl FnOnce(&mut [T]) -> R) -> R {
        let spare = lock(&self.buffers).pop();
        let mut buffer = spare.unwrap_or_else(|| memory::zeros(self.record_length));
        let outcome = task(&mut buffer);
        lock(&self.buffers).push(buffer);
        outcome
    }

    fn write_to_file(&self, index: usize, record: &[T]) -> Result<()> {
        let (file, offset) = (self.file()?, self.offset(index));
        file.write_all_at(&self.checksum(index, record), offset)
            .and_then(|()| file.write_all_at(cast_slice(record), offset + CHECKSUM_BYTES as u64))
            .writing(self.path())
    }

    fn read_from_file(&self, index: usize, record: &mut [T]) -> Result<()> {
        let (file, offset, mut stored) = (self.file()?, self.offset(index), [0; CHECKSUM_BYTES]);
        let read = file
            .read_exact_at(&mut stored, offset)
            .and_then(|()| file.read_exact_at(cast_slice_mut(record), offset + CHECKSUM_BYTES as u64));
        let fault = match read {
            Ok(()) if stored == self.checksum(index, record) => return Ok(()),
            Ok(()) => "wrong checksum".to_string(),
            Err(cause) => cause.to_string(),
        };
        Err(match &self.budget.file {
            ScratchFile::Temporary(folder) => {
                Error::other(format!("cannot read back from {}: {fault}", folder.display()))
            }
            ScratchFile::Kept(path) => Error::in_file(
                path,
                format!("record {index} is damaged ({fault}): run again without --resume"),
            ),
        })
    }

    /// Temporary records are read in every iteration and never outlive their process, so they are not summed.
    fn checksum(&self, index: usize, record: &[T]) -> [u8; CHECKSUM_BYTES] {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&(index as u64).to_le_bytes());
        if matches!(self.budget.file, ScratchFile::Kept(_)) {
            hasher.update(cast_slice(record));
        }
        hasher.finalize().to_le_bytes()
    }

    /// Records that are held in memory leave holes in the file, which take no room on the disk.
    fn offset(&self, index: usize) -> u64 {
        index as u64 * (CHECKSUM_BYTES + size_of::<T>() * self.record_length) as u64
    }

    fn path(&self) -> &PathBuf {
        let (ScratchFile::Temporary(path) | ScratchFile::Kept(path)) = &self.budget.file;
        path
    }

    fn file(&self) -> Result<&File> {
        let open = || match &self.budget.file {
            ScratchFile::Temporary(folder) => tempfile::tempfile_in(folder),
            ScratchFile::Kept(path) => {
                File::options().read(true).write(true).create(true).truncate(false).open(path)
            }
        };
        self.file.get_or_init(|| open().writing(self.path())).as_ref().map_err(Error::clone)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(records_in_memory: usize, file: ScratchFile) -> ScratchStore<f64> {
        let store = ScratchStore::new(2, ScratchBudget { records_in_memory, file });
        for index in 0..5 {
            let fill = |record: &mut [f64]| {
                record.copy_from_slice(&[index as f64, 7.0]);
                Ok(())
            };
            store.write(index, fill).unwrap();
        }
        store
    }

    fn assert_whole(store: &ScratchStore<f64>) {
        (0..5).for_each(|index| assert_eq!(store.read(index, <[f64]>::to_vec).unwrap(), [index as f64, 7.0]));
    }

    #[test]
    fn records_beyond_the_budget_stream_from_a_file_without_a_name() {
        let folder = tempfile::tempdir().unwrap();
        let store = filled(2, ScratchFile::Temporary(folder.path().into()));
        assert_whole(&store);
        assert_eq!((lock(&store.held).len(), folder.path().read_dir().unwrap().count()), (2, 0));
    }

    /// Checkpoints of earlier releases rely on these bytes.
    #[test]
    fn a_kept_record_follows_the_checksum_of_its_index_and_its_values() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("records");
        let store = ScratchStore::new(
            1,
            ScratchBudget { records_in_memory: 0, file: ScratchFile::Kept(path.clone()) },
        );
        store.copy_in(1, &[7.0]).unwrap();
        let value = 7f64.to_ne_bytes();
        let checksum = crc32fast::hash(&[1u64.to_le_bytes(), value].concat()).to_le_bytes();
        assert_eq!(std::fs::read(path).unwrap(), [&[0; 12][..], &checksum, &value].concat());
    }

    #[test]
    fn kept_records_outlive_the_store_once_flushed_and_damage_is_noticed() {
        let folder = tempfile::tempdir().unwrap();
        let file = ScratchFile::Kept(folder.path().join("records"));
        let store = filled(2, file.clone());
        let reopened = ScratchStore::<f64>::new(2, ScratchBudget { records_in_memory: 0, file });
        assert!(reopened.read(0, |_| ()).unwrap_err().message.contains("wrong checksum"));
        store.flush().unwrap();
        assert_whole(&reopened);
        assert!(reopened.read(5, |_| ()).unwrap_err().message.contains("record 5 is damaged"));
    }
}
