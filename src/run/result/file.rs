//! The result file, from its first attributes to its name.

use std::ops::{Deref, DerefMut};
use std::path::Path;

use super::rows::{PlacedVariable, RowWriter};
use super::shared_file::SharedFile;
use crate::cluster::{Cluster, Mark};
use crate::error::Result;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::formats::reserved_rows::Reservation;
use crate::run::identity::Identity;
use crate::run::monitor::Monitor;
use crate::run::summary::Outcome;

/// Rank 0 must close and reopen the file whenever the ranks write, so their rows wait until a rank holds this many bytes.
const MOST_HELD_BYTES: usize = if cfg!(test) { 1 << 16 } else { 1 << 26 };

/// Where a job's result goes, and what every result says of its run.
pub struct ResultTarget<'a> {
    pub cluster: &'a Cluster,
    pub monitor: &'a Monitor<'a>,
    pub(in crate::run) path: &'a Path,
    pub(in crate::run) identity: &'a Identity,
    /// The resolved settings, as TOML.
    pub(in crate::run) config: &'a str,
}

impl<'a> ResultTarget<'a> {
    /// Collective: starts the result, with the attributes that all results have.
    pub fn create(&self, title: &str) -> Result<ResultFile<'a>> {
        let Self { cluster, monitor, path, identity, config } = *self;
        let create = || {
            let mut writer = NetcdfWriter::create(path, title)?;
            let inputs = identity.inputs.iter().map(|input| input.line());
            writer.attribute("job", identity.job.as_str())?;
            writer.attribute("config", config)?;
            writer.attribute("inputs", inputs.collect::<String>())?;
            writer.attribute("run_id", identity.digest())?;
            writer.attribute("ranks", cluster.size() as i32)?;
            writer.attribute("threads", cluster.threads() as i32)?;
            Ok(writer)
        };
        let writer = cluster.agree(if cluster.is_root() { create() } else { Ok(NetcdfWriter::inert()) })?;
        Ok(ResultFile::new(monitor, path, writer))
    }
}

/// All ranks make the same calls. Those of [`NetcdfWriter`] do nothing except on rank 0.
pub struct ResultFile<'a> {
    cluster: &'a Cluster,
    monitor: &'a Monitor<'a>,
    path: &'a Path,
    writer: NetcdfWriter,
    /// The variables that are defined, but whose rows the ranks have yet to write.
    waiting: Vec<(Reservation, OwnRows)>,
}

/// This rank's rows of a variable, which follow those of the rank before.
enum OwnRows {
    Plain(Vec<f64>),
    Deflated(Vec<Vec<u8>>),
}

impl OwnRows {
    /// The number of plain values, or the bytes of each deflated row.
    fn lengths(&self) -> Vec<usize> {
        match self {
            Self::Plain(values) => vec![values.len()],
            Self::Deflated(rows) => rows.iter().map(Vec::len).collect(),
        }
    }

    fn bytes(&self) -> usize {
        match self {
            Self::Plain(values) => size_of_val(&values[..]),
            Self::Deflated(rows) => rows.iter().map(Vec::len).sum(),
        }
    }
}

impl<'a> ResultFile<'a> {
    pub(super) fn new(monitor: &'a Monitor<'a>, path: &'a Path, writer: NetcdfWriter) -> Self {
        Self { cluster: monitor.cluster, monitor, path, writer, waiting: Vec::new() }
    }

    /// Collective: defines and fills a variable whose rows are split over the ranks, in rank order.
    pub fn put_split(&mut self, variable: Variable, own: Vec<f64>) -> Result<()> {
        self.hold(variable.in_chunks_of_rows(), OwnRows::Plain(own))
    }

    /// Collective: the same for rows in single precision, each from `deflate_row`.
    pub fn put_deflated(&mut self, variable: Variable, own: Vec<Vec<u8>>) -> Result<()> {
        self.hold(variable.in_deflated_rows(), OwnRows::Deflated(own))
    }

    /// Defines a variable of which some rank must write each row in `write_own_rows`. No `put_split` or
    /// `put_deflated` may come between the two.
    pub fn define_split(&mut self, variable: Variable) -> Result<()> {
        self.define_waiting(variable.in_chunks_of_rows(), OwnRows::Plain(Vec::new()))
    }

    /// Collective: lets every rank `write` rows of the variables from `define_split`, without holding them all.
    /// It also writes the rows that wait.
    pub fn write_own_rows(&mut self, write: impl FnOnce(&mut RowWriter) -> Result<()>) -> Result<()> {
        let cluster = self.cluster;
        let (mut reservations, own): (Vec<_>, Vec<_>) = std::mem::take(&mut self.waiting).into_iter().unzip();
        let lengths = cluster.all_gather_records(&Vec::from_iter(own.iter().map(OwnRows::lengths)));
        let of_ranks =
            |variable: usize, ranks: usize| lengths[..ranks].iter().flat_map(move |all| &all[variable]);
        for (index, reservation) in reservations.iter_mut().enumerate() {
            if matches!(own[index], OwnRows::Deflated(_)) {
                reservation.deflated_bytes = Some(of_ranks(index, cluster.size()).copied().collect());
            }
        }
        let places = cluster.on_root(|| {
            let places = self.writer.close_with_room_for(&reservations)?;
            cluster.mark(Mark::Discarded(places.iter().map(|variable| variable.bytes).sum()));
            Ok(places)
        })?;
        let placed = |(Reservation { name, .. }, places)| PlacedVariable { name, places, rows_written: 0 };
        let mut rows = RowWriter {
            file: SharedFile::open(cluster, self.writer.temporary_path()),
            variables: reservations.into_iter().zip(places).map(placed).collect(),
        };
        for (index, own) in own.into_iter().enumerate() {
            let (variable, before) = (&rows.variables[index], of_ranks(index, cluster.rank()));
            let (name, row_length) = (variable.name.clone(), variable.places.row_length.max(1));
            match own {
                OwnRows::Plain(values) if values.is_empty() => {}
                OwnRows::Plain(values) => rows.write(&name, before.sum::<usize>() / row_length, &values),
                OwnRows::Deflated(own) => (before.count()..)
                    .zip(own)
                    .for_each(|(row, bytes)| rows.write_deflated(&name, row, &bytes)),
            }
        }
        cluster.agree(write(&mut rows))?;
        rows.file.close(self.path)?;
        let mut counts = Vec::from_iter(rows.variables.iter().map(|variable| variable.rows_written as f64));
        cluster.sum(&mut counts);
        for (PlacedVariable { name, places, .. }, count) in rows.variables.iter().zip(counts) {
            assert!(count as usize == places.rows || places.row_length == 0, "the ranks' rows fill {name}");
        }
        cluster.agree(self.writer.reopen())
    }

    fn hold(&mut self, variable: Variable, own: OwnRows) -> Result<()> {
        let defined = self.define_waiting(variable, own);
        self.cluster.agree(defined)?;
        let held: usize = self.waiting.iter().map(|(_, own)| own.bytes()).sum();
        if self.cluster.any(held > MOST_HELD_BYTES) { self.write_own_rows(|_| Ok(())) } else { Ok(()) }
    }

    fn define_waiting(&mut self, variable: Variable, own: OwnRows) -> Result<()> {
        self.waiting.push((variable.reservation(), own));
        self.writer.define(variable)
    }

    /// Collective: marks the file with the outcome, which it hands back, and gives the file its name.
    pub fn finish(mut self, outcome: Outcome) -> Result<Outcome> {
        if !self.waiting.is_empty() {
            self.write_own_rows(|_| Ok(()))?;
        }
        let Self { cluster, monitor, mut writer, .. } = self;
        monitor.log.collect_warnings(cluster);
        let finish = || {
            if let Outcome::Solved { iterations, converged } = outcome {
                writer.attribute("iterations", iterations as i32)?;
                writer.attribute("converged", i32::from(converged))?;
            }
            writer.attribute("seconds", monitor.clock.account(cluster).seconds().to_string())?;
            monitor.log.record_in(&mut writer)?;
            writer.finish()
        };
        cluster.agree(finish()).map(|()| outcome)
    }
}

impl Deref for ResultFile<'_> {
    type Target = NetcdfWriter;

    fn deref(&self) -> &NetcdfWriter {
        &self.writer
    }
}

impl DerefMut for ResultFile<'_> {
    fn deref_mut(&mut self) -> &mut NetcdfWriter {
        &mut self.writer
    }
}
