//! Each catchment's water balance, and the flow of those that have no gauge.

use super::hydrograph::Hydrograph;
use super::variables::{MAX_PLOTS, catchments_of_series, flows_among_series, mean_over_cells, of_catchment};
use crate::earth::constants::DAYS_PER_YEAR;
use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::linalg::dense::dot;
use crate::report::{Page, number};

pub fn add(page: &mut Page, file: &ResultReader) -> Result<()> {
    let (spans, flows) = (file.spans()?, flows_among_series(file)?);
    let (times, days): (Vec<f64>, Vec<f64>) = spans.iter().map(|span| (span.mid(), span.length())).unzip();
    let is_scored = &vec![true; times.len()];
    let hydrograph = |page: &mut Page, name: &str, unit: &str, [flow, sigmas, precipitation]: [&[f64]; 3]| {
        let (times, runs) = (&times, vec![("", flow)]);
        Hydrograph { name, unit, times, runs, sigmas, observed: &[], is_scored, precipitation }
            .add_to(page, file)
    };
    if !file.has("catchment_name") {
        if file.has("site") && !flows.contains(&true) {
            let (flow, rain) =
                (mean_over_cells(file, "streamflow")?, mean_over_cells(file, "precipitation")?);
            page.section("Streamflow");
            hydrograph(page, "the site", "mm/d", [&flow.values, &flow.sigmas, &rain.values])?;
        }
        return Ok(());
    }

    let names = file.labels("catchment_name")?;
    let areas = file.shaped("catchment_area", &[names.len()])?;
    let whole: f64 = days.iter().sum();
    let means = |variable: &str| -> Result<Vec<f64>> {
        let all = file.shaped(&format!("catchment_{variable}"), &[times.len(), names.len()])?;
        let column =
            |catchment: usize| Vec::from_iter(all.iter().skip(catchment).step_by(names.len()).copied());
        Ok((0..names.len()).map(|catchment| dot(&days, &column(catchment)) / whole).collect())
    };
    let (rain, evaporation, runoff, discharge) =
        (means("precipitation")?, means("evaporation")?, means("streamflow")?, means("discharge")?);
    let row = |(at, name): (usize, &String)| {
        let yearly = [rain[at], evaporation[at], runoff[at]].map(|daily| DAYS_PER_YEAR * daily);
        let figures = [areas[at]].into_iter().chain(yearly).chain([runoff[at] / rain[at], discharge[at]]);
        [name.clone()].into_iter().chain(figures.map(number)).collect()
    };
    page.section("Catchments");
    let header =
        ["Catchment", "km²", "Precipitation", "Evaporation", "Runoff", "Runoff ratio", "Mean flow, m³/s"];
    page.table(&header, names.iter().enumerate().map(row).collect());
    page.note("Precipitation, evaporation and runoff are the model's, in mm a year.");

    let series = catchments_of_series(file)?;
    let has_gauge =
        |catchment: usize| series.iter().zip(&flows).any(|pair| pair == (&Some(catchment), &true));
    for (catchment, name) in names.iter().enumerate().filter(|&(at, _)| !has_gauge(at)).take(MAX_PLOTS) {
        let [flow, sigmas, rain] = ["discharge", "discharge_sigma", "precipitation"]
            .map(|variable| of_catchment(file, variable, catchment));
        hydrograph(page, name, "m³/s", [&flow?, &sigmas?, &rain?])?;
    }
    Ok(())
}
