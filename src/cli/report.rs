//! `geomass report`.

use std::path::{Path, PathBuf};

use super::places::Places;
use crate::error::{Error, InFile, Result};
use crate::formats::atomic;
use crate::formats::result_reader::ResultReader;
use crate::formats::text::quoted;
use crate::report::{Options, Page, add_run_details};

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

pub fn run(arguments: Arguments) -> Result<()> {
    let file = ResultReader::open(&arguments.result)?;
    let output = arguments.output.unwrap_or_else(|| arguments.result.with_extension("html"));
    super::check_output(&output, &arguments.result, arguments.force)?;
    let mut page = page_of(&file, &Options { places: arguments.places.read(&arguments.result)? })?;
    add_run_details(&mut page, &file);
    if let Some(folder) = &arguments.figures {
        save_figures(&page, folder, arguments.force)?;
    }
    atomic::write(&output, page.html())?;
    tracing::info!("wrote {}", output.display());
    Ok(())
}

fn page_of(file: &ResultReader, options: &Options) -> Result<Page> {
    match file.job().as_deref() {
        Some("convert") => crate::report::smoothed_grid::page(file, options),
        Some("mascon") => crate::mascon::report::page(file, options),

        Some("daily") => crate::daily::report::page(file, options),

        Some("assimilate") => crate::assimilate::report::page(file, options),
        Some("separate") => crate::separate::report::page(file, options),

        Some("sealevel") => crate::sealevel::report::page(file, options),
        Some("fingerprint") => crate::sealevel::fingerprint::report::page(file, options),
        Some(other) => Err(file.error(format!("was written by {}, which has no report", quoted(other)))),
        None => Err(file.error("is not the result of a geomass job: it has no attribute job")),
    }
}

fn save_figures(page: &Page, folder: &Path, force: bool) -> Result<()> {
    if folder.is_file() {
        return Err(Error::in_file(folder, "--figures takes a folder"));
    }
    std::fs::create_dir_all(folder).in_file(folder)?;
    let figures: Vec<_> = page.pngs().map(|(name, bytes)| (folder.join(name), bytes)).collect();
    figures.iter().try_for_each(|(path, _)| atomic::check_writable(path, force))?;
    figures.iter().try_for_each(|(path, bytes)| atomic::write(path, bytes))?;
    tracing::info!("wrote {} figures in {}", figures.len(), folder.display());
    Ok(())
}
