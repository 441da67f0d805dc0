//! What an amount of rain or radiation at a time stamp is the amount of.
//!
//! By ECMWF's "Conversion table for accumulated variables", ERA5 gives that of the hour before the stamp, whichever
//! hours were asked for. ERA5-Land gives all since 00 UTC, so that its stamp at 00 UTC holds the day before. Both
//! have the same names and attributes, in the files of the old Climate Data Store and of the new, so the values decide.

use std::ops::Range;

use super::variable::Variable;
use crate::assimilate::config::Accumulation;
use crate::assimilate::ensemble::schedule::Days;
use crate::error::Result;
use crate::formats::cf_grid::Step;
use crate::formats::cf_grid::units::canonical;

/// A second, in days.
const SLACK: f64 = 1.0 / 86_400.0;
/// Amounts of their own steps fall about as often as they rise, so this many rises without a fall are no chance.
const ENOUGH_RISES: usize = 12;
const SAMPLED_CELLS: usize = 32;

/// Whether the variable is marked as ECMWF marks its accumulations.
pub fn is_from_ecmwf(variable: &Variable) -> bool {
    let Some((info, globals)) = variable.attributes() else { return false };
    let long_name = info.attributes.text("long_name").unwrap_or_default().to_lowercase();
    let has_its_words = match canonical(&info.units).as_str() {
        "m" => ["total precipitation", "evaporation", "total evaporation", "runoff"]
            .contains(&long_name.as_str()),
        "j m-2" => long_name.starts_with("surface") && long_name.ends_with("radiation downwards"),
        _ => false,
    };
    let is_its_grib = globals.text("GRIB_centre").is_none_or(|centre| centre == "ecmf");
    has_its_words
        || (is_its_grib && info.attributes.text("GRIB_stepType") == Some("accum"))
        || globals.text("history").is_some_and(|history| history.contains("grib_to_netcdf"))
}

/// ERA5-Land has cells of 0.1 degrees, and ERA5 of 0.25.
pub fn has_cells_of_era5_land(variable: &Variable) -> bool {
    let centres = variable.grid().map_or(&[][..], |grid| &grid.axes.lat.centres);
    centres.windows(2).any(|pair| (pair[1] - pair[0] - 0.1).abs() < 1e-3)
}

/// The time at which a step's amount ends.
fn end(step: &Step) -> f64 {
    step.bounds.map_or(step.time, |bounds| bounds.end)
}

/// The steps that end after the first midnight of `days`, up to the last.
pub fn ending_in(variable: &Variable, days: &Days) -> Range<usize> {
    let after = |day: i64| variable.steps().partition_point(|step| end(step) < day as f64 + SLACK);
    after(days.start)..after(days.end)
}

/// Whether a step ends at midnight.
pub fn closes_a_day(step: &Step) -> bool {
    (end(step) - end(step).round()).abs() < SLACK
}

/// Whether a step ends at 23:00, which some ask for in place of the next day's 00:00.
pub fn nearly_closes_a_day(step: &Step) -> bool {
    end(step).rem_euclid(1.0) > 23.0 / 24.0 - SLACK
}

/// A day's amount from amounts of one hour or since midnight, which `value` gives for the steps of that day and the
/// day before. Files of whole dates lack the 00 UTC that closes their last day, whose last step is then the day before's.
pub fn of_day(
    accumulation: Accumulation,
    variable: &Variable,
    day: i64,
    value: impl Fn(usize) -> f64,
) -> f64 {
    let (steps, count, own) =
        (variable.steps(), variable.steps_per_day(), ending_in(variable, &(day..day + 1)));
    let before = ending_in(variable, &(day - 1..day));
    let last_is =
        |range: &Range<usize>, kind: fn(&Step) -> bool| !range.is_empty() && kind(&steps[range.end - 1]);
    let is_closed = last_is(&own, closes_a_day);
    let can_borrow = !is_closed && own.len() + 1 == count && last_is(&before, closes_a_day);
    if accumulation == Accumulation::Hour {
        let used = own.start - usize::from(can_borrow)..own.end;
        return if used.len() == count {
            24.0 * used.map(value).sum::<f64>() / count as f64
        } else {
            f64::NAN
        };
    }
    if can_borrow && count == 1 {
        value(before.end - 1)
    } else if can_borrow && before.len() > 1 {
        value(own.end - 1) + value(before.end - 1) - value(before.end - 2)
    } else if is_closed || last_is(&own, nearly_closes_a_day) {
        value(own.end - 1)
    } else {
        f64::NAN
    }
}

/// How a variable's values move between one midnight and the next.
#[derive(Clone, Copy, Default)]
pub struct Course {
    /// The numbers of steps at which some cell's value rises, and at which one falls.
    rises: usize,
    falls: usize,
    pub largest: f64,
}

impl Course {
    /// Reads a few of the `cells`, a week at a time, until the course is plain. A change below `noise` may be due to
    /// packing.
    pub fn of(variable: &Variable, cells: &[usize], noise: f64) -> Result<Self> {
        let cells = Vec::from_iter(cells.iter().copied().step_by(cells.len().div_ceil(SAMPLED_CELLS).max(1)));
        let (mut course, days) = (Self::default(), variable.days());
        for start in days.clone().step_by(7) {
            let week = ending_in(variable, &(start..start + 7));
            let values = variable.read(week.clone(), &cells)?;
            for day in start..start + 7 {
                let mut levels = vec![f64::NAN; cells.len()];
                for step in ending_in(variable, &(day..day + 1)) {
                    course.follow(&mut levels, &values[(step - week.start) * cells.len()..], noise);
                }
            }
            if course.rises + course.falls >= 4 * ENOUGH_RISES {
                break;
            }
        }
        Ok(course)
    }

    fn follow(&mut self, levels: &mut [f64], values: &[f64], noise: f64) {
        let (mut rises, mut falls) = (false, false);
        for (level, &value) in levels.iter_mut().zip(values) {
            self.largest = self.largest.max(value);
            rises |= value > *level + noise;
            falls |= value < *level - noise;
            if level.is_nan() || (value - *level).abs() > noise {
                *level = value;
            }
        }
        self.rises += usize::from(rises);
        self.falls += usize::from(falls);
    }

    /// Whether the values could be running totals.
    pub fn never_falls(self) -> bool {
        self.falls == 0
    }

    /// Whether they are running totals of what is mostly negative, as ECMWF's evaporation is.
    pub fn mostly_falls(self) -> bool {
        self.falls >= ENOUGH_RISES.max(4 * self.rises)
    }

    /// Whether they can only be running totals.
    pub fn only_rises(self) -> bool {
        self.never_falls() && self.rises >= ENOUGH_RISES
    }
}
