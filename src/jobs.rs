//! The one list of jobs, with each one's report.

use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::formats::text::quoted;
use crate::report::{self, Options, Page};
use crate::run::JobKind;
use crate::{assimilate, daily, mascon, sealevel, separate, track};

pub const JOBS: &[JobKind] = &[
    JobKind::of::<mascon::Mascon>(mascon::report::page),
    JobKind::of::<daily::Daily>(daily::report::page),
    JobKind::of::<assimilate::Assimilate>(assimilate::report::page),
    JobKind::of::<separate::Separate>(separate::report::page),
    JobKind::of::<sealevel::SeaLevel>(sealevel::report::page),
    JobKind::of::<track::Track>(track::report::page),
];

pub fn named(name: &str) -> Option<&'static JobKind> {
    JOBS.iter().find(|kind| kind.name == name)
}

/// The report of any result, by the job or the tool that wrote it.
pub fn report_page(file: &ResultReader, options: &Options) -> Result<Page> {
    let page = match file.job().as_deref() {
        Some("convert") => report::smoothed_grid::page,
        Some("fingerprint") => sealevel::report::fingerprint_page,
        Some(job) => {
            let unknown = || file.error(format!("was written by {}, which has no report", quoted(job)));
            named(job).ok_or_else(unknown)?.report
        }
        None => return Err(file.error(
            "is not the result of a geomass job: it has no attribute job, which arithmetic in xarray drops",
        )),
    };
    page(file, options)
}
