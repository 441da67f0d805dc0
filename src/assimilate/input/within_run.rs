//! Leaves out the observations that a run does not cover.

use std::path::Path;

use crate::assimilate::ensemble::schedule::{self, Days};
use crate::earth::time::Span;
use crate::error::{Error, Result};

/// Keeps the observations that lie wholly inside the run, and names the others.
pub fn within_run<T>(
    mut all: Vec<T>,
    span_of: impl Fn(&T) -> Span,
    run: &Days,
    file: &Path,
) -> Result<Vec<T>> {
    let (run, count) = (schedule::span(run), all.len());
    let hull = all.iter().map(&span_of).reduce(|a, b| Span::new(a.start.min(b.start), a.end.max(b.end)));
    let Some(hull) = hull else { return Ok(all) };
    all.retain(|observation| span_of(observation).start >= run.start && span_of(observation).end <= run.end);
    if all.is_empty() {
        return Err(Error::in_file(file, format!("the observations, {hull}, lie outside the run, {run}")));
    }
    if all.len() < count {
        let (file, outside) = (file.display(), count - all.len());
        tracing::warn!(
            "{file}: {outside} of {count} observations ({hull}) lie outside the run ({run}), and are left out"
        );
    }
    Ok(all)
}
