//! `geomass report`.

use std::path::{Path, PathBuf};

use super::places::Places;
use crate::error::{Error, InFile, Result};
use crate::formats::atomic::{self, Overwrite};
use crate::formats::result_reader::ResultReader;
use crate::jobs;
use crate::report::{Options, Page, add_run_details};
use crate::run::Log;

/// Write one self-contained page with a result's maps, series and diagnostics
#[derive(clap::Args)]
#[command(after_help = "Example:\n  geomass report mascons.nc -o mascons.html --figures figures")]
pub struct Arguments {
    /// The result of any job
    result: PathBuf,
    /// The page [default: the result's name with .html]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also save each figure as a PNG file in this folder
    #[arg(long, value_name = "FOLDER")]
    figures: Option<PathBuf>,
    #[command(flatten)]
    places: Places,
    /// Overwrite files that exist
    #[arg(long)]
    force: bool,
}

pub fn run(arguments: Arguments, log: &Log) -> Result<()> {
    let file = ResultReader::open(&arguments.result)?;
    let output = arguments.output.unwrap_or_else(|| arguments.result.with_extension("html"));
    for input in [arguments.result.clone()].into_iter().chain(arguments.places.files()) {
        super::common::check_output(&output, &input, arguments.force.into())?;
    }
    let mut page = jobs::report_page(&file, &Options { places: arguments.places.read(&arguments.result)? })?;
    add_run_details(&mut page, &file, &log.warnings());
    if let Some(folder) = &arguments.figures {
        save_figures(&page, folder, arguments.force.into())?;
    }
    atomic::write(&output, page.html())?;
    tracing::info!("wrote {}", output.display());
    Ok(())
}

fn save_figures(page: &Page, folder: &Path, overwrite: Overwrite) -> Result<()> {
    if folder.is_file() {
        return Err(Error::in_file(folder, "--figures takes a folder"));
    }
    std::fs::create_dir_all(folder).in_file(folder)?;
    let figures = page.pngs().map(|png| png.map(|(name, bytes)| (folder.join(name), bytes)));
    let figures = figures.collect::<Result<Vec<_>>>()?;
    figures.iter().try_for_each(|(path, _)| atomic::check_writable(path, overwrite))?;
    atomic::remove_leftovers_in(
        folder,
        &Vec::from_iter(figures.iter().filter_map(|(path, _)| path.file_name())),
    );
    figures.iter().try_for_each(|(path, bytes)| atomic::write(path, bytes))?;
    tracing::info!("wrote {} figures in {}", figures.len(), folder.display());
    Ok(())
}
