//! The arguments of `geomass series`, and the order of its work.

use std::collections::HashSet;
use std::path::PathBuf;

use serde_json::Value;

use super::against::Against;
use super::analysis::{Changes, Derivation, FitFlags};
use crate::cli::common::{check_output, print};
use crate::cli::places::Places;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::atomic;
use crate::formats::result_reader::ResultReader;
use crate::sealevel;
use crate::series::timeless::{self, MapMean};
use crate::series::{Derived, Place, Series, output};

const EXAMPLES: &str = "Examples:
  geomass series mascons.nc --region greenland > greenland.csv
  geomass series mascons.nc --region basins.geojson --region ocean --json
  geomass series mascons.nc --region box:24,32,70,80 --subtract 'gldas/*.nc4#SoilMoi*+SWE_inst' --json
  geomass series csr.nc jpl.nc --region antarctica --acceleration --alias --json
  geomass series mascons.nc --point=-50.25,1.42 --against gauge.csv --units hPa
  geomass series sealevel.nc --start 1901-01-01 --end 1991-01-01 --json";

/// Print the mass and the mean water height of regions through time, as CSV
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A result, or any CF netCDF grid; several are listed one after the other
    #[arg(value_name = "RESULT", required = true)]
    results: Vec<PathBuf>,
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
    #[command(flatten)]
    changes: Changes,
    #[command(flatten)]
    derivation: Derivation,
    /// Print one object a region, a line each, with the trend, the annual cycle and their errors
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    fit: FitFlags,
    #[command(flatten)]
    scoring: Against,
    /// Write to this file and not to stdout
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Overwrite the output if it exists
    #[arg(long)]
    force: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    if let Some(output) = &arguments.output {
        for input in arguments.inputs()? {
            check_output(output, &input, arguments.force.into())?;
        }
    }
    let places = arguments.places.read(&arguments.results[0])?;
    let sea_levels: Vec<ResultReader> =
        arguments.results.iter().filter_map(|path| sealevel::series::open(path)).collect();
    let map = arguments.variable.as_deref().filter(|name| timeless::is_timeless(&arguments.results[0], name));
    let text = match map {
        _ if !sea_levels.is_empty() => arguments.of_sea_level(&sea_levels, &places)?,
        Some(variable) => arguments.of_map(variable, &places)?,
        None => arguments.of_regions(&places)?,
    };
    match &arguments.output {
        Some(path) => atomic::write(path, text),
        None => print(text),
    }
}

fn say_once<'a>(notes: impl Iterator<Item = &'a String>) {
    let mut said = HashSet::new();
    notes.filter(|&note| said.insert(note)).for_each(|note| tracing::info!("{note}"));
}

impl Arguments {
    fn has_analysis(&self) -> bool {
        !self.changes.are_none() || !self.fit.are_none() || self.derivation.chosen().is_some()
    }

    fn inputs(&self) -> Result<Vec<PathBuf>> {
        let mut inputs = [self.results.clone(), self.places.files()].concat();
        inputs.extend(self.scoring.against.iter().chain(self.changes.gain.iter().flatten()).cloned());
        for subtrahend in &self.changes.subtract {
            inputs.extend(subtrahend.paths()?);
        }
        Ok(inputs)
    }

    fn period(&self) -> Span {
        Span::between(self.start, self.end)
    }

    /// The name that tells one of several results from the others.
    fn label(&self, result: usize) -> Option<String> {
        (self.results.len() > 1).then(|| self.results[result].display().to_string())
    }

    fn of_regions(&self, places: &[Place]) -> Result<Vec<u8>> {
        let mut all = Vec::new();
        for (at, result) in self.results.iter().enumerate() {
            let found = self.changes.read(result, self.variable.as_deref(), places, self.period())?;
            all.extend(found.into_iter().map(|series| Series { result: self.label(at), ..series }));
        }
        say_once(all.iter().flat_map(|series| &series.notes));
        if let Some(derived) = self.derivation.chosen() {
            return self.derive(derived, &all);
        }
        all.iter_mut().for_each(|series| series.keep(self.period()));
        match (self.json, self.scoring.read(&all)?) {
            (true, record) => output::json_lines(&all, &self.fit.options_for(&all)?, record.as_ref()),
            (false, Some(record)) => output::scores_csv(&all, &record),
            (false, None) => Ok(output::series_csv(&all)),
        }
    }

    fn derive(&self, derived: Derived, all: &[Series]) -> Result<Vec<u8>> {
        let period = self.period();
        let mut rows = Vec::new();
        for series in all {
            let mut own = derived.rows(series, self.changes.baseline_or(period));
            own.retain(|row| row.season.is_some() || period.contains(row.span.mid()));
            rows.push(own);
        }
        if rows.iter().flatten().all(|row| row.figure.value.is_nan()) {
            return Err(Error::in_file(&self.results[0], format!("has too few epochs: {}", derived.needs())));
        }
        Ok(output::derived_csv(all, Some(derived), &rows))
    }

    fn of_map(&self, variable: &str, places: &[Place]) -> Result<Vec<u8>> {
        if self.has_analysis() || self.scoring.against.is_some() || self.start.or(self.end).is_some() {
            let problem = format!(
                "{variable} has no time axis: --start, --end, --against and the analyses do not apply"
            );
            return Err(Error::in_file(&self.results[0], problem));
        }
        let mut all = Vec::new();
        for (at, result) in self.results.iter().enumerate() {
            let found = timeless::read(result, variable, places)?;
            all.extend(found.into_iter().map(|mean| MapMean { result: self.label(at), ..mean }));
        }
        say_once(all.iter().flat_map(|mean| &mean.notes));
        Ok(if self.json { output::map_means_json(&all) } else { output::map_means_csv(&all) })
    }

    fn of_sea_level(&self, files: &[ResultReader], places: &[Place]) -> Result<Vec<u8>> {
        if !places.is_empty()
            || self.variable.is_some()
            || self.has_analysis()
            || files.len() < self.results.len()
        {
            return Err(files[0].error(
                "holds the global mean: --region, --point, --variable and the analyses do not apply, \
                 and it is listed only with other results of sealevel",
            ));
        }
        let curve = |(at, file): (usize, &ResultReader)| {
            Ok(Series { result: self.label(at), ..sealevel::series::curve(file, self.period())? })
        };
        let curves = files.iter().enumerate().map(curve).collect::<Result<Vec<_>>>()?;
        match (self.json, self.scoring.read(&curves)?, files) {
            (false, Some(record), _) => output::scores_csv(&curves, &record),
            (false, None, [file]) => sealevel::series::csv(file, self.period()),
            (false, None, _) => {
                Err(files[1].error("has columns of its own: list it alone, or use --json or --against"))
            }
            (true, record, _) => {
                let mut text = String::new();
                for (file, curve) in files.iter().zip(&curves) {
                    let mut object = sealevel::series::trends(file, self.period())?;
                    if let Some(result) = &curve.result {
                        object["result"] = Value::from(result.as_str());
                    }
                    if let Some(record) = &record {
                        object["score"] = output::score_object(curve, record)?;
                    }
                    text += &format!("{object}\n");
                }
                Ok(text.into())
            }
        }
    }
}
