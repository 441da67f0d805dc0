//! `geomass convert`. What the first file holds decides what is made of them all.

mod fields;
mod normals;
mod output;
mod results;

use std::path::{Path, PathBuf};

use clap::ValueEnum;

use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::cf_grid::is_netcdf;
use crate::formats::normals::is_normals;
use crate::formats::text::limits::MAX_DEGREE;
use crate::run::config::{Patterns, within};
use crate::run::{Inputs, Log};

const EXAMPLE: &str = "Example:
  geomass convert CSR/GSM-2_* --degree1 TN-13.txt --low-degrees TN-14.txt --gaussian 300 -o grid.nc
  geomass convert CSR/GSM-2_* --ddk Wbd_2-120.a_1d12p_4 --to icgem -o filtered/
  geomass convert mascons.nc -o stokes/
  geomass convert normals/*.snx.gz --max-degree 60 -o packed/";

/// Turn Level-2 fields into a smoothed grid, results into ICGEM fields, or text normals into HDF5
#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Arguments {
    /// Level-2 fields, normal equations, or one result of mascon or daily; globs may be quoted
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The netCDF file of a grid, or else a folder for one file an epoch
    #[arg(short, long, value_name = "PATH")]
    output: PathBuf,
    /// What to write [default: grid for fields, icgem for a result, hdf5 for normals]
    #[arg(long, value_name = "FORMAT")]
    to: Option<Target>,
    /// The highest degree [default: that of the input; 120 for mascons]
    #[arg(long, value_name = "N")]
    max_degree: Option<usize>,
    /// Keep the epochs whose mid-point is on or after this date
    #[arg(long, value_name = "DATE")]
    start: Option<Date>,
    /// Keep the epochs whose mid-point is before this date
    #[arg(long, value_name = "DATE")]
    end: Option<Date>,
    /// Overwrite files that exist
    #[arg(long)]
    force: bool,
    /// Print the output and the number of epochs as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten, next_help_heading = "Level-2 fields")]
    fields: fields::FieldOptions,
    #[command(flatten, next_help_heading = "Normal equations")]
    normals: normals::SetOptions,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Target {
    Grid,
    Icgem,
    Hdf5,
}

#[derive(Clone, Copy, PartialEq)]
enum InputKind {
    Fields,
    Result,
    Normals,
}

impl InputKind {
    fn of(path: &Path) -> Self {
        if is_normals(path) {
            Self::Normals
        } else if is_netcdf(path) {
            Self::Result
        } else {
            Self::Fields
        }
    }
}

impl Arguments {
    fn period(&self) -> Span {
        Span::between(self.start, self.end)
    }

    /// An option that would have no effect on this input is an error, lest the user believe in it.
    fn check(&self, source: InputKind, first: &Path) -> Result<()> {
        let (name, targets, choice): (_, &[Target], _) = match source {
            InputKind::Fields => ("a gravity field", &[Target::Grid, Target::Icgem], "grid or icgem"),
            InputKind::Result => ("a netCDF file", &[Target::Icgem], "icgem"),
            InputKind::Normals => ("normal equations", &[Target::Hdf5], "hdf5"),
        };
        let fault = if self.to.is_some_and(|target| !targets.contains(&target)) {
            format!("--to must be {choice}")
        } else if source != InputKind::Fields && self.fields != fields::FieldOptions::default() {
            "the options for Level-2 fields do not apply".to_owned()
        } else if source != InputKind::Normals && self.normals != normals::SetOptions::default() {
            "the options for normal equations do not apply".to_owned()
        } else {
            return self
                .max_degree
                .map_or(Ok(()), |degree| within("--max-degree", degree, 2..=MAX_DEGREE).map(drop));
        };
        Err(Error::in_file(first, format!("is taken as {name}, so {fault}")))
    }
}

/// The files that names and globs stand for. `key` names them in errors.
fn expand(names: &[PathBuf], key: &str, inputs: &mut Inputs) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for name in names {
        match name.to_str() {
            Some(pattern) => paths.extend(inputs.files(key, &Patterns::from([pattern]))?),
            None => paths.push(inputs.file(key, name)?),
        }
    }
    Ok(paths)
}

pub fn run(arguments: Arguments, log: &Log) -> Result<()> {
    let mut inputs = Inputs::new(Path::new(""));
    let paths = expand(&arguments.files, "input", &mut inputs)?;
    let source = InputKind::of(&paths[0]);
    arguments.check(source, &paths[0])?;
    let epochs = match source {
        InputKind::Fields => fields::convert(&arguments, paths, &mut inputs, log),
        InputKind::Result => results::convert(&arguments, &paths, &inputs),
        InputKind::Normals => normals::convert(&arguments, &paths, &mut inputs),
    }?;
    let output = arguments.output.to_string_lossy();
    tracing::info!("wrote {epochs} {} to {output}", if epochs == 1 { "epoch" } else { "epochs" });
    if arguments.json {
        super::print(format!("{}\n", serde_json::json!({ "output": output, "epochs": epochs })))?;
    }
    Ok(())
}
