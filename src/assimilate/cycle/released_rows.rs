//! Migrates the finished rows of a checkpoint from the first release.
//!
//! They lie in one file of plain `f64`, by segment, cell, variable and period.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use bytemuck::{cast_slice, cast_slice_mut};
use serde::Deserialize;

use super::rows::Rows;
use crate::assimilate::ensemble::schedule::Days;
use crate::error::{Error, Result};

/// What such a checkpoint says of the file, which may have grown since.
#[derive(Deserialize)]
pub struct ReleasedRows {
    crc32: u32,
}

impl ReleasedRows {
    /// Copies the `finished` segments into `rows`. The file stays, since the checkpoint still relies on it.
    pub fn migrate(&self, folder: &Path, finished: &[Days], rows: &Rows) -> Result<()> {
        let path = folder.join("rows");
        let damaged = || Error::in_file(&path, DAMAGED);
        if finished.is_empty() {
            return Ok(());
        }
        let mut file = File::open(&path).map_err(|_| damaged())?;
        let (mut hasher, width) = (crc32fast::Hasher::new(), rows.variables());
        for days in finished {
            let periods = rows.ending_in(days);
            let count = periods.len();
            let mut values = vec![0.0_f64; rows.cells * width * count];
            file.read_exact(cast_slice_mut(&mut values)).map_err(|_| damaged())?;
            hasher.update(cast_slice(&values));
            for (place, period) in periods.enumerate() {
                rows.put(period, |variable, cell| values[(cell * width + variable) * count + place])?;
            }
        }
        if hasher.finalize() == self.crc32 { Ok(()) } else { Err(damaged()) }
    }
}

pub const DAMAGED: &str = "the finished months of the checkpoint are missing or damaged; to start again, pass --force without --resume";

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn released_rows_are_reordered_and_damage_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let rows = Rows::new(vec![0..1, 1..2, 2..3, 3..4], Vec::new(), 2, folder.path());
        // Segments of two days and of one, with two cells of 20 variables, and ten values after the checkpoint.
        let values = Vec::from_iter((0..130).map(f64::from));
        let record = format!(r#"{{"bytes":960,"crc32":{}}}"#, crc32fast::hash(cast_slice(&values[..120])));
        let released: ReleasedRows = serde_json::from_str(&record).unwrap();
        let migrate = |values: &[f64]| {
            std::fs::write(folder.path().join("rows"), cast_slice::<f64, u8>(values)).unwrap();
            released.migrate(folder.path(), &[0..2, 2..3], &rows)
        };
        migrate(&values).unwrap();
        let first_two_maps = |period| rows.store.read(period, |record| record[..4].to_vec()).unwrap();
        assert_eq!(
            [0, 1, 2].map(first_two_maps),
            [[0.0, 40.0, 2.0, 42.0], [1.0, 41.0, 3.0, 43.0], [80.0, 100.0, 81.0, 101.0]]
        );
        for damaged in [&values[..119], &values[1..]] {
            assert!(migrate(damaged).unwrap_err().message.contains("missing or damaged"));
        }
    }
}
