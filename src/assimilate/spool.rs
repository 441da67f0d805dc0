//! The finished rows of the result, kept beside the checkpoint so that they outlive a stop.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};

use bytemuck::{cast_slice, cast_slice_mut};
use serde::{Deserialize, Serialize};

use crate::error::{Error, InFile, Result};

/// How far the file had got. The checkpoint holds it, and with it the version of the layout.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Mark {
    bytes: u64,
    crc32: u32,
}

/// Plain `f64`, by block, cell, variable and period.
pub struct Spool {
    file: File,
    path: PathBuf,
    pub mark: Mark,
}

impl Spool {
    /// Opens the file as it was at `mark`; the default mark starts it afresh.
    pub fn open(path: &Path, mark: Mark) -> Result<Self> {
        let mut file =
            File::options().read(true).write(true).create(true).truncate(false).open(path).writing(path)?;
        let (mut hasher, mut buffer, mut left) =
            (crc32fast::Hasher::new(), vec![0; 1 << 20], mark.bytes as usize);
        while left > 0 && file.read_exact(&mut buffer[..left.min(1 << 20)]).is_ok() {
            hasher.update(&buffer[..left.min(1 << 20)]);
            left = left.saturating_sub(1 << 20);
        }
        if left > 0 || hasher.finalize() != mark.crc32 {
            let message = "the finished months of the checkpoint are missing or damaged; to start again, pass --force without --resume";
            return Err(Error::in_file(path, message));
        }
        file.set_len(mark.bytes).writing(path)?;
        Ok(Self { file, path: path.into(), mark })
    }

    pub fn append(&mut self, values: &[f64]) -> Result<()> {
        let bytes: &[u8] = cast_slice(values);
        let mut hasher = crc32fast::Hasher::new_with_initial(self.mark.crc32);
        hasher.update(bytes);
        self.mark = Mark { bytes: self.mark.bytes + bytes.len() as u64, crc32: hasher.finalize() };
        self.file.write_all(bytes).writing(&self.path)
    }

    pub fn flush(&self) -> Result<()> {
        self.file.sync_data().writing(&self.path)
    }

    pub fn rewind(&mut self) -> Result<()> {
        self.file.rewind().in_file(&self.path)
    }

    pub fn read(&mut self, values: &mut [f64]) -> Result<()> {
        self.file.read_exact(cast_slice_mut(values)).in_file(&self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_past_the_mark_are_dropped_and_damage_is_refused() -> Result<()> {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut spool = Spool::open(file.path(), Mark::default())?;
        spool.append(&[1.0])?;
        spool.append(&[2.0])?;
        let mark = spool.mark;
        spool.append(&[9.0, 9.0])?;
        let (mut spool, mut values) = (Spool::open(file.path(), mark)?, [0.0; 3]);
        spool.append(&[3.0])?;
        spool.rewind()?;
        spool.read(&mut values)?;
        assert_eq!(values, [1.0, 2.0, 3.0]);
        for damaged in [&[1.0][..], &[1.0, 2.5]] {
            std::fs::write(file.path(), cast_slice::<f64, u8>(damaged)).unwrap();
            assert!(Spool::open(file.path(), mark).is_err());
        }
        Ok(())
    }
}
