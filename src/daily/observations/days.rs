//! The days of a run, and where their normal equations come from.

use std::collections::BTreeMap;

use crate::earth::time::Span;
use crate::error::Result;
use crate::gravity::corrections::Baseline;
use crate::gravity::normals::{Degrees, Normals};

/// The days that are solved for, which count from 0.
pub struct Days {
    pub period: Span,
    pub has_data: Vec<bool>,
    pub degrees: Degrees,
}

impl Days {
    pub fn count(&self) -> usize {
        self.has_data.len()
    }

    pub fn span(&self, day: usize) -> Span {
        day_in(self.period, day)
    }

    pub fn spans(&self) -> Vec<Span> {
        (0..self.count()).map(|day| self.span(day)).collect()
    }

    /// Which days count for the mean that is removed.
    pub fn in_baseline(&self, baseline: Baseline) -> Result<Vec<bool>> {
        let members = baseline.members(&self.spans()).map_err(|error| error.context("input.baseline"))?;
        let mut is_member = vec![false; self.count()];
        members.into_iter().for_each(|day| is_member[day] = true);
        Ok(is_member)
    }
}

/// The span of the day with this number in `period`.
pub fn day_in(period: Span, day: usize) -> Span {
    Span::new(period.start + day as f64, period.start + day as f64 + 1.0)
}

/// The normal equations of a run, which are usually too large to hold and so are asked for day by day.
pub trait DailyNormals: Sync {
    /// The equations of a day that has data. All days have the same a-priori field.
    fn read(&self, day: usize) -> Result<Normals>;

    /// Whether a day takes longer to read than to copy from a scratch file, as text does.
    fn is_worth_caching(&self, _day: usize) -> bool {
        false
    }

    /// Whether every day must be read before the smoother starts, for instance to find a bad file early.
    fn needs_first_pass(&self) -> bool {
        false
    }

    /// Is shown the equations of each day of that first pass.
    fn on_first_pass(&self, _normals: &Normals) -> Result<()> {
        Ok(())
    }
}

/// Equations in memory, by day.
impl DailyNormals for BTreeMap<usize, Normals> {
    fn read(&self, day: usize) -> Result<Normals> {
        Ok(self[&day].clone())
    }
}
