//! A folder with one file an epoch. The files get their names together, once all are written.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::arguments::Arguments;
use crate::earth::time::{Date, Span};
use crate::error::{Error, InFile, Result};
use crate::formats::atomic::{PendingFile, check_writable, remove_leftovers_in};
use crate::formats::field_file::icgem_text;
use crate::formats::geotiff;
use crate::gravity::field::Field;
use crate::run::Inputs;

/// Fails if `path` cannot be written, or must not be.
pub fn check_output(path: &Path, arguments: &Arguments, inputs: &Inputs) -> Result<()> {
    if inputs.contains(path) {
        return Err(Error::in_file(path, "is an input, and would be overwritten"));
    }
    check_writable(path, arguments.force.into())
}

/// `fill` gets a temporary file for each of `names`.
pub fn write_folder(
    arguments: &Arguments,
    inputs: &Inputs,
    names: &[PathBuf],
    fill: impl FnOnce(&[PendingFile]) -> Result<()>,
) -> Result<()> {
    let folder = &arguments.output;
    let mut seen = HashSet::new();
    if let Some(twice) = names.iter().find(|&name| !seen.insert(name)) {
        return Err(Error::in_file(&folder.join(twice), "would be the name of two epochs"));
    }
    let is_file_name =
        |ending: &std::ffi::OsStr| ["nc", "h5", "gfc", "csv"].iter().any(|known| ending == *known);
    let is_new = !folder.is_dir();
    if is_new
        && (folder.exists() || geotiff::is_named(folder) || folder.extension().is_some_and(is_file_name))
    {
        return Err(Error::in_file(
            folder,
            "names a file, but this conversion writes a folder with one file an epoch",
        ));
    }
    fs::create_dir_all(folder)
        .map_err(|cause| Error::in_file(folder, format!("cannot make the folder: {cause}")))?;
    remove_leftovers_in(folder, names);
    let write = || {
        let start = |name| {
            let path = folder.join(name);
            check_output(&path, arguments, inputs).and_then(|()| PendingFile::new(&path))
        };
        let files = names.iter().map(start).collect::<Result<Vec<_>>>()?;
        fill(&files)?;
        files.into_iter().try_for_each(PendingFile::commit)
    };
    write().inspect_err(|_| {
        if is_new {
            let _ = fs::remove_dir(folder);
        }
    })
}

/// Writes `STEM_START_END.gfc` for each span, or `STEM_DAY.gfc` for a whole day.
pub fn write_icgem(
    arguments: &Arguments,
    inputs: &Inputs,
    stem: &str,
    description: &str,
    spans: &[Span],
    field: impl Fn(usize) -> Result<Field>,
) -> Result<()> {
    let model_name = |span: &Span| match (Date::from_days(span.start), Date::from_days(span.end)) {
        (day, end) if *span == Span::from_dates(day, end) && span.length() == 1.0 => format!("{stem}_{day}"),
        (start, end) => format!("{stem}_{start}_{end}"),
    };
    let names: Vec<PathBuf> = spans.iter().map(|span| format!("{}.gfc", model_name(span)).into()).collect();
    write_folder(arguments, inputs, &names, |files| {
        files.iter().zip(spans).enumerate().try_for_each(|(k, (file, span))| {
            fs::write(file.path(), icgem_text(&field(k)?, &model_name(span), description))
                .writing(&arguments.output)
        })
    })
}
