//! The scores, and each scored series beside the model.

use super::hydrograph::Hydrograph;
use super::variables::{MAX_PLOTS, catchments_of_series, labels, mean_over_cells, of_catchment};
use crate::assimilate::w3::Output;
use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::report::{Page, Plot, number};

/// The heading of a column, the name of its score, and how a value is shown.
type Column = (&'static str, &'static str, fn(f64) -> String);

const OF_ALL: [Column; 4] = [
    ("Correlation", "correlation", number),
    ("Of anomalies", "anomaly_correlation", number),
    ("RMSE", "rmse", number),
    ("Bias", "bias", |bias| number(if bias.abs() < 1e-10 { 0.0 } else { bias })),
];
const OF_FLUXES: [Column; 4] = [
    ("KGE", "kge", number),
    ("NSE", "nse", number),
    ("Bias, %", "percent_bias", number),
    ("Within two sigmas, %", "within_two_sigmas", |share| number(100.0 * share)),
];

struct Scored<'a> {
    file: &'a ResultReader,
    runs: &'a [String],
    names: Vec<String>,
    outputs: Vec<Output>,
    /// Where each series is among the samples.
    samples: Vec<std::ops::Range<usize>>,
    is_scored: Vec<bool>,
}

pub fn add(page: &mut Page, file: &ResultReader, runs: &[String]) -> Result<()> {
    let names = file.labels("series_name")?;
    let output = |name: &String| Output::ALL.into_iter().find(|output| output.name() == name);
    let outputs = Vec::from_iter(file.labels("series_variable")?.iter().filter_map(output));
    if outputs.len() != names.len() {
        return Err(file.altered("series_variable does not name a variable for each series"));
    }
    let (mut samples, mut total) = (Vec::new(), 0usize);
    for length in file.shaped("series_length", &[names.len()])? {
        samples.push(total..total.saturating_add(length as usize));
        total = total.saturating_add(length as usize);
    }
    file.check_shape("sample_time", &[total])?;
    // The first release scored every sample, and had neither the spread nor the scores of fluxes.
    let is_scored = match file.has("sample_scored") {
        true => file.shaped("sample_scored", &[total])?.into_iter().map(|flag| flag != 0.0).collect(),
        false => vec![true; total],
    };
    let scored = Scored { file, runs, names, outputs, samples, is_scored };
    page.section("Skill");
    scored.tables(page)?;
    scored.plots(page)
}

impl Scored<'_> {
    fn tables(&self, page: &mut Page) -> Result<()> {
        let (file, count) = (self.file, self.names.len());
        if let Some(period) = file.text("skill_period") {
            page.note(&format!("The scores are of {period}."));
        }
        let assimilated = file.shaped("series_assimilated", &[count])?;
        let described = |series: usize| {
            let role = if assimilated[series] > 0.0 { "assimilated" } else { "withheld" };
            let samples =
                self.is_scored[self.samples[series].clone()].iter().filter(|&&is_scored| is_scored).count();
            vec![
                self.names[series].clone(),
                self.outputs[series].name().into(),
                role.into(),
                samples.to_string(),
            ]
        };
        let is_flux =
            |&series: &usize| matches!(self.outputs[series], Output::Streamflow | Output::Evaporation);
        let fluxes = Vec::from_iter(
            (0..count).filter(is_flux).map(|series| (series, vec![self.names[series].clone()])),
        );
        if file.has("skill_kge") && !fluxes.is_empty() {
            self.table(page, &["Series"], fluxes, &OF_FLUXES)?;
        }
        let all = (0..count).map(|series| (series, described(series))).collect();
        self.table(page, &["Series", "Against", "Role", "Samples"], all, &OF_ALL)?;
        page.note(&format!(
            "Each score is of the {}. RMSE and bias mean something only where the series has the model's units, and a \
             bias is positive where the model has too much.",
            self.runs.join(" → the ")
        ));
        Ok(())
    }

    /// Each of `rows` is a series with its first cells, which `header` names.
    fn table(
        &self,
        page: &mut Page,
        header: &[&str],
        mut rows: Vec<(usize, Vec<String>)>,
        columns: &[Column],
    ) -> Result<()> {
        for &(_, name, shown) in columns {
            let scores = self.file.shaped(&format!("skill_{name}"), &[self.runs.len(), self.names.len()])?;
            for (series, cells) in &mut rows {
                let by_run = scores.iter().skip(*series).step_by(self.names.len());
                cells.push(Vec::from_iter(by_run.copied().map(shown)).join(" → "));
            }
        }
        let header = Vec::from_iter(header.iter().copied().chain(columns.iter().map(|column| column.0)));
        page.table(&header, rows.into_iter().map(|row| row.1).collect());
        Ok(())
    }

    fn plots(&self, page: &mut Page) -> Result<()> {
        let (file, total, runs) = (self.file, self.is_scored.len(), self.runs.len());
        let (times, observed) =
            (file.shaped("sample_time", &[total])?, file.shaped("sample_observed", &[total])?);
        let (modelled, catchments) =
            (file.shaped("sample_modelled", &[runs, total])?, catchments_of_series(file)?);
        let sigmas =
            file.has("sample_modelled_sigma").then(|| file.shaped("sample_modelled_sigma", &[runs, total]));
        let sigmas = sigmas.transpose()?;
        for (series, own) in
            self.samples.iter().enumerate().filter(|(_, own)| !own.is_empty()).take(MAX_PLOTS)
        {
            let (name, output, times) = (&self.names[series], self.outputs[series], &times[own.clone()]);
            let of_run = |run: usize| (self.runs[run].as_str(), &modelled[run * total..][own.clone()]);
            let (runs, observed) = (Vec::from_iter((0..runs).rev().map(of_run)), &observed[own.clone()]);
            let sigmas = sigmas.as_ref().map_or(&[][..], |all| &all[all.len() - total..][own.clone()]);
            let unit = labels(output).1;
            if output == Output::Streamflow {
                let precipitation = &match catchments.get(series).copied().flatten() {
                    Some(catchment) => of_catchment(file, "precipitation", catchment)?,
                    None => mean_over_cells(file, "precipitation")?.values,
                };
                let is_scored = &self.is_scored[own.clone()];
                Hydrograph { name, unit, times, runs, sigmas, observed, is_scored, precipitation }
                    .add_to(page, file)?;
                continue;
            }
            let plot = Plot::over_time(&format!("Scored series: {name}"), unit);
            let plot = runs.iter().fold(plot, |plot, (label, values)| plot.line(label, times, values));
            let (dots, caption) = match output {
                Output::Wetness => (
                    matched(observed, &modelled[own.clone()]),
                    "The dots are given the open loop's mean and variance.",
                ),
                _ => (observed.to_vec(), ""),
            };
            page.figure(plot.dots("observed", times, &dots).in_ink(), caption);
        }
        Ok(())
    }
}

/// `values` with the mean and variance of `model`.
fn matched(values: &[f64], model: &[f64]) -> Vec<f64> {
    let [(own_mean, own_sigma), (mean, sigma)] = [values, model].map(|values| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        (mean, values.iter().map(|value| (value - mean).powi(2)).sum::<f64>().sqrt())
    });
    values.iter().map(|value| mean + (value - own_mean) * sigma / own_sigma).collect()
}
