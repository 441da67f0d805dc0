//! The options of `geomass convert`.

use std::path::PathBuf;

use clap::ValueEnum;
use serde::de::{DeserializeOwned, IntoDeserializer, value};

use crate::earth::grid::Bounds;
use crate::earth::love::Frame;
use crate::earth::time::{Date, Span};
use crate::error::Result;
use crate::formats::normals::Ordering;
use crate::formats::text::parse_number;
use crate::gravity::field::TideSystem;
use crate::gravity::system::Cut;
use crate::run::Inputs;
use crate::run::config::Patterns;

const EXAMPLE: &str = "Example:
  geomass convert CSR/GSM-2_* --degree1 TN-13.txt --low-degrees TN-14.txt --gaussian 300 -o grid.nc
  geomass convert CSR/GSM-2_* --ddk Wbd_2-120.a_1d12p_4 --to icgem -o filtered/
  geomass convert mascons.nc -o stokes/
  geomass convert mascons.nc --resolution-deg 0.25 --bounds 5,40,60,100 -o india.tif
  geomass convert mascons.nc --sites stations.csv --frame cf -o displacement.csv
  geomass convert normals/*.snx.gz --max-degree 60 -o packed/";

/// Turn Level-2 fields into a smoothed grid, results into other grids, GeoTIFF, displacements or ICGEM fields, or text normals into HDF5
#[derive(clap::Args, Clone)]
#[command(after_help = EXAMPLE)]
pub struct Arguments {
    /// Level-2 fields, normal equations, or one result or netCDF grid; globs may be quoted
    #[arg(required = true, value_name = "FILE")]
    pub(super) files: Vec<PathBuf>,
    /// A grid as netCDF or as GeoTIFF (.tif), a CSV of displacements, or else a folder for one file an epoch
    #[arg(short, long, value_name = "PATH")]
    pub(super) output: PathBuf,
    /// What to write [default: what the output's name and the options imply; else grid for fields, icgem for a result, hdf5 for normals]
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
    /// The variable of a result or grid to take [default: total water storage]
    #[arg(long, value_name = "NAME")]
    pub(super) variable: Option<String>,
    #[command(flatten, next_help_heading = "Grids")]
    pub(super) grid: GridOptions,
    #[command(flatten, next_help_heading = "Displacement")]
    pub(super) displacement: DisplacementOptions,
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
    Geotiff,
    Displacement,
}

impl Arguments {
    pub(super) fn period(&self) -> Span {
        Span::between(self.start, self.end)
    }
}

#[derive(clap::Args, Clone, Default, PartialEq)]
pub struct GridOptions {
    /// The side of the grid's cells [default: 1 for fields, and a result's own]
    #[arg(long, value_name = "DEGREES", conflicts_with = "like")]
    pub(super) resolution_deg: Option<f64>,
    /// The grid's edges in degrees [default: those of the input]
    #[arg(long, value_name = "SOUTH,NORTH,WEST,EAST", value_parser = bounds, allow_hyphen_values = true)]
    pub(super) bounds: Option<Bounds>,
    /// Take the grid of this netCDF file or GeoTIFF
    #[arg(long, value_name = "FILE")]
    pub(super) like: Option<PathBuf>,
}

/// An eastern edge that is less than the western lies across the date line.
fn bounds(text: &str) -> Result<Bounds, &'static str> {
    let [Some(south), Some(north), Some(west), Some(east)] =
        text.split(',').map(parse_number).collect::<Vec<_>>()[..]
    else {
        return Err("expected four numbers, such as 5,40,60,100");
    };
    let east = if east < west { east + 360.0 } else { east };
    let has_rows = -90.0 <= south && south < north && north <= 90.0;
    match has_rows && west.abs() <= 360.0 && west < east && east - west <= 360.0 {
        true => Ok(Bounds { south, north, west, east }),
        false => Err("the box is empty or off the globe: give south, north, west and east in degrees"),
    }
}

#[derive(clap::Args, Clone, Default, PartialEq)]
pub struct DisplacementOptions {
    /// Write the elastic displacement at these sites: a table of name, lat and lon, or one of GNSS rates
    #[arg(long, value_name = "FILE")]
    pub(super) sites: Option<PathBuf>,
    /// The origin of the displacement: cf, the centre of figure, or cm, the centre of mass [default: cf]
    #[arg(long, value_name = "FRAME", value_parser = frame, requires = "sites")]
    pub(super) frame: Option<Frame>,
}

fn frame(word: &str) -> Result<Frame, &'static str> {
    let known = [Frame::CentreOfFigure, Frame::CentreOfMass];
    known.into_iter().find(|frame| word.eq_ignore_ascii_case(frame.name())).ok_or("expected cf or cm")
}

#[derive(clap::Args, Clone, Default, PartialEq)]
pub struct FieldOptions {
    /// The half-width of a Gaussian filter, or 0 for no smoothing [default: 300]
    #[arg(long, value_name = "KM", conflicts_with = "ddk")]
    pub(super) gaussian: Option<f64>,
    /// A DDK filter file, in place of the Gaussian
    #[arg(long, value_name = "FILE")]
    pub(super) ddk: Option<PathBuf>,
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

#[derive(clap::Args, Clone, Default, PartialEq)]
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
