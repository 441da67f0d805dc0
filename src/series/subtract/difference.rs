//! The difference of a series and a model, and its errors.

use super::spec::Subtrahend;
use super::{epochs, models};
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::text::quoted;
use crate::series::errors::Combination;
use crate::series::fit::FitOptions;
use crate::series::summary::Fit;
use crate::series::time_series::{Budget, Subtracted};
use crate::series::{Place, Series};

/// A model that covers more of a region than this covers all of it: areas on the sphere and on the ellipsoid differ
/// by up to 0.9 %.
const WHOLE: f64 = 0.99;
/// A model whose epochs are this many times as long as the result's cannot follow them.
const TOO_COARSE: f64 = 2.5;

/// Subtracts the model's mass within each region. The caller then removes the mean over a common baseline.
pub fn subtract(all: &mut [Series], places: &[Place], spec: &Subtrahend) -> Result<()> {
    if let Some(other) = all.iter().find(|series| !series.is_water()) {
        let problem = format!("cannot be subtracted from {}, which is no height of water", other.variable);
        return Err(spec.error(problem));
    }
    let variables = models::read(spec, all, places)?;
    for (at, series) in all.iter_mut().enumerate() {
        let (epochs, whole) = (series.observed_epochs().len(), series.whole_span());
        let mut parts = Vec::new();
        for (name, models) in &variables {
            let part = Part::new(name, &models[at], series);
            series.values.iter_mut().zip(&part.model.values).for_each(|(value, model)| *value -= model);
            if series.observed_epochs().is_empty() {
                let (own, place) = (models[at].whole_span(), quoted(&series.name));
                return Err(spec.error(format!(
                    "runs from {own} and covers no epoch of {place}, which runs from {whole}"
                )));
            }
            parts.push(part);
        }
        let lost = epochs - series.observed_epochs().len();
        if lost > 0 {
            series.notes.push(format!(
                "{} does not cover {lost} of the {epochs} epochs, which are left empty.",
                spec.name
            ));
        }
        let subtracted = errors(spec, &parts, series);
        series.subtracted.push(subtracted);
    }
    Ok(())
}

/// One variable of the model, on the epochs and the area of the result.
struct Part {
    model: Series,
    covered_share: f64,
}

impl Part {
    fn new(name: &str, model: &Series, target: &mut Series) -> Self {
        // The mass is kept, even where whole mascons give the same region another area. But a result that lacks a
        // part of the region must not lose the model's mass there.
        let factor = match model.area_m2 / target.area_m2 {
            ratio if ratio < WHOLE || (ratio > 1.0 / WHOLE && target.covered_share >= WHOLE) => ratio,
            _ => 1.0,
        };
        let covered_share = if model.covered_share < WHOLE { model.covered_share } else { 1.0 };
        if covered_share < 1.0 {
            let (percent, place) = (100.0 * covered_share, &target.name);
            target.notes.push(format!(
                "{name} has values on {percent:.0} % of {place}; nothing is subtracted from the rest."
            ));
        }
        let length = |series: &Series| {
            series.spans.iter().map(|span: &Span| span.length()).sum::<f64>() / series.spans.len() as f64
        };
        if length(model) > TOO_COARSE * length(target) {
            target.notes.push(format!(
                "{name} has longer epochs than the result, so faster changes are not subtracted."
            ));
        }
        target.notes.extend(model.notes.iter().cloned());

        let means = epochs::means_over(target, model);
        let mut model = model.clone();
        for column in model.columns().filter(|column| !column.is_empty()) {
            let mean = |mean: &Option<Combination>| {
                mean.as_ref().map_or(f64::NAN, |mean| factor * mean.apply(column))
            };
            *column = means.iter().map(mean).collect();
        }
        (model.spans, model.filled) = (target.spans.clone(), target.filled.clone());
        Self { model, covered_share }
    }
}

/// The model's own error. Its errors of rebound and low degrees join those of `series`.
fn errors(spec: &Subtrahend, parts: &[Part], series: &mut Series) -> Subtracted {
    let sum = |column: fn(&Series) -> &Vec<f64>| -> Vec<f64> {
        (0..series.spans.len())
            .map(|epoch| parts.iter().map(|part| column(&part.model)[epoch]).sum())
            .collect()
    };
    let signal = Series { values: sum(|model| &model.values), ..parts[0].model.clone() };
    let mut found = Subtracted {
        name: spec.name.clone(),
        covered_share: parts.iter().map(|part| part.covered_share).fold(1.0, f64::min),
        ..Subtracted::default()
    };
    let scaled = |column: &[f64], factor: f64| column.iter().map(|value| factor * value).collect::<Vec<_>>();
    let how = if let Some(share) = spec.error_share {
        found.members = vec![scaled(&signal.values, share)];
        format!("is taken as {} % of its signal", (1e4 * share).round() / 1e2)
    } else if parts.len() == 1 && !signal.draws.is_empty() {
        let factor = (signal.draws.len() as f64).sqrt().recip();
        found.members = signal.draws.iter().map(|draw| scaled(draw, factor)).collect();
        "comes from its draws, and is taken as independent of the solution's".into()
    } else if parts.iter().all(|part| part.model.sigmas.iter().any(|&sigma| sigma > 0.0)) {
        // Sigmas that are all zero, as those of a single run of a model are, state no error.
        found.sigmas = sum(|model| &model.sigmas);
        found.persistence = Fit::new(&signal, &FitOptions::default()).persistence;
        "comes from its sigmas, which hold no error that grows with time".into()
    } else {
        "is unknown, so there is no total; ,error=SHARE after its name states one".into()
    };
    series.notes.push(format!("The error of {} {how}.", spec.name));
    if let Some((own, other)) = series.budget.as_mut().zip(signal.budget) {
        series.notes.push(join(own, other, &spec.name));
    }
    found
}

/// Two results with the same corrections share their errors, which then cancel. Returns a note that says which it is.
fn join(own: &mut Budget, other: Budget, name: &str) -> String {
    let sizes = |budget: &Budget| [budget.rebound.len(), budget.low_degrees.len()];
    if own.notes == other.notes && sizes(own) == sizes(&other) {
        let members = own.rebound.iter_mut().chain(&mut own.low_degrees);
        for (own, other) in members.zip(other.rebound.iter().chain(&other.low_degrees)) {
            own.iter_mut().zip(other).for_each(|(own, other)| *own -= other);
        }
        return format!(
            "{name} has the same budget of rebound and low degrees, so only the difference counts."
        );
    }
    own.rebound.extend(other.rebound);
    own.low_degrees.extend(other.low_degrees);
    format!("The errors of rebound and low degrees of {name} are added as independent ones.")
}
