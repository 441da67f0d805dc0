//! `geomass init`.

use crate::error::Result;
use crate::run::JobKind;

/// Print a short config that runs as it stands, on simulated input
#[derive(clap::Args)]
#[command(after_help = "Example:\n  geomass init mascon > job.toml")]
pub struct Arguments {
    #[arg(value_parser = super::common::job_parser())]
    job: &'static JobKind,
}

pub fn run(arguments: Arguments) -> Result<()> {
    super::common::print(arguments.job.template)
}
