//! What `geomass series` prints for a `sealevel` result: the curve and the rates, or trends over any span.

use std::ops::Range;
use std::path::Path;

use faer::prelude::*;

use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::result_reader::ResultReader;
use crate::formats::table::{Cell, CsvWriter};
use crate::sealevel::model::years::Years;
use crate::sealevel::result::summary::{sources_json, trends_json};
use crate::sealevel::smoothing::global_mean::derivative_weights;
use crate::series::{Series, WATER_UNIT};

pub(super) fn column(values: &[f64], index: usize, width: usize) -> Vec<f64> {
    values.iter().skip(index).step_by(width).copied().collect()
}

/// The years whose middles are in the period.
fn steps_in(file: &ResultReader, period: Span, least: usize) -> Result<Range<usize>> {
    let spans = file.spans()?;
    file.check_shape("year", &[spans.len()])?;
    let before = |time: f64| spans.partition_point(|span| span.mid() < time);
    let steps = before(period.start)..before(period.end);
    if steps.len() < least {
        return Err(
            file.error(format!("has {} years between --start and --end; {least} are needed", steps.len()))
        );
    }
    Ok(steps)
}

/// The trend and the acceleration over the period, and each source's trend.
pub fn trends(file: &ResultReader, period: Span) -> Result<serde_json::Value> {
    let (steps, years) = (steps_in(file, period, 3)?, file.values("year")?);
    let count = years.len();
    let (curve, covariance) =
        (file.shaped("gmsl", &[count])?, file.shaped("gmsl_covariance", &[count, count])?);
    let derivative = |curve: &[f64], covariance: &[f64], degree: i32| {
        let weights = derivative_weights(count, std::slice::from_ref(&steps), degree);
        let variance =
            weights.transpose() * MatRef::from_row_major_slice(covariance, count, count) * &weights;
        (weights.col(0).transpose() * ColRef::from_slice(curve), variance[(0, 0)].sqrt())
    };
    let span = Years { first: years[steps.start] as i32, last: years[steps.end - 1] as i32 };
    let mut object =
        trends_json(span, derivative(&curve, &covariance, 1), derivative(&curve, &covariance, 2));
    if file.has("contribution_covariance") {
        let names = file.labels("source_name")?;
        let curves = file.shaped("contribution", &[count, names.len()])?;
        let covariances = file.shaped("contribution_covariance", &[names.len(), count, count])?;
        let trends = covariances
            .chunks(count * count)
            .enumerate()
            .map(|(source, covariance)| derivative(&column(&curves, source, names.len()), covariance, 1));
        object["sources"] = sources_json(names.iter().map(String::as_str).zip(trends));
    }
    Ok(object)
}

/// The global mean over the period, to be scored against a record.
pub fn curve(file: &ResultReader, period: Span) -> Result<Series> {
    let (steps, spans) = (steps_in(file, period, 1)?, file.spans()?);
    let values = file.shaped("gmsl", &[spans.len()])?[steps.clone()].to_vec();
    Ok(Series::new("global mean", "gmsl", WATER_UNIT, &spans[steps], values))
}

/// The curve and the rates, a row for each year of the period.
pub fn csv(file: &ResultReader, period: Span) -> Result<Vec<u8>> {
    let (steps, sources) = (steps_in(file, period, 1)?, file.labels("source_name")?);
    let years = file.values("year")?;
    let (count, mut header) = (years.len(), ["year", "gmsl_mm", "gmsl_sigma_mm"].map(String::from).to_vec());
    header.extend(
        sources.iter().flat_map(|name| ["", "_sigma"].map(|part| format!("{name}{part}_mm_per_year"))),
    );
    let curve = [file.shaped("gmsl", &[count])?, file.shaped("gmsl_sigma", &[count])?];
    let rates =
        [file.shaped("rate", &[count, sources.len()])?, file.shaped("rate_sigma", &[count, sources.len()])?];

    let mut bytes = Vec::new();
    let write = || {
        let mut writer = CsvWriter::new(&mut bytes, &header.iter().map(String::as_str).collect::<Vec<_>>())?;
        for step in steps {
            let mut cells = vec![Cell::Rounded(years[step], 0)];
            cells.extend(curve.iter().map(|values| Cell::Rounded(values[step], 3)));
            for at in step * sources.len()..(step + 1) * sources.len() {
                cells.extend(rates.iter().map(|values| Cell::Rounded(values[at], 4)));
            }
            writer.row(&cells)?;
        }
        writer.finish()
    };
    write().map_err(Error::other)?;
    Ok(bytes)
}

/// `None` unless the file is a result of this job.
pub fn open(path: &Path) -> Option<ResultReader> {
    ResultReader::open(path).ok().filter(|file| file.job().as_deref() == Some("sealevel"))
}
