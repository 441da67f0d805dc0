//! Glacial rebound as yearly rates of Stokes coefficients.

use std::path::Path;
use std::sync::Arc;

use super::assumption::assumed;
use super::field_file::FieldFile;
use super::provenance::{file_name, rebound_model_in};
use crate::earth::constants::DAYS_PER_YEAR;
use crate::error::{Error, Result};
use crate::gravity::field::Field;
use crate::gravity::processing::Processing;

/// Rebound models stay below 1e-10 a year in every coefficient.
const LARGEST_RATE: f64 = 1e-8;

/// Rates per year from GRDOTA records, an ICGEM file or a plain table, cut at `max_degree` if they go higher.
pub fn read_rates(path: &Path, max_degree: Option<usize>) -> Result<Field> {
    let file = FieldFile::read(path, max_degree)?;
    let rates = rates_in(&file)?;
    let header = file.header_text.to_ascii_lowercase();
    if !["grdota", "/yr", "/year", "yr^-1", "per year"].iter().any(|unit| header.contains(unit)) {
        assumed(path, "its coefficients are rates per year");
    }
    Ok(rates)
}

/// The model's usual name if the file's name or header gives it, and otherwise the file's name.
pub fn model_name(file: &FieldFile) -> String {
    let name = file_name(&file.path);
    rebound_model_in(&name).or_else(|| rebound_model_in(&file.header_text)).map_or(name, str::to_owned)
}

pub fn rates_in(file: &FieldFile) -> Result<Field> {
    let is_short = file.span.is_some_and(|span| span.length() <= DAYS_PER_YEAR);
    let is_of_one_epoch = file.dealiasing_product().is_some() || (file.states_span && is_short);
    if !is_of_one_epoch && !file.varies_with_time() {
        let field = file.field()?;
        if field.coefficients.iter().all(|rate| rate.abs() < LARGEST_RATE) {
            let processing = Processing { rebound: Some(model_name(file)), ..Processing::default() };
            return Ok(Field { span: None, processing: Arc::new(processing), ..field });
        }
    }
    Err(Error::in_file(&file.path, "holds a gravity field, not the yearly rates of a rebound model"))
}
