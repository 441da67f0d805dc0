//! Refers each day's normal equations to the prior mean, so that they observe the process itself.

use std::ops::Range;

use rayon::prelude::*;

use super::days::{DailyNormals, Days};
use crate::daily::smoother::elimination::Information;
use crate::daily::smoother::time_block::Observations;
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::gravity::climatology::Climatology;
use crate::gravity::normals::Normals;
use crate::linalg::dense::add_scaled;
use crate::run::{Monitor, ScratchStore};

/// Equations for the departure of each day's field from the prior mean.
pub struct Departures<'a> {
    pub days: &'a Days,
    pub normals: &'a dyn DailyNormals,
    /// Relative to the a-priori field of the equations.
    pub prior_mean: Climatology,
    /// The days of this rank.
    pub own: Range<usize>,
    /// Those of them that are slow to read, since the smoother may ask for a day three times.
    pub cache: ScratchStore<f64>,
}

impl Departures<'_> {
    /// Reads this rank's days and fills the cache. Returns the sum of the equations of the `stacked` days.
    pub fn first_pass(&self, stacked: &[bool], monitor: &Monitor) -> Result<Information> {
        let Self { days, normals, own, .. } = self;
        let progress = monitor.progress("days read", Some(own.len()));
        let is_needed = |&day: &usize| {
            days.has_data[day]
                && (stacked[day] || normals.needs_first_pass() || normals.is_worth_caching(day))
        };
        let needed: Vec<usize> = own.clone().filter(is_needed).collect();
        let mut sum = Information::zeros(days.degrees.count());
        for batch in needed.chunks(rayon::current_num_threads()) {
            monitor.check_stop()?;
            let read: Vec<Result<Normals>> = batch.par_iter().map(|&day| normals.read(day)).collect();
            for (&day, equations) in batch.iter().zip(read) {
                let equations = equations?;
                normals.on_first_pass(&equations)?;
                let information = Information::of(equations);
                if normals.is_worth_caching(day) {
                    self.cache.copy_in(day - own.start, &information.values)?;
                }
                if stacked[day] {
                    add_scaled(&mut sum.values, 1.0, &self.centred(day, information).values);
                }
            }
            progress.set(batch[batch.len() - 1] + 1 - own.start, "");
        }
        Ok(sum)
    }

    fn centred(&self, day: usize, observed: Information) -> Information {
        observed.about(&self.prior_mean.at(self.days.span(day).mid()))
    }
}

impl Observations for Departures<'_> {
    fn of_day(&self, day: usize) -> Result<Option<Information>> {
        if !self.days.has_data[day] {
            return Ok(None);
        }
        let observed = if self.normals.is_worth_caching(day) {
            let mut observed = Information::zeros(self.days.degrees.count());
            self.cache.copy_out(day - self.own.start, &mut observed.values)?;
            observed
        } else {
            Information::of(self.normals.read(day)?)
        };
        Ok(Some(self.centred(day, observed)))
    }

    fn not_definite(&self, day: usize, pivot: usize) -> Error {
        let (date, harmonic) =
            (Date::from_days(self.days.span(day).start), self.days.degrees.harmonic(pivot));
        Error::input(format!(
            "{date}: the normal equations and the process model together are not positive definite at {harmonic}; \
             are they in the same units, and is the process noise far from singular?"
        ))
    }
}
