//! The command line: one file a command, each of which reads, calls and writes.

mod common;
mod completions;
mod convert;
mod fingerprint;
mod forces;
mod init;
mod inspect;
mod job;
mod places;
mod report;
mod series;
mod submit;
#[cfg(test)]
mod tests;

use std::ffi::OsString;

use clap::{Arg, ArgAction, ArgMatches, Command, FromArgMatches, Subcommand};

use crate::error::Result;
use crate::jobs::{self, JOBS};
use crate::linalg::self_check::check_kernels_once;
use crate::run::{Log, Verbosity};

/// The commands that are not jobs. Their help is on their `Arguments`.
#[derive(Subcommand)]
enum Tool {
    Init(init::Arguments),
    Inspect(inspect::Arguments),
    Series(series::Arguments),
    Convert(Box<convert::Arguments>),
    Report(report::Arguments),
    Fingerprint(fingerprint::Arguments),
    Submit(Box<submit::Arguments>),
    Completions(completions::Arguments),
    #[command(hide = true)]
    Forces(forces::Arguments),
}

impl Tool {
    fn run(self, log: &Log) -> Result<()> {
        if !matches!(self, Self::Init(_) | Self::Inspect(_) | Self::Completions(_)) {
            check_kernels_once();
        }
        match self {
            Self::Init(arguments) => init::run(arguments),
            Self::Inspect(arguments) => inspect::run(arguments, log),
            Self::Series(arguments) => series::run(arguments),
            Self::Convert(arguments) => convert::run(*arguments, log),
            Self::Report(arguments) => report::run(arguments, log),
            Self::Fingerprint(arguments) => fingerprint::run(arguments, log),
            Self::Forces(arguments) => forces::run(arguments),
            Self::Submit(arguments) => submit::run(*arguments),
            Self::Completions(arguments) => completions::run(arguments, command()),
        }
    }
}

const EXAMPLE: &str = "Example:
  geomass init mascon > job.toml
  mpirun -n 2 geomass mascon job.toml -o mascons.nc
  geomass report mascons.nc -o mascons.html

Exit codes: 0 done, 2 bad input, 3 not converged, 75 stopped at a checkpoint, 1 anything else.";

fn command() -> Command {
    let quiet = Arg::new("quiet").long("quiet").short('q').global(true).action(ArgAction::SetTrue);
    Tool::augment_subcommands(Command::new("geomass").subcommands(JOBS.iter().map(job::command)))
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .long_about(None)
        .after_help(EXAMPLE)
        .arg(quiet.display_order(100).help("Print only warnings and errors on stderr"))
        .subcommand_required(true)
        .arg_required_else_help(true)
}

/// Runs one `geomass` command line, whose first word is the program's name, and returns its exit code.
pub fn run_command_line(arguments: impl IntoIterator<Item = OsString>) -> i32 {
    command().try_get_matches_from(arguments).and_then(|matches| dispatch(&matches)).unwrap_or_else(|usage| {
        let _ = usage.print();
        usage.exit_code()
    })
}

fn dispatch(matches: &ArgMatches) -> Result<i32, clap::Error> {
    let log = Log::on_console(if matches.get_flag("quiet") {
        Verbosity::WarningsOnly
    } else {
        Verbosity::Progress
    });
    let _capture = log.capture_thread();
    let (name, own) = matches.subcommand().expect("a command is required");
    let outcome = match jobs::named(name) {
        Some(kind) => job::run(kind, job::Arguments::from_arg_matches(own)?, &log),
        None => {
            let tool = Tool::from_arg_matches(matches)?;
            log.capture_pool(|| tool.run(&log)).map(|()| 0)
        }
    };
    Ok(outcome.unwrap_or_else(|error| {
        common::report_error(&error);
        error.exit_code()
    }))
}
