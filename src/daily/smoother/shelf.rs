//! Records of one length, one a day, held in memory as far as a budget allows and otherwise in a file.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::error::{Error, InFile, Result};
use crate::linalg::memory;

const CHECKSUM_BYTES: usize = size_of::<u32>();

/// A record is written once, so a file that is ahead of a checkpoint still serves that checkpoint.
pub struct Shelf {
    path: PathBuf,
    file: Option<File>,
    record_length: usize,
    /// The most records to hold in memory.
    capacity: usize,
    held: BTreeMap<usize, Held>,
}

struct Held {
    values: Vec<f64>,
    is_on_disk: bool,
}

impl Shelf {
    /// The file is made when it is first needed. What it holds already stays readable.
    pub fn new(path: PathBuf, record_length: usize, capacity: usize) -> Self {
        Self { path, file: None, record_length, capacity, held: BTreeMap::new() }
    }

    pub fn put(&mut self, slot: usize, record: &[f64]) -> Result<()> {
        assert_eq!(record.len(), self.record_length);
        if self.held.len() >= self.capacity {
            return self.write(slot, record);
        }
        let mut values = memory::zeros(record.len());
        values.copy_from_slice(record);
        self.held.insert(slot, Held { values, is_on_disk: false });
        Ok(())
    }

    pub fn get(&mut self, slot: usize, record: &mut [f64]) -> Result<()> {
        if let Some(held) = self.held.get(&slot) {
            record.copy_from_slice(&held.values);
            return Ok(());
        }
        let (offset, mut stored) = (self.offset(slot), [0; CHECKSUM_BYTES]);
        let file = self.file()?;
        let read = file
            .read_exact_at(&mut stored, offset)
            .and_then(|()| file.read_exact_at(cast_slice_mut(record), offset + CHECKSUM_BYTES as u64));
        let fault = match read {
            Ok(()) if stored == checksum(slot, record) => return Ok(()),
            Ok(()) => "wrong checksum".to_string(),
            Err(cause) => cause.to_string(),
        };
        Err(Error::in_file(
            &self.path,
            format!("record {slot} is damaged ({fault}): run again without --resume"),
        ))
    }

    /// Reads a record for the last time.
    pub fn take(&mut self, slot: usize, record: &mut [f64]) -> Result<()> {
        self.get(slot, record)?;
        self.held.remove(&slot);
        Ok(())
    }

    /// Makes sure that every record not yet taken would outlive this process.
    pub fn flush(&mut self) -> Result<()> {
        let mut held = std::mem::take(&mut self.held);
        let written = held.iter_mut().filter(|(_, held)| !held.is_on_disk).try_for_each(|(&slot, held)| {
            self.write(slot, &held.values)?;
            held.is_on_disk = true;
            Ok(())
        });
        self.held = held;
        written.and_then(|()| self.file.as_ref().map_or(Ok(()), File::sync_data).writing(&self.path))
    }

    fn write(&mut self, slot: usize, record: &[f64]) -> Result<()> {
        let offset = self.offset(slot);
        let file = self.file()?;
        file.write_all_at(&checksum(slot, record), offset)
            .and_then(|()| file.write_all_at(cast_slice(record), offset + CHECKSUM_BYTES as u64))
            .writing(&self.path)
    }

    fn offset(&self, slot: usize) -> u64 {
        slot as u64 * (CHECKSUM_BYTES + size_of::<f64>() * self.record_length) as u64
    }

    fn file(&mut self) -> Result<&File> {
        let file = match self.file.take() {
            Some(file) => file,
            None => File::options()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .open(&self.path)
                .writing(&self.path)?,
        };
        Ok(self.file.insert(file))
    }
}

fn checksum(slot: usize, record: &[f64]) -> [u8; CHECKSUM_BYTES] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&(slot as u64).to_le_bytes());
    hasher.update(cast_slice(record));
    hasher.finalize().to_le_bytes()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_outlive_the_shelf_once_flushed_and_damage_is_noticed() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("shelf");
        let mut shelf = Shelf::new(path.clone(), 2, 2);
        (0..5).for_each(|slot| shelf.put(slot, &[slot as f64, 7.0]).unwrap());
        assert_eq!(shelf.held.len(), 2);

        let mut record = [0.0; 2];
        let mut reopened = Shelf::new(path.clone(), 2, 0);
        assert!(reopened.get(0, &mut record).unwrap_err().message.contains("wrong checksum"));
        shelf.flush().unwrap();
        for slot in 0..5 {
            reopened.get(slot, &mut record).unwrap();
            assert_eq!(record, [slot as f64, 7.0]);
        }
        assert!(reopened.get(5, &mut record).unwrap_err().message.contains("record 5 is damaged"));
    }
}
