//! What a result that exists already says of the run that wrote it.

use std::path::Path;

use crate::formats::result_reader::ResultReader;
use crate::run::identity::Identity;
use crate::run::summary::Outcome;

pub fn is_result_of(path: &Path, job: &str) -> bool {
    ResultReader::open(path).is_ok_and(|result| result.job().as_deref() == Some(job))
}

/// The settings and the outcome of the result at `path`, if this same run wrote it.
pub fn earlier_result(path: &Path, identity: &Identity) -> Option<(String, Outcome)> {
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
pub fn difference_from_result(path: &Path, identity: &Identity) -> Option<String> {
    let result =
        ResultReader::open(path).ok().filter(|result| result.job().as_ref() == Some(&identity.job))?;
    identity.difference_from_result(&result.text("config")?, &result.text("inputs").unwrap_or_default())
}
