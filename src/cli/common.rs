//! What several commands need: the argument JOB, a check of the output's path, stdout and stderr.

use std::io::Write;
use std::path::Path;

use crate::error::{Error, ErrorKind, Result};
use crate::formats::atomic::{self, Overwrite};
use crate::jobs::{self, JOBS};
use crate::run::{JobKind, print_to_stderr};

/// Reads the argument JOB of a tool.
pub fn job_parser() -> impl clap::builder::TypedValueParser<Value = &'static JobKind> {
    use clap::builder::{PossibleValuesParser, TypedValueParser};
    PossibleValuesParser::new(JOBS.iter().map(|kind| kind.name))
        .map(|name| jobs::named(&name).expect("the name is one of the possible values"))
}

pub fn report_error(error: &Error) {
    print_to_stderr(&if error.kind == ErrorKind::Stopped {
        error.to_string()
    } else {
        format!("error: {error}")
    });
}

/// Tries a tool's output path, which not even `--force` lets replace the tool's input.
pub fn check_output(output: &Path, input: &Path, overwrite: Overwrite) -> Result<()> {
    if output.canonicalize().is_ok_and(|output| input.canonicalize().is_ok_and(|input| input == output)) {
        return Err(Error::in_file(output, "the output would replace the input"));
    }
    atomic::check_writable(output, overwrite)?;
    atomic::remove_leftovers(output);
    Ok(())
}

/// Writes to stdout. A reader that has had enough, such as `head`, is no error.
pub fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(text.as_ref()).and_then(|()| stdout.flush()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::other(format!("cannot write to stdout: {cause}")))
        }
        _ => Ok(()),
    }
}
