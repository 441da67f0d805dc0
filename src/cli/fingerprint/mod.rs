//! `geomass fingerprint`.

mod arguments;
mod monthly;
mod patterns;

use std::path::Path;

pub use arguments::Arguments;

use crate::error::{Error, Result};
use crate::formats::{atomic, gauge_sites, outlines};
use crate::run::Log;
use crate::sealevel::MeltSource;

const DEFAULT_OUTPUT: &str = "fingerprint.nc";

pub fn run(arguments: Arguments, log: &Log) -> Result<()> {
    let settings = arguments.settings()?;
    let sources = arguments.sources.iter().map(|text| MeltSource::parse(text, Path::new("")));
    let sources = sources.collect::<Result<Vec<_>>>()?;
    let sites = arguments.gauges.as_deref().map(gauge_sites::read).transpose()?.unwrap_or_default();
    let output = arguments.output.clone().or_else(|| sites.is_empty().then(|| DEFAULT_OUTPUT.into()));
    if let Some(output) = &output {
        let files = sources.iter().flat_map(MeltSource::paths).flat_map(outlines::files);
        let mut inputs = files.chain(arguments.gauges.clone());
        inputs.try_for_each(|input| super::common::check_output(output, &input, arguments.force.into()))?;
        atomic::check_writable(output, arguments.force.into())?;
    }
    match &sources[..] {
        _ if !arguments.monthly => {
            patterns::run(&arguments, settings, &sources, &sites, output.as_deref(), log)
        }
        [source] => monthly::run(&arguments, settings, source, &sites, output.as_deref(), log),
        _ => Err(Error::input("--monthly takes one source; the sea levels of several add up")),
    }
}
