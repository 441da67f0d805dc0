//! Lays the solution out as a result: the series, the input as it was used, and the summary's figures.

use std::ops::Range;

use serde_json::{Map, Value, json};

use super::maps::{MapWriter, RATE};
use super::{draws, scores};
use crate::error::Result;
use crate::run::{Outcome, ResultTarget};
use crate::separate::problem::{Problem, of_cell};
use crate::separate::solution::{CellSeries, Moments, Solution};

/// Collective.
pub fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
    let axes = &problem.domain.axes;
    let mut file = target.create("Water stores separated from glacial rebound")?;
    file.time_axis(&problem.spans)?;
    file.latitude_axis(&axes.lat.centres, &axes.lat.edges)?;
    file.longitude_axis(&axes.lon.centres, &axes.lon.edges)?;
    file.attribute("factors", problem.factor_names().collect::<Vec<_>>().join(" "))?;
    file.attribute("storage_sigma_source", problem.storage_sigma_source)?;
    file.attribute("storage_resolution", problem.smoothing.as_deref().unwrap_or("that of the stores"))?;
    let mut writer = MapWriter { problem, cluster: target.cluster, file };
    write_series(&mut writer, &solution.series)?;
    write_inputs(&mut writer, solution.own_cells.clone())?;
    let mut figures = Map::new();
    figures.insert("iterations".into(), json!(solution.iterations));
    figures.insert("thinning".into(), json!(solution.thinning));
    draws::write(&mut writer, solution, &mut figures)?;
    write_checks(&mut writer, solution, &mut figures)?;

    let mut file = writer.file;
    if let Some((survey, scores)) = problem.survey.as_ref().zip(solution.sites.as_ref()) {
        scores::write_sites(&mut file, survey, scores, &mut figures)?;
        let (lat, lon) = problem.domain.middle();
        if let Some((offset, sigma)) = survey.frame.map(|frame| frame.at(lat, lon)) {
            figures.insert("frame".into(), json!({"offset": offset, "offset_sigma": sigma}));
        }
    }
    if let Some(scores) = &solution.wells {
        scores::write_wells(&mut file, &problem.wells, scores, &mut figures)?;
    }
    figures.iter().for_each(|(key, value)| target.monitor.record(key, value));
    file.attribute("figures", Value::Object(figures).to_string())?;
    file.finish(solution.outcome)
}

fn write_series(writer: &mut MapWriter, cells: &[CellSeries]) -> Result<()> {
    type Kind = (&'static str, &'static str, fn(&Moments) -> f64);
    const KINDS: [Kind; 4] = [
        ("", "posterior mean", |moments| moments.mean),
        ("_sigma", "posterior standard deviation", |moments| moments.sigma),
        (
            "_anomaly_sigma",
            "posterior standard deviation of the departure from the mean over time",
            |moments| moments.anomaly_sigma,
        ),
        ("_propagated_sigma", "error propagated from the factor and the prior", |moments| {
            moments.propagated_sigma
        }),
    ];
    let problem = writer.problem;
    for (factor, name) in problem.factor_names().enumerate() {
        for (suffix, meaning, pick) in KINDS {
            let long_name = format!("{} as water height: {meaning}", name.replace('_', " "));
            let values = cells.iter().flat_map(|cell| &cell.signals[factor]).map(pick);
            writer.series(&format!("{name}{suffix}"), &long_name, values)?;
        }
    }
    let nonlinear = cells.iter().map(|cell| cell.rebound_nonlinear_rms);
    writer.map("rebound_nonlinear_rms", "mm", "what its trend leaves of the rebound", nonlinear)?;
    writer.series("tws", "sum of the stores", cells.iter().flat_map(|cell| &cell.total).copied())?;
    let long_name = "posterior standard deviation of the departure of tws from its mean over time";
    writer.series("tws_sigma", long_name, cells.iter().flat_map(|cell| &cell.total_sigmas).copied())
}

/// Writes how the result fits the storage, and where stores are negative.
fn write_checks(writer: &mut MapWriter, solution: &Solution, figures: &mut Map<String, Value>) -> Result<()> {
    let fitted = solution.series.iter().flat_map(|cell| &cell.fitted_storage).copied();
    writer.series(
        "grace_fit",
        "the stores and the rebound at the resolution and on the datum of grace",
        fitted,
    )?;
    let fit = &solution.fit;
    for (name, of, rmsds) in
        [("grace_rmsd", "result", &fit.by_own_cell), ("prior_grace_rmsd", "models", &fit.prior_by_own_cell)]
    {
        writer.map(name, "mm", &format!("rms difference of the {of} from grace"), rmsds.iter().copied())?;
    }
    figures.insert("fit".into(), json!(fit));
    let mut negative = Map::new();
    for store in &solution.negative_stores {
        let long_name = format!("share of the epochs in which {} is below zero", store.name);
        writer.map(
            &format!("{}_negative_share", store.name),
            "1",
            &long_name,
            store.by_own_cell.iter().copied(),
        )?;
        negative.insert(store.name.clone(), json!(store));
    }
    figures.insert("negative".into(), negative.into());
    Ok(())
}

/// Writes what the result is to be compared with.
fn write_inputs(writer: &mut MapWriter, own: Range<usize>) -> Result<()> {
    let problem = writer.problem;
    let (cells, epochs) = (problem.cells(), problem.spans.len());
    let mut series = vec![
        ("grace", "observed storage, rebound included", &problem.storage),
        ("grace_sigma", "error of the observed storage", &problem.storage_sigmas),
    ];
    let groundwater = problem.sampler.model.groundwater;
    series.extend(
        groundwater
            .map(|store| ("prior_groundwater", "the model's groundwater", &problem.stores[store].values)),
    );
    series.extend(
        problem
            .truth
            .as_ref()
            .map(|truth| ("truth_groundwater", "simulated groundwater", &truth.groundwater)),
    );
    for (name, long_name, values) in series {
        writer.series(name, long_name, own.clone().flat_map(|cell| of_cell(values, cell, cells)))?;
    }
    let modelled = own.clone().flat_map(|cell| (0..epochs).map(move |t| problem.prior_water(cell, t)));
    writer.series("prior_tws", "sum of the model's stores", modelled)?;

    let mut rates = |name: &str, long_name: &str, of: &dyn Fn(usize) -> f64| {
        writer.map(name, RATE, long_name, own.clone().map(of))
    };
    rates("prior_uplift_rate", "uplift of the rebound model", &|cell| problem.prior[cell].uplift)?;
    rates("prior_uplift_rate_sigma", "error given to the rebound model", &|cell| problem.prior[cell].sigma)?;
    rates("prior_rebound_rate", "the rebound model as water height", &|cell| problem.prior[cell].water)?;
    if let Some(survey) = &problem.survey {
        rates("gnss_uplift_rate", "uplift from GNSS alone", &|cell| {
            problem.prior[cell].uplift + survey.gridded[cell].uplift
        })?;
        rates("gnss_uplift_rate_sigma", "error of the uplift from GNSS alone", &|cell| {
            survey.gridded[cell].uplift_sigma
        })?;
    }
    if let Some(truth) = &problem.truth {
        rates("truth_uplift_rate", "simulated uplift", &|cell| truth.uplift[cell])?;
        rates("truth_rebound_rate", "simulated rebound as water height", &|cell| truth.water[cell])?;
    }
    Ok(())
}
