//! Calibrated parameters in netCDF: a part of the result, a file of their own, and the input of later runs.

use std::path::Path;
use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::calibration::outcome::{Calibrated, FlowScores, GaugeFit};
use super::ensemble::schedule;
use super::w3::{Adjustable, Fit, FlowError};
use crate::earth::time::{Span, TIME_UNITS};
use crate::error::Result;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::formats::result_reader::ResultReader;

/// The name, the units and the description of each number of a [`FlowError`].
const FLOW_ERROR: [[&str; 3]; 3] = [
    [
        "flow_error_floor",
        "mm d-1",
        "standard deviation of observed less modelled flow, where the model has none",
    ],
    ["flow_error_share", "1", "what each mm/d of modelled flow adds to that standard deviation"],
    ["flow_error_persistence", "1", "correlation between the errors of flow on consecutive days"],
];

/// What a later run reads.
pub struct SavedFits {
    /// With the name of each one's gauge.
    pub fits: Vec<(String, Arc<Fit>)>,
    pub shared: bool,
    pub period: Span,
    pub basis: String,
}

/// Adds the parameters to a result, and writes their own file if one was asked for.
pub fn write(calibrated: &Calibrated, result: &mut NetcdfWriter) -> Result<()> {
    put(calibrated, result)?;
    let Some(path) = &calibrated.record.output else { return Ok(()) };
    let mut file = NetcdfWriter::create(path, "Calibrated parameters of the W3 water balance")?;
    put(calibrated, &mut file)?;
    file.finish()
}

fn put(
    Calibrated { axes, gauges, shared, period, record, .. }: &Calibrated,
    file: &mut NetcdfWriter,
) -> Result<()> {
    file.attribute("calibration_shared", i32::from(*shared))?;
    file.attribute("calibration_basis", record.basis.as_str())?;
    file.dimension("gauge", gauges.len())?;
    file.dimension("set", gauges[0].fit.sets.len())?;
    file.dimension("parameter", axes.len())?;
    file.bounds_dimension()?;
    let days = Variable::new(
        "calibration_period",
        &["bounds"],
        TIME_UNITS,
        "first day that was fitted, and the day after the last",
    );
    file.put(days, &[period.start as f64, period.end as f64])?;
    file.labels(
        "gauge_name",
        "gauge",
        "calibrated catchment",
        &Vec::from_iter(gauges.iter().map(|gauge| &gauge.name)),
    )?;
    let names = Vec::from_iter(axes.iter().map(|axis| axis.adjustable.name));
    file.labels(
        "parameter_name",
        "parameter",
        "fitted parameter, with the name and units of AWRA-L",
        &names,
    )?;
    let bounds = Variable::new("parameter_bounds", &["parameter", "bounds"], "", "range of the search");
    file.put(bounds, &Vec::from_iter(axes.iter().flat_map(|axis| axis.bounds)))?;

    let mut by_gauge =
        |[name, units, description]: [&str; 3], further: &[&str], values: &dyn Fn(&GaugeFit) -> Vec<f64>| {
            let variable = Variable::new(name, &[&["gauge"], further].concat(), units, description);
            file.put(variable.with_missing(), &Vec::from_iter(gauges.iter().flat_map(values)))
        };
    let texts = ["parameter_value", "", "calibrated sets, of which the first is the best"];
    by_gauge(texts, &["set", "parameter"], &|gauge| gauge.fit.sets.concat())?;
    by_gauge(["parameter_start", "", "value before calibration"], &["parameter"], &|gauge| {
        gauge.start.clone()
    })?;
    for (part, texts) in FLOW_ERROR.into_iter().enumerate() {
        let number = |error: FlowError| [error.floor, error.share, error.persistence][part];
        by_gauge(texts, &[], &|gauge| vec![gauge.fit.flow_error.map_or(f64::NAN, number)])?;
    }
    for (part, (score, units)) in [("kge", "1"), ("nse", "1"), ("percent_bias", "%")].into_iter().enumerate()
    {
        for (which, (prefix, model)) in
            [("calibration", "best set"), ("uncalibrated", "uncalibrated model")].into_iter().enumerate()
        {
            let (name, description) =
                (format!("{prefix}_{score}"), format!("{score} of the {model} on the fitted flow"));
            by_gauge([&name, units, &description], &[], &|gauge| {
                let FlowScores { kge, nse, percent_bias } = [gauge.calibrated, gauge.uncalibrated][which];
                vec![[kge, nse, percent_bias][part]]
            })?;
        }
    }
    Ok(())
}

/// What `--json` says of a calibration.
pub fn summary(calibrated: &Calibrated) -> Value {
    let gauge = |GaugeFit { name, fit, uncalibrated, calibrated, on_bounds, .. }: &GaugeFit| {
        let best = fit
            .adjusted
            .iter()
            .zip(&fit.sets[0])
            .map(|(adjustable, &value)| (adjustable.name.into(), value.into()));
        json!({
            "name": name,
            "uncalibrated": uncalibrated,
            "calibrated": calibrated,
            "parameters": Map::from_iter(best),
            "on_bounds": on_bounds,
            "flow_error": fit.flow_error,
        })
    };
    let [start, end] =
        [calibrated.period.start, calibrated.period.end].map(|day| schedule::date(day).to_string());
    json!({"start": start, "end": end, "runs": calibrated.runs, "gauges": Vec::from_iter(calibrated.gauges.iter().map(gauge))})
}

pub fn read(path: &Path) -> Result<SavedFits> {
    let file = ResultReader::open(path)?;
    if !file.has("parameter_value") {
        return Err(file.error("holds no calibrated parameters; give the result of a run with [calibration], or its calibration.output"));
    }
    let known = |name: &String| {
        Adjustable::named(name)
            .ok_or_else(|| file.altered(format!("{name} is not a parameter that can be fitted")))
    };
    let adjusted = file.labels("parameter_name")?.iter().map(known).collect::<Result<Vec<_>>>()?;
    let (names, sets) =
        (file.labels("gauge_name")?, file.shape("parameter_value")?.get(1).copied().unwrap_or(1));
    let values = file.shaped("parameter_value", &[names.len(), sets, adjusted.len()])?;
    if values.is_empty() {
        return Err(file.altered("parameter_value is empty"));
    }
    for (adjustable, value) in adjusted.iter().cycle().zip(&values) {
        let [least, most] = adjustable.parameter.range();
        if !(least..=most).contains(value) {
            return Err(
                file.error(format!("{} must be from {least} to {most}, but is {value}", adjustable.name))
            );
        }
    }
    let [floor, share, persistence] = FLOW_ERROR.map(|[name, ..]| file.shaped(name, &[names.len()]));
    let (floor, share, persistence) = (floor?, share?, persistence?);
    if floor.iter().chain(&share).any(|size| !(0.0..1e6).contains(size))
        || persistence.iter().any(|r| !(0.0..=1.0).contains(r))
    {
        return Err(file.altered("the error of the flow is negative, missing or implausible"));
    }
    let fit = |(gauge, values): (usize, &[f64])| Fit {
        adjusted: adjusted.clone(),
        sets: values.chunks(adjusted.len()).map(<[f64]>::to_vec).collect(),
        flow_error: Some(FlowError {
            floor: floor[gauge],
            share: share[gauge],
            persistence: persistence[gauge],
        }),
    };
    let period = file.shaped("calibration_period", &[2])?;
    if !(-1e6 < period[0] && period[0] < period[1] && period[1] < 1e6) {
        return Err(file.altered("calibration_period is no span of days"));
    }
    Ok(SavedFits {
        period: Span::new(period[0], period[1]),
        fits: names
            .into_iter()
            .zip(values.chunks(sets * adjusted.len()).enumerate().map(fit).map(Arc::new))
            .collect(),
        shared: file.number("calibration_shared") != Some(0.0),
        basis: file.text("calibration_basis").unwrap_or_default(),
    })
}
