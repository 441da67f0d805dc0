//! Rows that ranks have written without the library, as the library reads them.

use std::path::Path;

use super::ResultFile;
use crate::cluster::Cluster;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::deflated_rows::deflate_row;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::formats::result_reader::ResultReader;
use crate::run::{Monitor, Outcome};

const EPOCHS: usize = 71;
const CELLS: usize = 1501;
const DRAWS: usize = 3;

fn write(
    ranks: usize,
    path: &Path,
    fill: impl Fn(&mut ResultFile, &Cluster) -> Result<()> + Sync,
) -> Vec<Result<Outcome>> {
    Cluster::with_ranks(ranks, |cluster| {
        let monitor = Monitor::unattended(cluster, Path::new(""));
        let writer = if cluster.is_root() { NetcdfWriter::create(path, "")? } else { NetcdfWriter::inert() };
        let mut file = ResultFile::new(&monitor, path, writer);
        file.record_time_axis(&Vec::from_iter(
            (0..EPOCHS).map(|day| Span::new(day as f64, day as f64 + 1.0)),
        ))?;
        file.dimension("cell", CELLS)?;
        fill(&mut file, cluster)?;
        file.finish(Outcome::Done)
    })
}

fn field(name: &str) -> Variable {
    Variable::new(name, &["time", "cell"], "1", "")
}

#[test]
fn rows_of_every_kind_read_back_from_any_number_of_ranks() {
    let values: Vec<f64> = (0..DRAWS * EPOCHS * CELLS).map(|at| (at * at % 9973) as f64 - 99.5).collect();
    let bytes: Vec<i8> = values.iter().map(|&value| value as i64 as i8).collect();
    let fill = |file: &mut ResultFile, cluster: &Cluster| {
        let epochs = cluster.share(EPOCHS);
        let own = &values[epochs.start * CELLS..epochs.end * CELLS];
        let singles: Vec<f32> = own.iter().map(|&value| value as f32).collect();
        file.put_split(Variable::new("short", &["time"], "1", ""), values[epochs.clone()].to_vec())?;
        file.put_deflated(field("deflated"), singles.chunks(CELLS).map(deflate_row).collect())?;
        file.put_split(field("double"), own.to_vec())?;
        file.index_axis("group/draw", "", DRAWS)?;
        file.dimension("group/cell", CELLS)?;
        file.put_split(Variable::new("group/single", &["draw", "cell"], "1", "").single().with_missing(), {
            let draws = cluster.share(DRAWS);
            values[draws.start * CELLS..draws.end * CELLS].to_vec()
        })?;
        file.dimension("sample", DRAWS)?;
        file.define_split(
            Variable::new("draws", &["sample", "time", "cell"], "1", "").byte().with_rows_of(1),
        )?;
        file.write_own_rows(|rows| {
            for first in (0..DRAWS).map(|draw| draw * EPOCHS + epochs.start) {
                rows.write_as_stored("draws", first, &bytes[first * CELLS..][..own.len()]);
            }
            Ok(())
        })?;
        file.put(Variable::new("afterwards", &["cell"], "1", ""), &values[..CELLS])?;
        file.put_split(field("last"), own.to_vec())
    };
    for ranks in [1, 2, 5] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rows.nc");
        assert!(write(ranks, &path, fill).iter().all(Result::is_ok));
        let result = ResultReader::open(&path).unwrap();
        for name in ["deflated", "double", "last"] {
            assert!(result.shaped(name, &[EPOCHS, CELLS]).unwrap() == values[..EPOCHS * CELLS], "{name}");
        }
        for (name, length) in [("short", EPOCHS), ("group/single", DRAWS * CELLS), ("afterwards", CELLS)] {
            assert!(result.values(name).unwrap() == values[..length], "{name}");
        }
        let draws = result.shaped("draws", &[DRAWS, EPOCHS, CELLS]).unwrap();
        assert!(draws.into_iter().eq(bytes.iter().map(|&byte| f64::from(byte))));
    }
}

#[test]
fn a_failure_on_one_rank_leaves_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let outcomes = write(3, &folder.path().join("rows.nc"), |file, cluster| {
        file.define_split(field("double"))?;
        file.write_own_rows(|_| if cluster.rank() == 2 { Err(Error::other("it broke")) } else { Ok(()) })
    });
    assert!(outcomes.into_iter().all(|outcome| outcome.unwrap_err().message == "it broke"));
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}

#[test]
#[should_panic(expected = "the ranks' rows fill double")]
fn rows_that_nobody_wrote_do_not_pass_as_zeros() {
    let folder = tempfile::tempdir().unwrap();
    write(2, &folder.path().join("rows.nc"), |file, _| file.put_split(field("double"), vec![1.0; CELLS]));
}
