//! The parameters of an earlier calibration, from its result or from their own file.

use std::path::Path;
use std::sync::Arc;

use crate::assimilate::w3::{Adjustable, Fit, FlowError};
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::result_reader::ResultReader;

pub struct SavedFits {
    /// With the name of each one's gauge.
    pub fits: Vec<(String, Arc<Fit>)>,
    pub shared: bool,
    pub period: Span,
    pub basis: String,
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
    let [floor, share, persistence] = FlowError::TEXTS.map(|[name, ..]| file.shaped(name, &[names.len()]));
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
