//! The result of a job, which rank 0 writes while the others stream their parts to it.

use std::ops::{Deref, DerefMut};
use std::path::Path;

use super::identity::Identity;
use super::monitor::Monitor;
use super::summary::Outcome;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::formats::netcdf_writer::NetcdfWriter;
use crate::formats::result_reader::ResultReader;

/// Where a job's result goes, and what every result says of its run.
pub struct ResultTarget<'a> {
    pub cluster: &'a Cluster,
    pub monitor: &'a Monitor<'a>,
    pub(super) path: &'a Path,
    pub(super) identity: &'a Identity,
    /// The resolved settings, as TOML.
    pub(super) config: &'a str,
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
        Ok(ResultFile { cluster, monitor, writer })
    }
}

/// All ranks make the same calls. Those of [`NetcdfWriter`] do nothing except on rank 0.
pub struct ResultFile<'a> {
    cluster: &'a Cluster,
    monitor: &'a Monitor<'a>,
    writer: NetcdfWriter,
}

impl ResultFile<'_> {
    /// Collective: fills a defined variable whose first dimension is split over the ranks, in rank
    /// order. Rank 0 holds a few rows at a time; for derived rows use `Cluster::stream_to_root`.
    pub fn write_split(&mut self, name: &str, own: &[f64]) -> Result<()> {
        let shape = self.cluster.broadcast_record(Some(self.writer.shape(name)));
        let mut written = 0;
        self.cluster.stream_to_root(own, shape[1..].iter().product(), |first_row, rows| {
            written += rows.len();
            self.writer.write_rows(name, first_row, rows)
        })?;
        assert!(
            !self.cluster.is_root() || written == shape.iter().product::<usize>(),
            "the parts fill {name}"
        );
        Ok(())
    }

    /// Collective: marks the file with the outcome, which it hands back, and gives the file its name.
    pub fn finish(self, outcome: Outcome) -> Result<Outcome> {
        let Self { cluster, monitor, mut writer } = self;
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

pub(super) fn is_result_of(path: &Path, job: &str) -> bool {
    ResultReader::open(path).is_ok_and(|result| result.job().as_deref() == Some(job))
}

/// The settings and the outcome of the result at `path`, if this same run wrote it.
pub(super) fn earlier_result(path: &Path, identity: &Identity) -> Option<(String, Outcome)> {
    let result = ResultReader::open(path).ok()?;
    let inputs = result.text("inputs").unwrap_or_default();
    let config = identity.recognise_result(&result.text("job")?, &result.text("config")?, &inputs)?;
    let outcome = match (result.number("iterations"), result.number("converged")) {
        (Some(iterations), Some(converged)) => {
            Outcome::Solved { iterations: iterations as usize, converged: converged > 0.0 }
        }
        _ => Outcome::Done,
    };
    Some((config, outcome))
}

/// The first setting or input in which the result at `path`, if it is one of this job, differs from this run.
pub(super) fn difference_from_result(path: &Path, identity: &Identity) -> Option<String> {
    let result =
        ResultReader::open(path).ok().filter(|result| result.job().as_ref() == Some(&identity.job))?;
    identity.difference_from_result(&result.text("config")?, &result.text("inputs").unwrap_or_default())
}
