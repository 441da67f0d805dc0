//! `geomass convert`. What the first file holds decides what is made of them all.

mod arguments;
mod fields;
mod normals;
mod output;
mod results;

use std::path::Path;

pub use arguments::Arguments;
use arguments::{FieldOptions, SetOptions, Target, expand};

use crate::error::{Error, Result};
use crate::formats::cf_grid::is_netcdf;
use crate::formats::normals::is_normals;
use crate::formats::text::limits::MAX_DEGREE;
use crate::run::config::within;
use crate::run::{Inputs, Log};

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
    /// An option that would have no effect on this input is an error, lest the user believe in it.
    fn check(&self, source: InputKind, first: &Path) -> Result<()> {
        let (name, targets, choice): (_, &[Target], _) = match source {
            InputKind::Fields => ("a gravity field", &[Target::Grid, Target::Icgem], "grid or icgem"),
            InputKind::Result => ("a netCDF file", &[Target::Icgem], "icgem"),
            InputKind::Normals => ("normal equations", &[Target::Hdf5], "hdf5"),
        };
        let fault = if self.to.is_some_and(|target| !targets.contains(&target)) {
            format!("--to must be {choice}")
        } else if source != InputKind::Fields && self.fields != FieldOptions::default() {
            "the options for Level-2 fields do not apply".to_owned()
        } else if source != InputKind::Normals && self.normals != SetOptions::default() {
            "the options for normal equations do not apply".to_owned()
        } else {
            return self
                .max_degree
                .map_or(Ok(()), |degree| within("--max-degree", degree, 2..=MAX_DEGREE).map(drop));
        };
        Err(Error::in_file(first, format!("is taken as {name}, so {fault}")))
    }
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
        let summary =
            serde_json::json!({ "output": output, "epochs": epochs, "assumptions": log.assumptions() });
        super::common::print(format!("{summary}\n"))?;
    }
    Ok(())
}
