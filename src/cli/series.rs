//! `geomass series`.

use std::path::PathBuf;

use super::places::Places;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::atomic;
use crate::formats::record::{self, Record};
use crate::formats::text::quoted;
use crate::series::{self, Series, output};

const EXAMPLES: &str = "Examples:
  geomass series mascons.nc --region greenland > greenland.csv
  geomass series mascons.nc --region basins.geojson --region ocean --json
  geomass series mascons.nc --point=-50.25,1.42 --against gauge.csv --units hPa
  geomass series sealevel.nc --start 1901-01-01 --end 1991-01-01 --json";

/// Print the mass and the mean water height of regions through time, as CSV
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A result, or any CF netCDF grid
    result: PathBuf,
    #[command(flatten)]
    places: Places,
    /// The variable to read [default: total water storage]
    #[arg(long, value_name = "NAME")]
    variable: Option<String>,
    /// Leave out the epochs whose mid-point is before this date
    #[arg(long, value_name = "DATE")]
    start: Option<Date>,
    /// Leave out the epochs whose mid-point is on or after this date
    #[arg(long, value_name = "DATE")]
    end: Option<Date>,
    /// Print one object a region, a line each, with the trend, the annual cycle and their errors
    #[arg(long)]
    json: bool,
    /// Score each series against this table of dates and values
    #[arg(long, value_name = "FILE")]
    against: Option<PathBuf>,
    /// The column of that table, by name or by number from 1
    #[arg(long, value_name = "NAME", requires = "against")]
    column: Option<String>,
    /// The unit of that column, such as mm, cm, Gt, hPa or dbar
    #[arg(long, value_name = "UNIT", requires = "against")]
    units: Option<String>,
    /// Write to this file and not to stdout
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Overwrite the output if it exists
    #[arg(long)]
    force: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let Arguments { result, variable, start, end, against, column, units, .. } = arguments;
    if let Some(output) = &arguments.output {
        super::common::check_output(output, &result, arguments.force.into())?;
    }
    let places = arguments.places.read(&result)?;
    let period = Span::between(start, end);
    let deliver = |text: Vec<u8>| match &arguments.output {
        Some(path) => atomic::write(path, text),
        None => super::common::print(text),
    };
    if let Some(file) = crate::sealevel::series::open(&result) {
        if !places.is_empty() || variable.is_some() || against.is_some() {
            return Err(
                file.error("holds the global mean: --region, --point, --variable and --against do not apply")
            );
        }
        let text =
            if arguments.json { crate::sealevel::series::json_line } else { crate::sealevel::series::csv };
        return deliver(text(&file, period)?);
    }
    let mut record = against.map(|path| record::read(&path, column.as_deref())).transpose()?;
    let mut all = series::read(&result, variable.as_deref(), &places)?;
    for series in &mut all {
        let whole = series.whole_span();
        series.keep(period);
        if series.spans.is_empty() {
            return Err(Error::in_file(
                &result,
                format!("runs from {whole}: no epoch is between --start and --end"),
            ));
        }
    }
    if let Some(record) = &mut record {
        settle_unit(record, units, &all)?;
    }
    let text = match (arguments.json, &record) {
        (true, _) => output::json_lines(&all, record.as_ref())?,
        (false, Some(record)) => output::scores_csv(&all, record)?,
        (false, None) => output::series_csv(&all),
    };
    deliver(text)
}

/// A unit that the user states must fit. Without one that fits, only correlations are scored.
fn settle_unit(record: &mut Record, stated: Option<String>, all: &[Series]) -> Result<()> {
    let misfit = |unit: &str| all.iter().find(|series| series.factor_to(unit).is_none());
    if let Some(unit) = stated {
        if let Some(series) = misfit(&unit) {
            let choices = if series.is_water() {
                "mm, cm, m, Pa, hPa, kPa, dbar or, for a region, Gt"
            } else {
                &series.unit
            };
            return Err(Error::at_key(
                "--units",
                format!("{} is unknown or does not fit; use {choices}", quoted(&unit)),
            ));
        }
        record.unit = Some(unit);
    } else if record.unit.as_deref().is_none_or(|unit| misfit(unit).is_some()) {
        tracing::warn!(
            "{}: only correlations are scored; give --units for the differences",
            record.path.display()
        );
    }
    Ok(())
}
