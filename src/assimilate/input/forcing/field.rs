//! One quantity of the weather in the model's units, read a few days at a time.

use std::ops::Range;

use super::accumulation::{
    self, Course, closes_a_day, has_cells_of_era5_land, is_from_ecmwf, nearly_closes_a_day,
};
use super::quantity::{Quantity, wind_factor};
use super::variable::Variable;
use crate::assimilate::config::{Accumulation, Variables};
use crate::assimilate::ensemble::schedule::Days;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::spans_of;

const KEY: &str = "forcing.variables.accumulation";
/// The sun gives less than this in an hour, in J/m².
const BRIGHTEST_HOUR: f64 = 1500.0 * 3600.0;

pub struct Field {
    pub quantity: Quantity,
    /// The name and units in the files.
    pub name: String,
    pub units: String,
    /// Whether neither the files nor the config give the units.
    pub has_assumed_units: bool,
    /// Whether the run can do without it, and it was found under a name that may mean something else.
    pub is_tentative: bool,
    pub variable: Variable,
    partner: Option<(Partner, Variable)>,
    conversion: [f64; 2],
    accumulation: Accumulation,
}

/// What a second variable adds to a quantity, step by step.
#[derive(Clone, Copy)]
pub enum Partner {
    /// Snowfall, and the factor that gives it the units of the rain.
    Snow(f64),
    /// The wind's other component.
    Component,
    /// The seconds of daylight, over which the radiation is a mean.
    DayLength,
}

impl Field {
    /// `usual_units` serve if neither the config nor the files give any.
    pub fn new(
        quantity: Quantity,
        variable: Variable,
        usual_units: &str,
        settings: &Variables,
    ) -> Result<Self> {
        let (name, path) = (variable.name.clone(), variable.path());
        // A table may leave out days, which can be filled. A month's rain would then pass for a day's.
        let is_table = variable.attributes().is_none();
        let longest = if !is_table {
            1.5
        } else if quantity == Quantity::Precipitation {
            27.0
        } else {
            f64::MAX
        };
        if variable.spacing > longest {
            let message = format!(
                "{name} has a step of {:.0} days, but the model needs every day; give monthly climatologies in model.maps",
                variable.spacing
            );
            return Err(Error::in_file(path, message));
        }
        let stated = quantity.mapping(settings).units.clone().or(variable.units.clone());
        let has_assumed_units = stated.is_none();
        let units = stated.unwrap_or_else(|| if variable.grid().is_some() { "" } else { usual_units }.into());
        let mut conversion = quantity.conversion(&units, variable.steps_per_day()).map_err(|problem| {
            Error::in_file(path, format!("{name}: {problem}; set {}.units", quantity.key()))
        })?;
        if has_assumed_units && !units.is_empty() {
            assumed(path, format!("{name} is in {units} ({}.units)", quantity.key()));
        }
        if quantity == Quantity::Wind {
            // Reanalyses and climate models give their wind at 10 m.
            let at_10_m = (!is_table && !name.contains("2m")) || name.contains("10");
            let height = settings.wind_height_m.unwrap_or_else(|| {
                let height = if at_10_m { 10.0 } else { 2.0 };
                assumed(path, format!("{name} is the wind at {height} m (forcing.variables.wind_height_m)"));
                height
            });
            conversion[0] *= wind_factor(height);
        }
        let (partner, accumulation, is_tentative) = (None, Accumulation::Step, false);
        Ok(Self {
            quantity,
            name,
            units,
            has_assumed_units,
            is_tentative,
            variable,
            partner,
            conversion,
            accumulation,
        })
    }

    pub fn with(mut self, partner: Partner, other: Variable) -> Result<Self> {
        let axes = self.variable.grid().zip(other.grid());
        if other.steps() != self.variable.steps() || axes.is_some_and(|(a, b)| !a.axes.matches(&b.axes)) {
            let message =
                format!("{} goes with {}, but has other times or another grid", other.name, self.name);
            return Err(Error::in_file(other.path(), message));
        }
        self.name = format!("{} with {}", self.name, other.name);
        self.partner = Some((partner, other));
        Ok(self)
    }

    /// The names of the variables that it reads.
    pub fn sources(&self) -> impl Iterator<Item = &str> {
        [Some(&self.variable), self.partner.as_ref().map(|(_, other)| other)]
            .into_iter()
            .flatten()
            .map(|variable| variable.name.as_str())
    }

    /// The factor that turns the mean of a day's steps into the model's units.
    pub fn factor(&self) -> f64 {
        self.conversion[0]
    }

    /// The factor that turns one amount into the model's units, if the values are amounts and not rates.
    fn amount_factor(&self) -> Option<f64> {
        let [one, two] = [1, 2].map(|steps| self.quantity.conversion(&self.units, steps).ok());
        one.filter(|_| one != two).map(|[factor, _]| factor)
    }

    /// Values in the model's units by day and cell, NaN where missing. `cells` are on the files' grid.
    pub fn read(&self, days: &Days, cells: &[usize]) -> Result<Vec<f64>> {
        let (variable, is_by_step) = (&self.variable, self.accumulation == Accumulation::Step);
        let steps = match is_by_step {
            true => variable.steps_in(days),
            false => accumulation::ending_in(variable, &(days.start - 1..days.end)),
        };
        let stored = self.read_steps(steps.clone(), cells)?;
        let value = |step: usize, cell: usize| stored[(step - steps.start) * cells.len() + cell];
        let (count, [factor, offset]) = (variable.steps_per_day(), self.conversion);
        let mut values = Vec::with_capacity(days.clone().count() * cells.len());
        for day in days.clone() {
            let own = variable.steps_in(&(day..day + 1));
            let of_cell = |cell| match is_by_step {
                true if own.len() == count => self.reduce(own.clone().map(|step| value(step, cell))),
                true => f64::NAN,
                false => {
                    accumulation::of_day(self.accumulation, variable, day, |step| value(step, cell))
                        / count as f64
                }
            };
            values.extend((0..cells.len()).map(|cell| of_cell(cell) * factor + offset));
        }
        Ok(values)
    }

    fn read_steps(&self, steps: Range<usize>, cells: &[usize]) -> Result<Vec<f64>> {
        let mut values = self.variable.read(steps.clone(), cells)?;
        if let Some((partner, other)) = &self.partner {
            for (value, other) in values.iter_mut().zip(other.read(steps, cells)?) {
                *value = match partner {
                    Partner::Snow(factor) => *value + factor * other,
                    Partner::Component => value.hypot(other),
                    Partner::DayLength => *value * other / SECONDS_PER_DAY,
                };
            }
        }
        Ok(values)
    }

    /// One day's value from those of its steps.
    fn reduce(&self, steps: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
        let mean = steps.clone().sum::<f64>() / steps.len() as f64;
        match self.quantity {
            Quantity::Tmin if !mean.is_nan() => steps.fold(f64::MAX, f64::min),
            Quantity::Tmax if !mean.is_nan() => steps.fold(f64::MIN, f64::max),
            _ => mean,
        }
    }

    /// What the amounts are of, from the file's marks and the values' course. `rain_runs` tells whether the
    /// precipitation beside them is a running total, and `is_summed` that the radiation is too large for one hour.
    fn recognise(&self, course: Course, rain_runs: bool, is_summed: bool) -> Accumulation {
        let (variable, count) = (&self.variable, self.variable.steps_per_day());
        let (is_ecmwf, first) = (is_from_ecmwf(variable), &variable.steps()[0]);
        let method =
            variable.attributes().and_then(|(info, _)| info.cell_methods.as_deref()).unwrap_or_default();
        let is_land = is_ecmwf && has_cells_of_era5_land(variable);
        // Over the Pacific, radiation in a few long steps rises all through the day in UTC.
        let can_tell = self.quantity != Quantity::Shortwave || count >= 8;
        let is_raw = first.bounds.is_none() && !method.contains("sum");
        if count > 1
            && course.never_falls()
            && ((can_tell && course.only_rises()) || rain_runs || (is_land && is_raw))
        {
            Accumulation::SinceMidnight
        } else if !is_ecmwf || is_summed {
            Accumulation::Step
        } else if method.contains("mean") || (is_raw && count > 1 && !is_land) {
            Accumulation::Hour
        } else if is_raw && count == 1 && !closes_a_day(first) {
            if is_land { Accumulation::SinceMidnight } else { Accumulation::Hour }
        } else {
            Accumulation::Step
        }
    }

    /// Says what was taken for granted, and refuses running totals that never reach the end of a day.
    fn announce(&self, is_stated: bool) -> Result<()> {
        let (name, path, count) = (&self.name, self.variable.path(), self.variable.steps_per_day());
        let steps = self.variable.steps();
        let is_unbounded = steps[0].bounds.is_none();
        let meaning = match self.accumulation {
            Accumulation::Hour => Some("is the amount of the hour before each time stamp, as in ERA5"),
            Accumulation::SinceMidnight => Some("adds up from 00 UTC to each time stamp, as in ERA5-Land"),
            Accumulation::Step => (count > 1 && is_unbounded).then_some("is the amount of each whole step"),
        };
        if let Some(meaning) = meaning.filter(|_| !is_stated) {
            assumed(path, format!("{name} {meaning} ({KEY})"));
        }
        match self.accumulation {
            Accumulation::SinceMidnight
                if !steps.iter().any(|step| closes_a_day(step) || nearly_closes_a_day(step)) =>
            {
                let message = format!(
                    "{name} adds up from 00 UTC, but has no step at 00:00, which holds a day's total"
                );
                return Err(Error::in_file(path, format!("{message}; add that hour, or set {KEY}")));
            }
            Accumulation::Hour if count < 24 && is_unbounded && !is_stated => tracing::warn!(
                "{name} is taken for ERA5's amounts of one hour, so each day is estimated from {count} of its 24 hours; \
                 if the steps are sums, set {KEY} = \"step\""
            ),
            Accumulation::Step
                if count == 1 && is_unbounded && !is_stated && is_from_ecmwf(&self.variable) =>
            {
                tracing::warn!(
                    "{name} is taken for daily sums. If it holds one hour or the daily mean of ERA5, set {KEY} = \"hour\", \
                     and for ERA5-Land at 00 UTC \"since_midnight\""
                )
            }
            _ => {}
        }
        if self.accumulation != Accumulation::Step
            && steps.iter().any(closes_a_day)
            && !steps.last().is_some_and(closes_a_day)
        {
            assumed(
                path,
                "its last day ends as the day before did, since the step at 00:00 that closes it is missing",
            );
        }
        Ok(())
    }
}

/// Finds what the amounts among `fields` are of, unless the config states it. Every rank reads the same few `cells`.
pub fn settle_accumulations(
    fields: &mut [Field],
    cells: &[usize],
    stated: Option<Accumulation>,
) -> Result<()> {
    let mut amounts = Vec::new();
    for field in fields {
        let Some(factor) = field.amount_factor() else { continue };
        // Packing to 16 bits errs by less than 0.02 mm, or 5 kJ/m².
        let noise = if field.quantity == Quantity::Shortwave { 5e3 / SECONDS_PER_DAY } else { 0.02 } / factor;
        let is_in_doubt = stated.is_none() && field.variable.steps_per_day() > 1;
        let course = if is_in_doubt { Course::of(&field.variable, cells, noise)? } else { Course::default() };
        let joules = course.largest * factor * SECONDS_PER_DAY;
        let is_bright = field.quantity == Quantity::Shortwave
            && joules > BRIGHTEST_HOUR
            && is_from_ecmwf(&field.variable);
        amounts.push((field, course, is_bright));
    }
    let (is_summed, mut rain_runs) =
        (amounts.iter().any(|(_, course, is_bright)| *is_bright && !course.never_falls()), false);
    for (field, course, _) in amounts {
        let is_beside_running_rain = rain_runs && is_from_ecmwf(&field.variable);
        field.accumulation =
            stated.unwrap_or_else(|| field.recognise(course, is_beside_running_rain, is_summed));
        rain_runs = field.accumulation == Accumulation::SinceMidnight;
        field.announce(stated.is_some())?;
    }
    Ok(())
}

type DatedValues = Vec<(Span, f64)>;

/// A variable's values in one cell, and their units. Steps shorter than a day are reduced to days, and amounts of a
/// flux of water become mm/d, with evaporation positive.
pub fn daily_series(variable: Variable, cell: usize, is_flux: bool) -> Result<(DatedValues, Option<String>)> {
    let (mut units, days) = (variable.units.clone(), variable.days());
    let sign = if is_flux && is_from_ecmwf(&variable) && variable.name == "e" { -1.0 } else { 1.0 };
    if variable.spacing > 1.5 {
        let (spans, values) =
            (spans_of(variable.path(), variable.steps()), variable.read(0..variable.steps().len(), &[cell])?);
        return Ok((spans.into_iter().zip(values.into_iter().map(|value| sign * value)).collect(), units));
    }
    let quantity = Quantity::Precipitation;
    let converted = units
        .as_ref()
        .filter(|_| is_flux)
        .and_then(|units| quantity.conversion(units, variable.steps_per_day()).ok());
    let mut fields = [Field {
        quantity,
        name: variable.name.clone(),
        units: converted.and_then(|_| units.replace("mm/d".into())).unwrap_or_default(),
        has_assumed_units: false,
        is_tentative: false,
        variable,
        partner: None,
        conversion: [sign * converted.map_or(1.0, |[factor, _]| factor), 0.0],
        accumulation: Accumulation::Step,
    }];
    // Dew makes a running total of evaporation move both ways.
    let variable = &fields[0].variable;
    let can_tell = variable.steps_per_day() >= 8 || has_cells_of_era5_land(variable);
    if sign < 0.0 && can_tell && Course::of(variable, &[cell], 2e-5)?.mostly_falls() {
        fields[0].accumulation = Accumulation::SinceMidnight;
        fields[0].announce(false)?;
    } else {
        settle_accumulations(&mut fields, &[cell], None)?;
    }
    let spans = days.clone().map(|day| Span::new(day as f64, day as f64 + 1.0));
    Ok((spans.zip(fields[0].read(&days, &[cell])?).collect(), units))
}
