//! The summaries of series and their scores as JSON. What cannot be known is null.

use serde_json::{Map, Value, json};

use super::amounts::Amount;
use crate::earth::time::Date;
use crate::error::Result;
use crate::formats::record::Record;
use crate::formats::version::FORMAT_VERSION;
use crate::series::score::Score;
use crate::series::timeless::MapMean;
use crate::series::{Budgeted, FitOptions, Series, Summary};

/// An object a line.
pub fn json_lines(all: &[Series], options: &FitOptions, record: Option<&Record>) -> Result<Vec<u8>> {
    let mut text = String::new();
    for series in all {
        let mut object = summary_object(series, options);
        if let Some(record) = record {
            object.put("score", score_object(series, record)?);
        }
        text += &format!("{}\n", Value::Object(object.0));
    }
    Ok(text.into())
}

/// An object a line.
pub fn map_means_json(all: &[MapMean]) -> Vec<u8> {
    let line = |mean: &MapMean| {
        let mut object = Object::about(&mean.name, mean.result.as_deref(), &mean.variable);
        mean.figures().into_iter().for_each(|(key, value)| object.put(key, value));
        object.put("units", mean.unit.as_str());
        object.put("samples", mean.draws);
        object.put("notes", mean.notes.clone());
        object.put("format_version", FORMAT_VERSION);
        format!("{}\n", Value::Object(object.0))
    };
    all.iter().map(line).collect::<String>().into()
}

pub fn score_object(series: &Series, record: &Record) -> Result<Value> {
    let score = Score::of(series, record)?;
    let mut scores = json!({ "pairs": score.pairs, "units": record.unit });
    score.figures().into_iter().for_each(|(key, value)| scores[key] = value.into());
    Ok(scores)
}

#[derive(Default)]
struct Object(Map<String, Value>);

impl Object {
    fn about(region: &str, result: Option<&str>, variable: &str) -> Self {
        let mut object = Self::default();
        object.put("region", region);
        if let Some(result) = result {
            object.put("result", result);
        }
        object.put("variable", variable);
        object
    }

    fn put(&mut self, key: impl Into<String>, value: impl Into<Value>) {
        self.0.insert(key.into(), value.into());
    }

    /// The keys are `stem`, then the kind of error, and then `unit`.
    fn errors(&mut self, stem: &str, unit: &str, figure: Budgeted) {
        let parts = figure.parts().into_iter().map(|(name, sigma)| (name.to_owned(), Value::from(sigma)));
        self.put(format!("{stem}_sigma{unit}"), figure.solution);
        self.put(format!("{stem}_total_sigma{unit}"), figure.total());
        self.put(format!("{stem}_budget{unit}"), parts.collect::<Map<_, _>>());
    }

    /// A figure and its errors in each of the series' units. `per` ends the keys of a rate.
    fn figure(&mut self, series: &Series, name: &str, per: &str, figure: Budgeted) {
        for &amount in Amount::all(series.is_water()) {
            let stem =
                if amount == Amount::SeaLevel { format!("{name}_sea_level_equivalent") } else { name.into() };
            let (unit, figure) =
                (format!("{}{per}", amount.unit_suffix()), figure.scaled(amount.factor(series)));
            self.put(format!("{stem}{unit}"), figure.value);
            self.errors(&stem, &unit, figure);
        }
    }

    fn peak(&mut self, cycle: &str, day: Budgeted) {
        self.put(format!("{cycle}_peak_day"), day.value);
        self.errors(&format!("{cycle}_peak"), "_days", day);
    }
}

fn summary_object(series: &Series, options: &FitOptions) -> Object {
    let (summary, whole) = (Summary::with(series, options), series.whole_span());
    let date = |time: f64| Date::from_days(time).to_string();
    let mut object = Object::about(&series.name, series.result.as_deref(), &series.variable);
    object.put("area_km2", 1e-6 * series.area_m2);
    object.put("epochs", series.observed_epochs().len());
    object.put("filled_epochs", series.filled.iter().filter(|&&filled| filled).count());
    object.put("start", date(whole.start));
    object.put("end", date(whole.end));
    if !series.is_water() {
        object.put("units", series.unit.as_str());
    }

    object.figure(series, "trend", "_per_year", summary.trend);
    object.figure(series, "annual_amplitude", "", summary.annual.amplitude);
    object.peak("annual", summary.annual.peak_day);
    for amount in Amount::all(series.is_water()).iter().filter(|&&amount| amount != Amount::SeaLevel) {
        let (unit, factor) = (amount.unit_suffix(), amount.factor(series));
        object.put(format!("trend_residual_sigma{unit}_per_year"), factor * summary.trend_residual_sigma);
        object.put(format!("residual_rms{unit}"), factor * summary.residual_rms);
    }
    if options.acceleration {
        object.figure(series, "acceleration", "_per_year2", summary.acceleration);
        object.put("trend_date", summary.mean_time.is_finite().then(|| date(summary.mean_time)));
    }
    if options.alias {
        object.figure(series, "alias_amplitude", "", summary.alias.amplitude);
        object.peak("alias", summary.alias.peak_day);
    }
    if !options.steps.is_empty() {
        let step = |&(date, size): &(Date, Budgeted)| {
            let mut step = Object::default();
            step.put("date", date.to_string());
            step.figure(series, "step", "", size);
            Value::Object(step.0)
        };
        object.put("steps", summary.steps.iter().map(step).collect::<Vec<_>>());
    }
    if options.weighted {
        object.put("weighted", true);
    }
    if !series.subtracted.is_empty() {
        let parts = series
            .subtracted
            .iter()
            .map(|part| json!({"name": part.name, "covered_share": part.covered_share}));
        object.put("subtracted", parts.collect::<Vec<_>>());
    }
    object.put("errors_from", if series.draws.is_empty() { "residuals" } else { "posterior" });
    object.put("samples", series.draws.len());
    object.put("notes", series.all_notes());
    object.put("format_version", FORMAT_VERSION);
    object
}
