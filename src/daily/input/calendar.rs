//! Puts files on the calendar, one to a day. A day is the time at which it starts.

use std::collections::HashMap;
use std::path::Path;

use crate::daily::config::MAX_DAYS;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};

/// Arcs may reach over midnight, but data of more days than this are not one day's.
const LONGEST_DAY: f64 = 1.5;

/// The day that holds the middle of a file's span.
pub fn day_of(path: &Path, span: Span) -> Result<f64> {
    if span.length() > LONGEST_DAY {
        return Err(Error::in_file(
            path,
            format!("is not daily: it spans {:.0} days, {span}", span.length()),
        ));
    }
    Ok(span.mid().floor())
}

pub fn refuse_repeated_days<'a>(days: impl IntoIterator<Item = (f64, &'a Path)>) -> Result<()> {
    let mut seen = HashMap::new();
    for (day, path) in days {
        if let Some(other) = seen.insert(day as i64, path) {
            let (date, other, path) = (Date::from_days(day), other.display(), path.display());
            return Err(Error::input(format!("two files for one day, {date}: {other} and {path}")));
        }
    }
    Ok(())
}

/// From the first of `days` to the end of the last.
pub fn days_covered(days: &[f64]) -> Result<Span> {
    let extreme = |pick: fn(f64, f64) -> f64| {
        days.iter().copied().reduce(pick).ok_or_else(|| Error::input("has no values"))
    };
    within_limit(Span::new(extreme(f64::min)?, extreme(f64::max)? + 1.0))
}

pub fn within_limit(span: Span) -> Result<Span> {
    if span.length() > MAX_DAYS as f64 {
        return Err(Error::input(format!("{span} is more than the limit of {MAX_DAYS} days")));
    }
    Ok(span)
}
