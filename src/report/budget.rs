//! The error budget of regions, as a table.

use super::numbers::{number, with_supported_digits};
use super::page::Page;
use crate::earth::constants::GT_PER_MM_OF_SEA_LEVEL;
use crate::series::{Budgeted, Series, Summary};

/// A series in the unit that its readers expect: the ocean in mm of sea level, and any other mass in Gt.
pub fn in_customary_unit(series: &Series) -> Series {
    match series.gt_per_mm() {
        factor if !factor.is_finite() => series.clone(),
        factor if series.name == "ocean" => {
            series.clone().scaled(factor / GT_PER_MM_OF_SEA_LEVEL, "mm of sea level")
        }
        factor => series.clone().scaled(factor, "Gt"),
    }
}

/// Each figure with its total error, and then the parts of that error. Every series must have a budget.
pub fn add_budget(page: &mut Page, all: &[Series]) {
    let row = |series: &Series, what: &str, unit: String, figure: Budgeted| {
        let shown = match figure.value.is_finite() {
            true => with_supported_digits(figure.value, figure.total()),
            false => format!("± {}", two_figures(figure.total())),
        };
        let parts = [figure.solution, figure.rebound, figure.low_degrees].map(two_figures);
        [series.name.clone(), what.into(), shown, unit].into_iter().chain(parts).collect::<Vec<_>>()
    };
    let all: Vec<(Series, Summary)> =
        all.iter().map(in_customary_unit).map(|series| (series.clone(), Summary::of(&series))).collect();
    let trends =
        all.iter().map(|(series, fit)| row(series, "trend", format!("{} a year", series.unit), fit.trend));
    let cycles = all
        .iter()
        .map(|(series, fit)| row(series, "annual amplitude", series.unit.clone(), fit.annual.amplitude));
    let epochs = all
        .iter()
        .map(|(series, _)| row(series, "one epoch, rms", series.unit.clone(), typical_epoch(series)));
    let header = ["Place", "Figure", "Value ± total", "Unit", "Solution", "Rebound", "Low degrees"];
    page.table(&header, trends.chain(cycles).chain(epochs).collect());
    let notes = all.iter().take(1).flat_map(|(series, _)| series.all_notes()).collect::<Vec<_>>().join(" ");
    page.note(&format!("Errors are one standard deviation, and the three parts add up as squares. {notes}"));
}

/// The rms of each part over the epochs that have data.
fn typical_epoch(series: &Series) -> Budgeted {
    let epochs: Vec<Budgeted> = series.observed_epochs().into_iter().map(|epoch| series.at(epoch)).collect();
    let rms = |part: fn(&Budgeted) -> f64| {
        (epochs.iter().map(|epoch| part(epoch).powi(2)).sum::<f64>() / epochs.len() as f64).sqrt()
    };
    Budgeted {
        solution: rms(|epoch| epoch.solution),
        rebound: rms(|epoch| epoch.rebound),
        low_degrees: rms(|epoch| epoch.low_degrees),
        ..Budgeted::UNKNOWN
    }
}

/// What is under a thousandth of a millimetre or of a gigatonne is rounding.
fn two_figures(sigma: f64) -> String {
    match sigma {
        1e-3..1e7 => super::numbers::round_number(format!("{sigma:.1e}").parse().unwrap_or(sigma)),
        0.0..1e-3 => "0".into(),
        _ => number(sigma),
    }
}
