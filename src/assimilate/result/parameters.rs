//! Calibrated parameters in the result, in a file of their own and in the summary.

use serde_json::{Map, Value, json};

use crate::assimilate::calibration::outcome::{Calibrated, FlowScores, GaugeFit};
use crate::assimilate::ensemble::schedule;
use crate::assimilate::w3::FlowError;
use crate::earth::time::TIME_UNITS;
use crate::error::Result;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};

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
    for (part, texts) in FlowError::TEXTS.into_iter().enumerate() {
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
