//! The steps of a time coordinate, with the bounds that the file gives them.

use super::header::{Header, VariableInfo};
use super::time_axis::{Step, TimeUnits};
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::formats::assumption::assumed;

/// The steps in one file, in its order.
#[derive(Default)]
pub(super) struct FileSteps {
    pub steps: Vec<Step>,
    /// How many days the zone of the time units is ahead of UTC.
    zone: f64,
}

pub(super) fn time_units(header: &Header, time: &VariableInfo) -> Result<TimeUnits> {
    let units = TimeUnits::parse(&time.units, time.attributes.text("calendar"))
        .map_err(|problem| header.error(format!("{}: {problem}", time.name)))?;
    units.assumption().into_iter().for_each(|what| assumed(&header.path, what));
    Ok(units)
}

impl FileSteps {
    pub fn in_utc(steps: Vec<Step>) -> Self {
        Self { steps, zone: 0.0 }
    }

    pub fn read(header: &Header, time: &VariableInfo) -> Result<Self> {
        let fault = |problem: String| header.error(format!("{}: {problem}", time.name));
        let units = time_units(header, time)?;
        let stamp = |&value: &f64| Ok(Step { time: units.decode(value)?, bounds: None });
        let mut steps: Vec<Step> =
            header.values(time)?.iter().map(stamp).collect::<Result<_, String>>().map_err(fault)?;
        if steps.is_empty() {
            return Err(fault("has no steps".into()));
        }
        if let Some((info, values)) = header.bounds_of(time).zip(header.bounds(time)?) {
            // CF wants bounds in the units of their coordinate, but xarray may give them others.
            let calendar = info.attributes.text("calendar").or(time.attributes.text("calendar"));
            let own = TimeUnits::parse(&info.units, calendar).ok();
            let spans = own.as_ref().map(|own| decode_bounds(own, &values, &steps)).filter(Result::is_ok);
            let mut spans = spans
                .unwrap_or_else(|| decode_bounds(&units, &values, &steps))
                .map_err(|problem| header.error(format!("{}: {problem}", info.name)))?;
            if header.globals.text("geomass_version").is_none() && spans.iter().all(ends_on_last_day) {
                assumed(
                    &header.path,
                    "the last day of each month, where its time bounds end, belongs to the step",
                );
                spans.iter_mut().for_each(|span| span.end += 1.0);
            }
            for (step, span) in steps.iter_mut().zip(spans) {
                step.bounds = Some(span).filter(|span| span.length() > 0.0);
            }
        }
        Ok(Self { steps, zone: units.zone })
    }

    /// Steps of a day or more keep the dates of their own time zone, and shorter ones stay in UTC.
    pub fn keep_local_dates<'a>(files: impl IntoIterator<Item = (&'a Header, &'a mut Self)>) {
        let files: Vec<_> = files.into_iter().collect();
        if files.iter().all(|(_, file)| file.zone == 0.0) {
            return;
        }
        let mut local: Vec<f64> =
            files.iter().flat_map(|(_, file)| file.steps.iter().map(|step| step.time + file.zone)).collect();
        local.sort_unstable_by(f64::total_cmp);
        local.dedup();
        if local.windows(2).any(|pair| pair[1] - pair[0] < 0.9) {
            return;
        }
        for (header, file) in files.into_iter().filter(|(_, file)| file.zone != 0.0) {
            assumed(&header.path, "its days are those of its own time zone");
            let zone = file.zone;
            let shift = |time: f64| to_the_second(time + zone);
            for step in &mut file.steps {
                let bounds = step.bounds.map(|span| Span::new(shift(span.start), shift(span.end)));
                *step = Step { time: shift(step.time), bounds };
            }
        }
    }
}

fn to_the_second(time: f64) -> f64 {
    (time * SECONDS_PER_DAY).round() / SECONDS_PER_DAY
}

fn decode_bounds(units: &TimeUnits, values: &[f64], steps: &[Step]) -> Result<Vec<Span>, String> {
    let is_falling = steps[0].time > steps[steps.len() - 1].time;
    let span = |pair: &[f64]| match units.decode_span(pair[0].min(pair[1]), pair[0].max(pair[1]))? {
        _ if pair[0].is_nan() || pair[1].is_nan() => Err("has missing values".into()),
        span if pair[1] < pair[0] && !is_falling => {
            Err(format!("the step that starts on {} ends before it", Date::from_days(span.end)))
        }
        span => Ok(half_open(span)),
    };
    let spans: Vec<Span> = values.chunks_exact(2).map(span).collect::<Result<_, String>>()?;
    let is_astray = |(step, span): &(&Step, &Span)| (step.time - span.mid()).abs() > span.length() + 1.0;
    let astray: Vec<_> = steps.iter().zip(&spans).filter(is_astray).collect();
    match astray.first() {
        Some((step, span)) if 2 * astray.len() > steps.len() => Err(format!(
            "the step of {} has the bounds {span}; were the times changed without their bounds? Mend or remove the bounds",
            Date::from_days(step.time)
        )),
        _ => Ok(spans),
    }
}

/// An end at 23:59:59 or 23:59, or at the last second of an hour, means the moment after it.
fn half_open(span: Span) -> Span {
    let seconds = |time: f64| (time * SECONDS_PER_DAY).round() as i64;
    let (start, end) = (seconds(span.start), seconds(span.end));
    let falls_short =
        |&(by, period): &(i64, i64)| start % period == 0 && (end + by) % period == 0 && end > start;
    let shortfall = [(1, 60), (60, 86400)].into_iter().find(falls_short);
    shortfall.map_or(span, |(by, _)| Span::new(span.start, (end + by) as f64 / SECONDS_PER_DAY))
}

fn ends_on_last_day(span: &Span) -> bool {
    let month = Date::from_days(span.start).month_span();
    (span.start, span.end) == (month.start, month.end - 1.0)
}
