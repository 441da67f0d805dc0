//! The command line: one file a command, each of which reads, calls and writes.

mod completions;
mod convert;
mod fingerprint;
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
use std::io::Write;
use std::path::Path;

use clap::{Arg, ArgAction, ArgMatches, Command, FromArgMatches, Subcommand};

use crate::error::{Error, ErrorKind, Result};
use crate::formats::atomic;
use crate::jobs::{self, JOBS};
use crate::run::{JobKind, Log, Verbosity, print_to_stderr};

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
}

impl Tool {
    fn run(self, log: &Log) -> Result<()> {
        match self {
            Self::Init(arguments) => init::run(arguments),
            Self::Inspect(arguments) => inspect::run(arguments),
            Self::Series(arguments) => series::run(arguments),
            Self::Convert(arguments) => convert::run(*arguments, log),
            Self::Report(arguments) => report::run(arguments),
            Self::Fingerprint(arguments) => fingerprint::run(arguments),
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
        report_error(&error);
        error.exit_code()
    }))
}

/// Reads the argument JOB of a tool.
fn job_parser() -> impl clap::builder::TypedValueParser<Value = &'static JobKind> {
    use clap::builder::{PossibleValuesParser, TypedValueParser};
    PossibleValuesParser::new(JOBS.iter().map(|kind| kind.name))
        .map(|name| jobs::named(&name).expect("the name is one of the possible values"))
}

fn report_error(error: &Error) {
    print_to_stderr(&if error.kind == ErrorKind::Stopped {
        error.to_string()
    } else {
        format!("error: {error}")
    });
}

/// Tries a tool's output path, which not even `--force` lets replace the tool's input.
fn check_output(output: &Path, input: &Path, force: bool) -> Result<()> {
    if output.canonicalize().is_ok_and(|output| input.canonicalize().is_ok_and(|input| input == output)) {
        return Err(Error::in_file(output, "the output would replace the input"));
    }
    atomic::check_writable(output, force.into())
}

/// Writes to stdout. A reader that has had enough, such as `head`, is no error.
fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(text.as_ref()).and_then(|()| stdout.flush()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::other(format!("cannot write to stdout: {cause}")))
        }
        _ => Ok(()),
    }
}
