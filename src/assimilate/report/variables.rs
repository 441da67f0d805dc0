//! A result's variables as the page shows them.

use crate::assimilate::w3::Output;
use crate::error::Result;
use crate::formats::cf_grid::units::rate_to_mm_per_day;
use crate::formats::result_reader::ResultReader;
use crate::series::{self, Series};

/// Tables list every series and catchment, but only this many are plotted.
pub const MAX_PLOTS: usize = 20;

pub fn capitalised(name: &str) -> String {
    let mut letters = name.chars().map(|letter| if letter == '_' { ' ' } else { letter });
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// The title and the unit of a plot.
pub fn labels(output: Output) -> (String, &'static str) {
    let [_, units, description] = output.texts();
    (
        capitalised(description),
        if units == "1" {
            "0 to 1"
        } else if units == "mm" {
            units
        } else {
            "mm/d"
        },
    )
}

pub fn mean_over_cells(file: &ResultReader, variable: &str) -> Result<Series> {
    let first = series::read(file.path(), Some(variable), &[])?.into_iter().next();
    let mean = first.ok_or_else(|| file.error("has no cells"))?;
    Ok(match rate_to_mm_per_day(&mean.unit) {
        Some(factor) => mean.scaled(factor, "mm d-1"),
        None => mean,
    })
}

/// One catchment's values of a variable over time and catchment.
pub fn of_catchment(file: &ResultReader, variable: &str, catchment: usize) -> Result<Vec<f64>> {
    let shape = [file.spans()?.len(), file.labels("catchment_name")?.len()];
    let all = file.shaped(&format!("catchment_{variable}"), &shape)?;
    Ok(all.into_iter().skip(catchment).step_by(shape[1].max(1)).collect())
}

/// For each scored series, the catchment of which it is the mean.
pub fn catchments_of_series(file: &ResultReader) -> Result<Vec<Option<usize>>> {
    let indices = if file.has("series_catchment") { file.values("series_catchment")? } else { Vec::new() };
    Ok(indices.into_iter().map(|index| (index >= 0.0).then_some(index as usize)).collect())
}

/// For each scored series, whether it is streamflow.
pub fn flows_among_series(file: &ResultReader) -> Result<Vec<bool>> {
    let variables = if file.has("series_variable") { file.labels("series_variable")? } else { Vec::new() };
    Ok(variables.iter().map(|variable| variable == Output::Streamflow.name()).collect())
}
