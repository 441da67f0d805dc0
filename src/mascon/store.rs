//! Equal-sized matrices, the first few in memory and the rest streamed from a scratch file.

use std::fs::File;
use std::hint::black_box;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError, RwLock};

use bytemuck::Pod;
use rayon::prelude::*;

use crate::cluster::signals;
use crate::error::{Error, InFile, Result};
use crate::linalg::memory;

/// How many of a rank's matrices fit in memory, and where the others go.
#[derive(Clone, Debug)]
pub struct Room {
    pub held: usize,
    pub folder: PathBuf,
}

#[cfg(test)]
impl Room {
    pub fn unlimited() -> Self {
        Self { held: usize::MAX, folder: PathBuf::new() }
    }
}

pub struct Store<T> {
    length: usize,
    held: Vec<RwLock<Vec<T>>>,
    /// The file has no name, so it disappears however the run ends.
    spill: Option<(File, PathBuf)>,
    /// One for each thread that has streamed a matrix.
    buffers: Mutex<Vec<Vec<T>>>,
}

impl<T: Pod + Default + Send + Sync> Store<T> {
    pub fn new(count: usize, length: usize, room: &Room) -> Result<Self> {
        let open =
            |folder: &Path| tempfile::tempfile_in(folder).writing(folder).map(|file| (file, folder.into()));
        Ok(Self {
            length,
            held: (0..count.min(room.held)).map(|_| RwLock::default()).collect(),
            spill: (count > room.held).then(|| open(&room.folder)).transpose()?,
            buffers: Mutex::default(),
        })
    }

    /// Has the system supply the pages of the held matrices now, so that its time is not taken for arithmetic.
    pub fn claim_memory(&self) -> Result<()> {
        (0..self.held.len()).into_par_iter().try_for_each(|index| {
            signals::check()?;
            self.write(index, |values| {
                values
                    .iter_mut()
                    .step_by(4096 / size_of::<T>())
                    .for_each(|value| *value = black_box(T::default()));
                Ok(())
            })
        })
    }

    /// Lets `fill` overwrite matrix `index`.
    pub fn write<R>(&self, index: usize, fill: impl FnOnce(&mut [T]) -> Result<R>) -> Result<R> {
        if let Some(slot) = self.held.get(index) {
            let mut values = slot.write().unwrap_or_else(PoisonError::into_inner);
            if values.is_empty() {
                *values = memory::zeros(self.length);
            }
            return fill(&mut values);
        }
        self.stream(index, |file, folder, offset, buffer| {
            let outcome = fill(buffer)?;
            file.write_all_at(bytemuck::cast_slice(buffer), offset).writing(folder)?;
            Ok(outcome)
        })
    }

    pub fn read<R>(&self, index: usize, visit: impl FnOnce(&[T]) -> R) -> Result<R> {
        if let Some(slot) = self.held.get(index) {
            return Ok(visit(&slot.read().unwrap_or_else(PoisonError::into_inner)));
        }
        self.stream(index, |file, folder, offset, buffer| {
            file.read_exact_at(bytemuck::cast_slice_mut(buffer), offset).map_err(|cause| {
                Error::other(format!("cannot read back from {}: {cause}", folder.display()))
            })?;
            Ok(visit(buffer))
        })
    }

    fn stream<R>(
        &self,
        index: usize,
        task: impl FnOnce(&File, &Path, u64, &mut [T]) -> Result<R>,
    ) -> Result<R> {
        let (file, folder) = self.spill.as_ref().expect("matrices past the held ones have a file");
        let buffers = || self.buffers.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = buffers().pop();
        let mut buffer = spare.unwrap_or_else(|| memory::zeros(self.length));
        let offset = (index - self.held.len()) * self.length * size_of::<T>();
        let outcome = task(file, folder, offset as u64, &mut buffer);
        buffers().push(buffer);
        outcome
    }
}
