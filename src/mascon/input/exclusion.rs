//! Leaves epochs out, by date or because they are weak. This comes before the baseline is taken.

use tracing::{info, warn};

use super::weak;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::normals;
use crate::mascon::config::Input;

/// An epoch of any kind of input.
pub trait Dated {
    fn span(&self) -> Span;

    fn holds(&self, date: Date) -> bool {
        self.span().overlap(Span::from_dates(date, date.plus_days(1))) > 0.0
    }
}

impl Dated for Span {
    fn span(&self) -> Span {
        *self
    }
}

impl Dated for normals::Epoch {
    fn span(&self) -> Span {
        self.span
    }
}

/// Drops the epochs that hold a date of `input.exclude`.
pub fn leave_out_dates(epochs: &mut Vec<impl Dated>, input: &Input) -> Result<()> {
    for date in input.exclude.iter().filter(|&&date| !epochs.iter().any(|epoch| epoch.holds(date))) {
        warn!("input.exclude: no epoch of the run holds {date}");
    }
    let excluded = epochs.extract_if(.., |epoch| input.exclude.iter().any(|&date| epoch.holds(date)));
    let named: Vec<String> = excluded.map(|epoch| epoch.span().to_string()).collect();
    if !named.is_empty() {
        info!("input.exclude leaves out {}", named.join(", "));
    }
    check_some_left(epochs, input, "input.exclude")
}

/// `levels` are the noise levels of `epochs`.
pub fn leave_out_weak(epochs: &mut Vec<impl Dated>, levels: &[f64], input: &Input) -> Result<()> {
    let spans: Vec<Span> = epochs.iter().map(Dated::span).collect();
    let mut flags = weak::flag(&spans, levels, "left out as weak").into_iter();
    epochs.retain(|_| flags.next() == Some(false));
    check_some_left(epochs, input, "input.exclude_weak")
}

fn check_some_left(epochs: &[impl Dated], input: &Input, key: &str) -> Result<()> {
    if epochs.iter().any(|epoch| input.period().contains(epoch.span().mid())) {
        return Ok(());
    }
    Err(Error::at_key(key, "leaves no epoch to solve for"))
}
