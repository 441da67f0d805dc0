//! The flags that score series against a user's record.

use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::formats::record::{self, Record};
use crate::formats::text::quoted;
use crate::series::Series;

#[derive(clap::Args)]
pub struct Against {
    /// Score each series against this table of dates and values
    #[arg(long, value_name = "FILE")]
    pub against: Option<PathBuf>,
    /// The column of that table, by name or by number from 1
    #[arg(long, value_name = "NAME", requires = "against")]
    column: Option<String>,
    /// The unit of that column, such as mm, cm, Gt, hPa or dbar
    #[arg(long, value_name = "UNIT", requires = "against")]
    units: Option<String>,
}

impl Against {
    /// A unit that the user states must fit `all`. Without one that fits, only correlations are scored.
    pub fn read(&self, all: &[Series]) -> Result<Option<Record>> {
        let Some(path) = &self.against else { return Ok(None) };
        let mut record = record::read(path, self.column.as_deref())?;
        let misfit = |unit: &str| all.iter().find(|series| series.factor_to(unit).is_none());
        if let Some(unit) = &self.units {
            if let Some(series) = misfit(unit) {
                let choices = if series.is_water() {
                    "mm, cm, m, Pa, hPa, kPa, dbar or, for a region, Gt"
                } else {
                    &series.unit
                };
                let problem = format!("{} is unknown or does not fit; use {choices}", quoted(unit));
                return Err(Error::at_key("--units", problem));
            }
            record.unit = Some(unit.clone());
        } else if record.unit.as_deref().is_none_or(|unit| misfit(unit).is_some()) {
            tracing::warn!(
                "{}: only correlations are scored; give --units for the differences",
                path.display()
            );
        }
        Ok(Some(record))
    }
}
