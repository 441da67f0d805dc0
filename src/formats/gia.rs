//! Glacial rebound as yearly rates of Stokes coefficients.

use std::path::Path;

use super::field_file::FieldFile;
use crate::earth::constants::DAYS_PER_YEAR;
use crate::error::{Error, Result};
use crate::gravity::field::Field;

/// Rebound models stay below 1e-10 a year in every coefficient.
const LARGEST_RATE: f64 = 1e-8;

/// Rates per year from GRDOTA records, an ICGEM file or a plain table, cut at `max_degree` if they go higher.
pub fn read_rates(path: &Path, max_degree: Option<usize>) -> Result<Field> {
    rates_in(&FieldFile::read(path, max_degree)?)
}

pub fn rates_in(file: &FieldFile) -> Result<Field> {
    let is_short = file.span.is_some_and(|span| span.length() <= DAYS_PER_YEAR);
    let is_of_one_epoch = file.dealiasing_product().is_some() || (file.states_span && is_short);
    if !is_of_one_epoch && !file.varies_with_time() {
        let field = file.field()?;
        if field.coefficients.iter().all(|rate| rate.abs() < LARGEST_RATE) {
            return Ok(Field { span: None, ..field });
        }
    }
    Err(Error::in_file(&file.path, "holds a gravity field, not the yearly rates of a rebound model"))
}
