//! Normal equations as packed HDF5, which later runs read without parsing.

use std::path::PathBuf;

use rayon::prelude::*;

use super::arguments::Arguments;
use super::output::write_folder;
use crate::cluster::resources::memory_limit;
use crate::error::{Error, Result};
use crate::formats::normals::{NormalsOptions, NormalsSet, StatedConstants};
use crate::run::{Inputs, format_bytes};

pub fn convert(arguments: &Arguments, paths: &[PathBuf], inputs: &mut Inputs) -> Result<usize> {
    let given = &arguments.normals;
    let options = NormalsOptions {
        max_degree: arguments.max_degree,
        cut: given.cut.unwrap_or_default(),
        apriori: inputs.optional_file("--apriori", given.apriori.as_ref())?,
        spans: inputs.optional_file("--spans", given.spans.as_ref())?,
        period: Some(arguments.period()),
        ordering: given.ordering,
        constants: StatedConstants { gm: given.gm, radius_m: given.radius_m, tide_system: given.tide_system },
    };
    let set = NormalsSet::open(paths, &options)?;
    let at_once = files_at_once(set.bytes_to_read())?;
    let names: Vec<PathBuf> = (0..set.epochs.len()).map(|k| set.converted_name(k)).collect();
    write_folder(arguments, inputs, &names, |files| {
        for first in (0..files.len()).step_by(at_once) {
            let batch = first..files.len().min(first + at_once);
            let outcomes: Vec<Result<()>> =
                batch.clone().into_par_iter().map(|k| set.convert(k, files[k].path())).collect();
            outcomes.into_iter().collect::<Result<()>>()?;
            tracing::info!("converted {} of {}", batch.end, files.len());
        }
        Ok(())
    })?;
    Ok(names.len())
}

/// One for each thread, as far as the memory goes.
fn files_at_once(bytes_each: u64) -> Result<usize> {
    let available = memory_limit(1).map_or(u64::MAX, |limit| limit.bytes);
    match (available / bytes_each.max(1)) as usize {
        0 => Err(Error::input(format!(
            "reading one of these files takes {} of memory, and {} is at hand",
            format_bytes(bytes_each),
            format_bytes(available)
        ))),
        fitting => Ok(fitting.min(rayon::current_num_threads())),
    }
}
