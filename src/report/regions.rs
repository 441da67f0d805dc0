//! Series on a page.

use super::budget::{add_budget, in_customary_unit};
use crate::earth::seasonal::{SeasonalModel, Terms};
use crate::report::{Page, Plot, number, with_error};
use crate::series::{Budgeted, Series, Summary};

/// The table lists every series, but only this many are plotted.
const MAX_PLOTS: usize = 40;
/// A line goes on across a gap of up to this many epochs. From 2011 GRACE lacked one to three months in every five.
const LONGEST_BRIDGE: f64 = 4.5;

impl Plot {
    /// A line with its error band, broken where many epochs are missing.
    pub fn series(self, label: &str, series: &Series) -> Self {
        let [mut times, mut values, mut sigmas] = [(); 3].map(|()| Vec::new());
        for (epoch, span) in series.spans.iter().enumerate() {
            let before = series.spans[epoch.saturating_sub(1)];
            if span.start - before.end > LONGEST_BRIDGE * span.length().max(before.length()) {
                [&mut times, &mut values, &mut sigmas].into_iter().for_each(|column| column.push(f64::NAN));
            }
            times.push(span.mid());
            values.push(series.values[epoch]);
            sigmas.push(series.sigmas.get(epoch).copied().unwrap_or(f64::NAN));
        }
        self.band(label, &times, &values, &sigmas)
    }
}

/// A table of trends and seasons, and a plot of each series: in Gt where it is a mass. All have one unit.
pub fn add_regions(page: &mut Page, all: &[Series]) {
    add_regions_with_truth(page, all, &[]);
}

/// The same, with what a simulation put in drawn beside each series.
pub fn add_regions_with_truth(page: &mut Page, all: &[Series], truths: &[Series]) {
    let Some(first) = all.first() else { return };
    if first.budget.is_some() && !first.draws.is_empty() {
        add_budget(page, all);
        page.note(
            "Bands are two standard deviations. On the left is each series with its total error. On the right is what its \
             trend and seasons leave, with the solution's own error.",
        );
        add_plots(page, all, truths, |series| vec![with_total_band(series), unexplained(series)]);
    } else {
        add_fits(page, all);
        add_plots(page, all, truths, |series| vec![series.clone()]);
    }
}

fn add_fits(page: &mut Page, all: &[Series]) {
    let first = &all[0];
    let has_totals = first.budget.is_some();
    let shown = |figure: Budgeted, factor: f64| {
        with_error(factor * figure.value, factor * if has_totals { figure.total() } else { figure.solution })
    };
    let has_masses = all.iter().any(|series| series.gt_per_mm().is_finite());
    let (trend, amplitude) =
        (format!("Trend ({}/yr)", first.unit), format!("Annual amplitude ({})", first.unit));
    let mut header = vec!["Place", &trend, &amplitude, "Annual peak (day)"];
    header.extend(["Trend (Gt/yr)", "Area (1000 km²)"].iter().filter(|_| has_masses));
    let row = |series: &Series| {
        let fit = Summary::of(series);
        vec![
            series.name.clone(),
            shown(fit.trend, 1.0),
            shown(fit.annual.amplitude, 1.0),
            shown(fit.annual.peak_day, 1.0),
            shown(fit.trend, series.gt_per_mm()),
            number(1e-9 * series.area_m2),
        ]
    };
    page.table(&header, all.iter().map(row).collect());
    page.note(match (first.draws.len(), first.sigmas.is_empty()) {
        (1.., _) => "Errors and bands are one standard deviation of the posterior draws.",
        (_, true) => "Errors are one standard deviation, from the scatter about the fit.",
        (_, false) => {
            "Errors in the table come from the scatter about the fit. Bands are one standard deviation."
        }
    });
    if has_totals {
        page.note(&format!("The table gives totals. {}", first.all_notes().join(" ")));
    }
}

/// `views` gives what is drawn of a series, a plot each.
fn add_plots(page: &mut Page, all: &[Series], truths: &[Series], views: fn(&Series) -> Vec<Series>) {
    for (at, series) in all.iter().take(MAX_PLOTS).enumerate() {
        let truths = truths.get(at).map_or_else(Vec::new, |truth| views(&in_customary_unit(truth)));
        let views = views(&in_customary_unit(series));
        for (view, series) in views.iter().enumerate() {
            let plot = Plot::over_time(&series.name, &series.unit);
            let plot = match truths.get(view) {
                Some(truth) => plot.series("estimate", series).series("truth", truth),
                None => plot.series("", series),
            };
            let filled = (0..series.spans.len()).filter(|&epoch| series.is_filled(epoch));
            let (times, values): (Vec<f64>, Vec<f64>) =
                filled.map(|epoch| (series.spans[epoch].mid(), series.values[epoch])).unzip();
            let plot = if times.is_empty() { plot } else { plot.dots("filled in", &times, &values) };
            page.figure(if all.len() * views.len() > 1 { plot.small() } else { plot }, "");
        }
    }
    if all.len() > MAX_PLOTS {
        page.note(&format!("The first {MAX_PLOTS} of {} series are plotted.", all.len()));
    }
}

fn with_total_band(series: &Series) -> Series {
    let sigmas = (0..series.spans.len()).map(|epoch| 2.0 * series.at(epoch).total()).collect();
    Series { sigmas, ..series.clone() }
}

/// The series less its trend and seasons, beside which the error of one epoch is too small to see.
fn unexplained(series: &Series) -> Series {
    let model = SeasonalModel::new(&series.times(), Terms::SemiAnnual);
    let draws: Vec<Vec<f64>> = series.draws.iter().map(|draw| model.residuals(draw)).collect();
    let variance =
        |epoch: usize| draws.iter().map(|draw| draw[epoch].powi(2)).sum::<f64>() / draws.len() as f64;
    Series {
        name: format!("{}, less trend and seasons", series.name),
        values: model.residuals(&series.values),
        sigmas: (0..series.spans.len()).map(|epoch| 2.0 * variance(epoch).sqrt()).collect(),
        ..series.clone()
    }
}
