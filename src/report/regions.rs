//! Series on a page.

use crate::report::{Page, Plot, number, with_error};
use crate::series::{Budgeted, Series, Summary, are_adjacent};

/// The table lists every series, but only this many are plotted.
const MAX_PLOTS: usize = 40;

impl Plot {
    /// A line with its error band, broken where epochs are missing.
    pub fn series(self, label: &str, series: &Series) -> Self {
        let [mut times, mut values, mut sigmas] = [(); 3].map(|()| Vec::new());
        for (epoch, span) in series.spans.iter().enumerate() {
            if epoch > 0 && !are_adjacent(series.spans[epoch - 1], *span) {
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
    let shown = |figure: Budgeted, factor: f64| with_error(factor * figure.value, factor * figure.solution);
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
    let as_mass = |series: &Series| match series.gt_per_mm() {
        factor if factor.is_finite() => series.clone().scaled(factor, "Gt"),
        _ => series.clone(),
    };
    for (at, series) in all.iter().take(MAX_PLOTS).map(as_mass).enumerate() {
        let plot = Plot::over_time(&series.name, &series.unit);
        let plot = match truths.get(at) {
            Some(truth) => plot.series("estimate", &series).series("truth", &as_mass(truth)),
            None => plot.series("", &series),
        };
        let filled = (0..series.spans.len()).filter(|&epoch| series.is_filled(epoch));
        let (times, values): (Vec<f64>, Vec<f64>) =
            filled.map(|epoch| (series.spans[epoch].mid(), series.values[epoch])).unzip();
        let plot = if times.is_empty() { plot } else { plot.dots("filled in", &times, &values) };
        page.figure(if all.len() > 1 { plot.small() } else { plot }, "");
    }
    if all.len() > MAX_PLOTS {
        page.note(&format!("The first {MAX_PLOTS} of {} series are plotted.", all.len()));
    }
}
