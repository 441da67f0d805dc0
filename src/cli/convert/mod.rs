//! `geomass convert`. What the first file holds decides what is made of them all.

mod arguments;
mod displacement;
mod fields;
mod normals;
mod output;
mod regrid;
mod results;
mod target_grid;

use std::path::{Path, PathBuf};

pub use arguments::Arguments;
use arguments::{FieldOptions, GridOptions, SetOptions, Target, expand};
use output::check_output;

use crate::error::{Error, InFile, Result};
use crate::formats::atomic::remove_leftovers;
use crate::formats::cf_grid::is_netcdf;
use crate::formats::geotiff;
use crate::formats::maps::Maps;
use crate::formats::normals::is_normals;
use crate::formats::text::limits::MAX_DEGREE;
use crate::run::config::within;
use crate::run::{Inputs, Log};

/// Fields are summed on cells of this size where the user's grid is not a global one that they can be summed on.
const FINE_RESOLUTION_DEG: f64 = 0.25;
/// Displacement is smoother than the load, so these cells do for it.
const LOAD_RESOLUTION_DEG: f64 = 0.5;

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
    /// What `--to` says, or else what the options, the output's name and the input imply.
    fn target(&self, source: InputKind) -> Target {
        match (self.to, source) {
            (None, InputKind::Normals) => Target::Hdf5,
            (None, _) if self.displacement.sites.is_some() => Target::Displacement,
            (None | Some(Target::Grid), _) if geotiff::is_named(&self.output) => Target::Geotiff,
            (Some(target), _) => target,
            (None, InputKind::Result) if self.grid == GridOptions::default() && self.variable.is_none() => {
                Target::Icgem
            }
            (None, _) => Target::Grid,
        }
    }

    /// An option that would have no effect on this input is an error, lest the user believe in it.
    fn check(&self, source: InputKind, target: Target, first: &Path) -> Result<()> {
        let name = match source {
            InputKind::Fields => "a gravity field",
            InputKind::Result => "a netCDF file",
            InputKind::Normals => "normal equations",
        };
        let is_grid = matches!(target, Target::Grid | Target::Geotiff);
        let takes_maps = source == InputKind::Result && target != Target::Icgem;
        let fault = if source == InputKind::Normals && target != Target::Hdf5 {
            "--to must be hdf5"
        } else if source != InputKind::Normals && target == Target::Hdf5 {
            "--to must be grid or icgem, or else geotiff or displacement"
        } else if source != InputKind::Fields && self.fields != FieldOptions::default() {
            "the options for Level-2 fields do not apply"
        } else if source != InputKind::Normals && self.normals != SetOptions::default() {
            "the options for normal equations do not apply"
        } else if !takes_maps && self.variable.is_some() {
            "--variable does not apply to this output"
        } else if takes_maps && self.max_degree.is_some() {
            "--max-degree applies only with --to icgem"
        } else if !is_grid && self.grid != GridOptions::default() {
            return Err(Error::input("--resolution-deg, --bounds and --like apply only to a grid"));
        } else if (target == Target::Displacement) != self.displacement.sites.is_some() {
            return Err(Error::input("--sites and --to displacement go together"));
        } else if matches!(target, Target::Geotiff | Target::Displacement)
            && self.output.extension().is_some_and(|ending| ending == "nc")
        {
            return Err(Error::in_file(&self.output, "is named as netCDF, which this output is not"));
        } else {
            return self
                .max_degree
                .map_or(Ok(()), |degree| within("--max-degree", degree, 2..=MAX_DEGREE).map(drop));
        };
        Err(Error::in_file(first, format!("is taken as {name}, so {fault}")))
    }
}

/// Makes a grid, a GeoTIFF or displacements of the maps in a netCDF file.
fn convert_maps(
    arguments: &Arguments,
    target: Target,
    path: &Path,
    inputs: &Inputs,
    log: &Log,
) -> Result<usize> {
    let maps = Maps::open(path, arguments.variable.as_deref())?;
    match &arguments.displacement.sites {
        Some(sites) => displacement::convert(arguments, &maps, sites),
        None => regrid::convert(arguments, target, &maps, inputs, log),
    }
}

/// Sums the fields on a global grid in a temporary file, and goes on as for any grid.
fn convert_fields_by_way_of_grid(
    arguments: &Arguments,
    target: Target,
    paths: Vec<PathBuf>,
    inputs: &mut Inputs,
    log: &Log,
) -> Result<usize> {
    let folder = tempfile::tempdir().writing(&std::env::temp_dir())?;
    let asked = GridOptions { resolution_deg: arguments.grid.resolution_deg, ..GridOptions::default() };
    let fits = arguments.grid.like.is_none() && target != Target::Displacement && asked.global().is_ok();
    let is_aligned = |step: f64| {
        arguments.grid.bounds.is_none_or(|bounds| {
            [bounds.south + 90.0, bounds.west]
                .iter()
                .all(|edge| (edge / step - (edge / step).round()).abs() < 1e-6)
        })
    };
    let fine = if target == Target::Displacement { LOAD_RESOLUTION_DEG } else { FINE_RESOLUTION_DEG };
    let fine = GridOptions { resolution_deg: Some(fine), ..GridOptions::default() };
    let grid = if fits && asked.resolution_deg.is_none_or(is_aligned) { asked } else { fine };
    let global = Arguments {
        output: folder.path().join("fields.nc"),
        to: Some(Target::Grid),
        grid,
        ..arguments.clone()
    };
    fields::convert(&global, paths, inputs, log)?;
    // The corrections have joined the inputs by now.
    check_output(&arguments.output, arguments, inputs)?;
    convert_maps(arguments, target, &global.output, inputs, log)
}

pub fn run(arguments: Arguments, log: &Log) -> Result<()> {
    let mut inputs = Inputs::new(Path::new(""));
    let paths = expand(&arguments.files, "input", &mut inputs)?;
    let source = InputKind::of(&paths[0]);
    let target = arguments.target(source);
    arguments.check(source, target, &paths[0])?;
    inputs.optional_file("--like", arguments.grid.like.as_ref())?;
    inputs.optional_file("--sites", arguments.displacement.sites.as_ref())?;
    if target == Target::Displacement {
        geotiff::refuse_name(&arguments.output)?;
    }
    if !matches!(target, Target::Icgem | Target::Hdf5) {
        check_output(&arguments.output, &arguments, &inputs)?;
        remove_leftovers(&arguments.output);
    }
    let is_global = arguments.grid.bounds.is_none() && arguments.grid.like.is_none();
    let epochs = match (source, target) {
        (InputKind::Normals, _) => normals::convert(&arguments, &paths, &mut inputs),
        (InputKind::Fields, Target::Grid | Target::Icgem) if is_global => {
            fields::convert(&arguments, paths, &mut inputs, log)
        }
        (InputKind::Fields, _) => convert_fields_by_way_of_grid(&arguments, target, paths, &mut inputs, log),
        (InputKind::Result, _) if paths.len() > 1 => {
            Err(Error::in_file(&paths[1], "is one file too many: results are converted one at a time"))
        }
        (InputKind::Result, Target::Icgem) => results::convert(&arguments, &paths[0], &inputs),
        (InputKind::Result, _) => convert_maps(&arguments, target, &paths[0], &inputs, log),
    }?;
    let output = arguments.output.to_string_lossy();
    tracing::info!("wrote {epochs} {} to {output}", if epochs == 1 { "epoch" } else { "epochs" });
    if arguments.json {
        let summary =
            serde_json::json!({ "output": output, "epochs": epochs, "assumptions": log.assumptions() });
        super::common::print(format!("{summary}\n"))?;
    }
    Ok(())
}
