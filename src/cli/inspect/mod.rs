//! `geomass inspect`. Each file is read in full by the reader that a job would use, but for
//! the matrices of normal equations and the values of netCDF variables.

mod arrays;
mod background;
mod daily;
mod facts;
mod gauges;
mod general;
mod gravity;
mod level1b;
mod probe;
mod rates;
mod soil_moisture;
mod tracking;
mod weather;

use std::io::Read;
use std::path::{Path, PathBuf};

use facts::Facts;
use probe::Probe;

use crate::error::{Error, Result};
use crate::formats::text;
use crate::run::Log;

/// Say what an input or result file is: format, span, degree, constants, grid
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  geomass inspect GSM-2_2008001-2008031_GRAC_UTCSR_BB01_0600.gz mascons.nc"
)]
pub struct Arguments {
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Print one JSON object a file, a line each
    #[arg(long)]
    json: bool,
}

/// `None` for a file of another format, and an error for a faulty file of its own.
type Recogniser = fn(&Probe) -> Result<Option<Facts>>;

/// The first to answer wins, so the special come before the general.
const RECOGNISERS: &[Recogniser] = &[
    general::checkpoint,
    background::any,
    level1b::archive,
    level1b::product,
    gravity::normals,
    gravity::ddk_filter,
    gravity::technical_note,
    daily::process_model,
    tracking::gravity_differences,
    soil_moisture::smos,
    soil_moisture::points,
    rates::gnss,
    gauges::altimetry,
    rates::map,
    gauges::psmsl,
    gauges::model,
    arrays::result_or_grid,
    weather::table,
    gravity::field,
    general::outlines,
    general::table,
];

fn describe(path: &Path, log: &Log) -> Result<Facts> {
    let head = text::head(path);
    let mut start = Vec::new();
    if let Ok(stream) = text::open_bytes(path) {
        // A stream that fails has made `head` fail too.
        let _ = stream.take(512).read_to_end(&mut start);
    }
    let probe = Probe { path, start, head: head.as_deref().unwrap_or_default().to_owned() };
    // Opening a pipe would block.
    if path.is_file() || path.is_dir() {
        for recognise in RECOGNISERS {
            let (facts, assumptions) = log.withholding_assumptions(|| recognise(&probe));
            if let Some(facts) = facts? {
                return Ok(facts.assuming(assumptions));
            }
        }
    }
    Err(Error::in_file(
        path,
        text::non_data(&head?).unwrap_or("is text, but in no format that geomass reads"),
    ))
}

pub fn run(arguments: Arguments, log: &Log) -> Result<()> {
    let mut refused = Vec::new();
    for path in &arguments.files {
        let name = path.to_string_lossy();
        match describe(path, log) {
            Ok(facts) => {
                super::common::print(if arguments.json { facts.json(&name) } else { facts.text(&name) })?
            }
            Err(error) => {
                if arguments.json {
                    super::common::print(format!(
                        "{}\n",
                        serde_json::json!({ "file": name, "error": error.message })
                    ))?;
                }
                refused.push(error);
            }
        }
    }
    let last = refused.pop();
    refused.iter().for_each(super::common::report_error);
    last.map_or(Ok(()), Err)
}
