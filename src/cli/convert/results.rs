//! Results of `mascon` and `daily` as ICGEM fields.

use std::path::Path;
use std::sync::Arc;

use super::arguments::Arguments;
use super::output::write_icgem;
use crate::earth::harmonics::Harmonic;
use crate::earth::love;
use crate::earth::time::Span;
use crate::earth::transform::CellTransform;
use crate::error::{Error, Result};
use crate::formats::daily_result::DailyResult;
use crate::formats::mascon_result::{EARTHQUAKES, MasconResult, is_mascon_result};
use crate::formats::result_reader::ResultReader;
use crate::gravity::field::Field;
use crate::gravity::processing::Processing;
use crate::run::Inputs;
use crate::run::config::within;

/// The degree to which Sabaka et al. (2010) expand their mascons.
const MASCON_DEGREE: usize = 120;

pub fn convert(arguments: &Arguments, path: &Path, inputs: &Inputs) -> Result<usize> {
    if is_mascon_result(path) {
        let result = MasconResult::open(path)?;
        let degree =
            within("--max-degree", arguments.max_degree.unwrap_or(MASCON_DEGREE), 2..=love::MAX_DEGREE)?;
        let transform = CellTransform::on(result.shape, &result.grid, degree);
        let rebound = if result.rebound_removed() { "removed" } else { "not removed" };
        let earthquakes = if result.file.has(EARTHQUAKES) { "; earthquakes left out" } else { "" };
        let description = format!(
            "The potential of mascons from geomass, elastic response included; rebound {rebound}{earthquakes}"
        );
        let mut record = Processing::from_attributes(|name| result.file.text(name));
        record.add_filter("the prior of a mascon solution");
        let processing = Arc::new(record);
        return write(arguments, inputs, path, &description, &result.spans, |epoch| {
            Ok(Field { processing: processing.clone(), ..mascon_field(&result, &transform, degree, epoch)? })
        });
    }
    let file = ResultReader::open(path)?;
    if !DailyResult::is_in(&file) {
        return Err(file.error(
            "is not a result of mascon or daily, so it has no Stokes coefficients; --to grid takes its maps",
        ));
    }
    let mut record = Processing::from_attributes(|name| file.text(name));
    record.filter.get_or_insert_with(|| "Kalman smoother".into());
    let result = DailyResult::new(file)?;
    let degree =
        within("--max-degree", arguments.max_degree.unwrap_or(result.max_degree), 2..=result.max_degree)?;
    write(arguments, inputs, path, "A smoothed daily field from geomass", &result.spans, |day| {
        let mut field = result.field(day)?;
        field.resize(degree);
        // A whole field has had its mean added back.
        let baseline = record.baseline.clone().filter(|_| !field.is_whole());
        Ok(Field { processing: Arc::new(Processing { baseline, ..record.clone() }), ..field })
    })
}

fn write(
    arguments: &Arguments,
    inputs: &Inputs,
    path: &Path,
    description: &str,
    spans: &[Span],
    field: impl Fn(usize) -> Result<Field>,
) -> Result<usize> {
    let (epochs, kept): (Vec<usize>, Vec<Span>) =
        spans.iter().copied().enumerate().filter(|(_, span)| arguments.period().contains(span.mid())).unzip();
    if kept.is_empty() {
        return Err(Error::in_file(path, "has no epoch between --start and --end"));
    }
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    write_icgem(arguments, inputs, &stem, description, &kept, |k| field(epochs[k]))?;
    Ok(kept.len())
}

/// The sigmas are the rms of the posterior error draws, if the result has any.
fn mascon_field(
    result: &MasconResult,
    transform: &CellTransform,
    degree: usize,
    epoch: usize,
) -> Result<Field> {
    let mut cells = result.epoch(epoch)?;
    for draw in 0..result.draws {
        cells.extend(result.error_draw(draw, epoch)?);
    }
    let water_cm = transform.analyse(&cells);
    let (solution, errors) = water_cm.split_at(transform.coefficient_count());
    let mut field = Field::zeros(0, degree, Some(result.spans[epoch]));
    for (i, value) in solution.iter().enumerate() {
        let per_cm = love::stokes_per_cm(Harmonic::at(i).degree);
        let squares: f64 = errors.iter().skip(i).step_by(solution.len()).map(|error| error * error).sum();
        field.coefficients[i] = per_cm * value;
        field.sigmas[i] = per_cm * (squares / result.draws.max(1) as f64).sqrt();
    }
    Ok(field)
}
