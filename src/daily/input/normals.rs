//! Files of daily normal equations.

use super::calendar::{day_of, days_covered, refuse_repeated_days, within_limit};
use crate::daily::config::Input;
use crate::daily::observations::days::{DailyNormals, Days};
use crate::daily::process::prior_mean::is_static;
use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::formats::level2;
use crate::formats::normals::{Format, NormalsSet};
use crate::gravity::corrections::Baseline;
use crate::gravity::normals::{Degrees, Normals};
use crate::run::Inputs;

const KEY: &str = "input.normals";

/// Files of normal equations, at most one to a day.
pub struct NormalsFiles {
    pub set: NormalsSet,
    period: Span,
    epoch_of_day: Vec<Option<usize>>,
    /// The files' a-priori field if it is the Earth's static field, and otherwise zero.
    pub origin: Vec<f64>,
}

/// The days that `[input]` asks for, and their files unless the process model is to run alone.
pub fn open_days(input: &Input, inputs: &mut Inputs) -> Result<(Days, Option<NormalsFiles>)> {
    if input.normals.is_empty() {
        tracing::warn!("input.normals is empty, so the process model runs alone");
        let period = within_limit(input.period()).map_err(|error| error.context("input.end"))?;
        let degrees = Degrees { min: 2, max: input.max_degree };
        return Ok((Days { period, has_data: vec![false; period.length() as usize], degrees }, None));
    }
    // A checkpoint compares its inputs in order, and those of this job list the equations first.
    inputs.files(KEY, &input.normals)?;
    let set = inputs.normals(&input.normals_settings())?;
    let done = set.processing();
    level2::warn_if_filtered(KEY, &done);
    level2::warn_of_mixed_releases(&done);
    let files = NormalsFiles::new(set, input).map_err(|error| error.context(KEY))?;
    let keeps_static = input.baseline == Baseline::None && is_static(&files.origin);
    if let Some(warning) = files.set.reference_warning().filter(|_| keeps_static) {
        tracing::warn!("{warning}");
    }
    let has_data = files.epoch_of_day.iter().map(Option::is_some).collect();
    Ok((Days { period: files.period, has_data, degrees: files.set.degrees }, Some(files)))
}

impl NormalsFiles {
    fn new(set: NormalsSet, input: &Input) -> Result<Self> {
        let days = set.epochs.iter().map(|epoch| day_of(&epoch.file.path, epoch.span));
        let days = days.collect::<Result<Vec<f64>>>()?;
        refuse_repeated_days(
            days.iter().zip(&set.epochs).map(|(&day, epoch)| (day, epoch.file.path.as_path())),
        )?;
        let covered = days_covered(&days)?;
        let start = input.start.map_or(covered.start, Date::days);
        let period = within_limit(Span::new(start, input.end.map_or(covered.end, Date::days)))?;
        let mut epoch_of_day = vec![None; period.length() as usize];
        for (epoch, day) in days.iter().enumerate() {
            epoch_of_day[(day - period.start) as usize] = Some(epoch);
        }
        let origin =
            if is_static(&set.reference) { set.reference.clone() } else { vec![0.0; set.degrees.count()] };
        Ok(Self { set, period, epoch_of_day, origin })
    }
}

impl DailyNormals for NormalsFiles {
    fn read(&self, day: usize) -> Result<Normals> {
        let mut normals = self.set.read(self.epoch_of_day[day].expect("the day has a file"))?;
        normals.move_to(&self.origin);
        Ok(normals)
    }

    fn is_worth_caching(&self, day: usize) -> bool {
        self.epoch_of_day[day]
            .is_some_and(|epoch| !matches!(self.set.epochs[epoch].file.format, Format::Packed(_)))
    }

    fn needs_first_pass(&self) -> bool {
        true
    }
}
