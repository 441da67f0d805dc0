//! The options of `geomass convert`.

use std::path::PathBuf;

use clap::ValueEnum;
use serde::de::{DeserializeOwned, IntoDeserializer, value};

use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::formats::normals::Ordering;
use crate::gravity::field::TideSystem;
use crate::gravity::system::Cut;
use crate::run::Inputs;
use crate::run::config::Patterns;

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
    pub(super) files: Vec<PathBuf>,
    /// The netCDF file of a grid, or else a folder for one file an epoch
    #[arg(short, long, value_name = "PATH")]
    pub(super) output: PathBuf,
    /// What to write [default: grid for fields, icgem for a result, hdf5 for normals]
    #[arg(long, value_name = "FORMAT")]
    pub(super) to: Option<Target>,
    /// The highest degree [default: that of the input; 120 for mascons]
    #[arg(long, value_name = "N")]
    pub(super) max_degree: Option<usize>,
    /// Keep the epochs whose mid-point is on or after this date
    #[arg(long, value_name = "DATE")]
    pub(super) start: Option<Date>,
    /// Keep the epochs whose mid-point is before this date
    #[arg(long, value_name = "DATE")]
    pub(super) end: Option<Date>,
    /// Overwrite files that exist
    #[arg(long)]
    pub(super) force: bool,
    /// Print the output and the number of epochs as JSON
    #[arg(long)]
    pub(super) json: bool,
    #[command(flatten, next_help_heading = "Level-2 fields")]
    pub(super) fields: FieldOptions,
    #[command(flatten, next_help_heading = "Normal equations")]
    pub(super) normals: SetOptions,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Target {
    Grid,
    Icgem,
    Hdf5,
}

impl Arguments {
    pub(super) fn period(&self) -> Span {
        Span::between(self.start, self.end)
    }
}

#[derive(clap::Args, Default, PartialEq)]
pub struct FieldOptions {
    /// The half-width of a Gaussian filter, or 0 for no smoothing [default: 300]
    #[arg(long, value_name = "KM", conflicts_with = "ddk")]
    pub(super) gaussian: Option<f64>,
    /// A DDK filter file, in place of the Gaussian
    #[arg(long, value_name = "FILE")]
    pub(super) ddk: Option<PathBuf>,
    /// The side of the grid's cells, which must divide 180 [default: 1]
    #[arg(long, value_name = "DEGREES")]
    pub(super) resolution_deg: Option<f64>,
    /// Remove the mean of the epochs between these dates [default: of all epochs]
    #[arg(long, num_args = 2, value_names = ["START", "END"], action = clap::ArgAction::Set)]
    pub(super) baseline: Vec<Date>,
    /// Remove no mean, for fields that are anomalies already
    #[arg(long, conflicts_with = "baseline")]
    pub(super) no_baseline: bool,
    /// A table of degree 1 (TN-13, or GravIS's geocentre)
    #[arg(long, value_name = "FILE")]
    pub(super) degree1: Option<PathBuf>,
    /// A table of C20 and C30 (TN-14, TN-11, TN-07, or GravIS's low degrees)
    #[arg(long, value_name = "FILE")]
    pub(super) low_degrees: Option<PathBuf>,
    /// Replace C30 from this date on [default: 2016-09-01]
    #[arg(long, value_name = "DATE", requires = "low_degrees")]
    pub(super) c30_from: Option<Date>,
    /// Rates of glacial rebound, to be removed
    #[arg(long, value_name = "FILE")]
    pub(super) gia: Option<PathBuf>,
    /// GAD files, to be restored over the ocean of a grid; quote a glob, or repeat the option
    #[arg(long, value_name = "FILES")]
    pub(super) gad: Vec<PathBuf>,
}

#[derive(clap::Args, Default, PartialEq)]
pub struct SetOptions {
    /// The field to which GROOPS sets hold increments
    #[arg(long, value_name = "FILE")]
    pub(super) apriori: Option<PathBuf>,
    /// A CSV of file, start and end, where the names do not tell
    #[arg(long, value_name = "FILE")]
    pub(super) spans: Option<PathBuf>,
    /// What becomes of degrees above --max-degree: eliminate or drop [default: eliminate]
    #[arg(long, value_name = "HOW", value_parser = as_in_config::<Cut>)]
    pub(super) cut: Option<Cut>,
    /// The order of the coefficients in a GROOPS set without a names file
    #[arg(long, value_name = "ORDER")]
    pub(super) ordering: Option<Ordering>,
    /// GM in m³/s², for files that state none
    #[arg(long)]
    pub(super) gm: Option<f64>,
    /// The reference radius in m, for files that state none
    #[arg(long, value_name = "METRES")]
    pub(super) radius_m: Option<f64>,
    /// zero_tide, tide_free or mean_tide, for files that state none
    #[arg(long, value_name = "SYSTEM", value_parser = as_in_config::<TideSystem>)]
    pub(super) tide_system: Option<TideSystem>,
}

fn as_in_config<T: DeserializeOwned>(word: &str) -> Result<T, value::Error> {
    T::deserialize(word.into_deserializer())
}

/// The files that names and globs stand for. `key` names them in errors.
pub(super) fn expand(names: &[PathBuf], key: &str, inputs: &mut Inputs) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for name in names {
        match name.to_str() {
            Some(pattern) => paths.extend(inputs.files(key, &Patterns::from([pattern]))?),
            None => paths.push(inputs.file(key, name)?),
        }
    }
    Ok(paths)
}
