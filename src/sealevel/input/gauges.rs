//! Builds the problem from gauges that are read or simulated, with their models and fingerprints.

use std::path::Path;

use super::melt::{FingerprintSettings, MeltSource};
use super::models::{self, ModelFiles};
use super::variants::variants;
use super::{gnss, known, selection};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::psmsl;
use crate::run::Inputs;
use crate::sealevel::config::{Config, Errors, Model, Simulate};
use crate::sealevel::fingerprint::equation::PolarMotion;
use crate::sealevel::fingerprint::other_melt;
use crate::sealevel::fingerprint::patterns::Fingerprints;
use crate::sealevel::model::network::{Gauge, Network};
use crate::sealevel::model::years::Spans;
use crate::sealevel::problem::{Description, Problem};
use crate::sealevel::simulate;

/// Fewer gauges say too little about the noise: maximum likelihood would often make it vanish.
const LEAST_GAUGES_TO_ESTIMATE_NOISE: usize = 20;

pub fn read_problem(config: &Config, inputs: &mut Inputs) -> Result<Problem> {
    let sources = sources(config, &inputs.resolve(""))?;
    sources.iter().flat_map(MeltSource::paths).try_for_each(|path| inputs.add(path))?;
    let known = known::read(config, &sources, inputs)?;
    let (mut network, description) = match &config.simulate {
        Some(settings) => simulated(config, &sources, settings)?,
        None => observed(config, &sources, inputs)?,
    };
    network.known = known;
    network.uniform_source = sources.iter().position(|source| *source == MeltSource::Uniform);
    gnss::attach(config, &mut network.gauges, &description.fingerprints, inputs)?;
    let filled = network.gauges.iter().filter(|gauge| gauge.filled_models > 0).count();
    if filled > 0 {
        tracing::info!("{filled} gauges are absent from some models, which are filled in there");
    }
    let dropped = &description.dropped;
    if !dropped.is_empty() {
        let tally = selection::tally(dropped);
        tracing::info!("{} stations are dropped, and listed in the result: {tally}", dropped.len());
    }
    let (mut search, count) = (config.search(), network.gauges.len());
    if count < LEAST_GAUGES_TO_ESTIMATE_NOISE && !search.free.is_empty() {
        tracing::warn!("{count} gauges are too few to estimate the noise levels, so typical ones are used");
        search.free.clear();
    }
    let spans = Spans { trends: config.spans(), baseline: config.baseline() };
    Ok(Problem { variants: variants(config, &network)?, network, search, spans, description })
}

/// The config's sources, with files relative to `folder`.
fn sources(config: &Config, folder: &Path) -> Result<Vec<MeltSource>> {
    let mut sources: Vec<MeltSource> = Vec::new();
    for text in &config.model.sources {
        let source = MeltSource::parse(text, folder).map_err(|error| error.context("model.sources"))?;
        let is_sum = matches!(source, MeltSource::Parts { .. });
        if sources.iter().any(|other| *other == source || (is_sum && other.name() == source.name())) {
            return Err(Error::at_key("model.sources", format!("{} is given twice", source.name())));
        }
        sources.push(source);
    }
    Ok(sources)
}

fn fingerprints(config: &Config, sources: &[MeltSource]) -> Result<Fingerprints> {
    let Model { resolution_deg, rotation, .. } = config.model;
    let polar_motion = if rotation { PolarMotion::Included } else { PolarMotion::Ignored };
    FingerprintSettings { resolution_deg, polar_motion, period: Span::between(None, None) }.compute(sources)
}

/// Gives each gauge its fingerprints.
fn network(config: &Config, mut gauges: Vec<Gauge>, description: &Description) -> Network {
    let sites = models::sites(&gauges);
    let values = description.fingerprints.at_sites(&sites);
    if config.model.errors == Errors::Full {
        let patterns = other_melt::patterns(&description.fingerprints, &sites, &values);
        gauges.iter_mut().zip(patterns).for_each(|(gauge, patterns)| gauge.other_melt = patterns);
    }
    gauges.iter_mut().zip(values).for_each(|(gauge, values)| gauge.fingerprints = values);
    Network {
        first_year: config.input.first_year,
        steps: config.years().count(),
        source_count: description.fingerprints.patterns.len(),
        gia_count: description.gia_names.len(),
        ocean_count: description.ocean_names.len(),
        gauges,
        ..Network::default()
    }
}

fn observed(config: &Config, sources: &[MeltSource], inputs: &mut Inputs) -> Result<(Network, Description)> {
    let Some(path) = config.input.gauges.as_ref().map(|path| inputs.resolve(path)) else {
        return Err(Error::at_key("input.gauges", "is needed, unless there is a [simulate] table"));
    };
    let gia = inputs.files("input.gia", &config.input.gia)?;
    let ocean = inputs.files("input.ocean", &config.input.ocean)?;
    if !path.is_dir() {
        inputs.add(&path).map_err(|error| error.context("input.gauges"))?;
    }
    let stations = psmsl::read(&path)?;
    psmsl::files(&path, &stations)?.iter().try_for_each(|file| inputs.add(file))?;
    if gia.is_empty() {
        tracing::warn!("input.gia is empty, so glacial rebound will be taken for land motion and melt");
    }
    if let Some(id) =
        config.selection.exclude.iter().find(|&&id| stations.iter().all(|station| station.id != id))
    {
        return Err(Error::at_key("selection.exclude", format!("there is no station {id}")));
    }
    let (mut gauges, mut dropped) =
        selection::select(&stations, config.years(), &config.selection, config.model.errors);
    if !gauges.is_empty() {
        let (ocean_use, missing) = (config.model.ocean, config.selection.missing_in_model);
        let files = ModelFiles { gia: &gia, ocean: &ocean, ocean_use, missing };
        gauges = files.attach(gauges, config.years(), &mut dropped)?;
    }
    if gauges.is_empty() {
        let message = format!("no gauge is left for {}: {}", config.years(), selection::tally(&dropped));
        return Err(Error::at_key("input.gauges", message));
    }
    let description = Description {
        fingerprints: fingerprints(config, sources)?,
        gia_names: models::names(&gia),
        ocean_names: models::names(&ocean),
        errors: config.model.errors,
        dropped,
        true_rates: None,
    };
    Ok((network(config, gauges, &description), description))
}

fn simulated(config: &Config, sources: &[MeltSource], settings: &Simulate) -> Result<(Network, Description)> {
    let fingerprints = fingerprints(config, sources)?;
    let (grid, land) = (&fingerprints.equation.grid, &fingerprints.land);
    let gauges = simulate::coastal_gauges(grid, land, settings.gauges, settings.seed);
    let names = |kind: &str, count: usize| (1..=count).map(|k| format!("simulated {kind} {k}")).collect();
    let description = Description {
        fingerprints,
        gia_names: names("rebound", settings.gia_models),
        ocean_names: names("ocean", settings.ocean_models),
        errors: config.model.errors,
        dropped: Vec::new(),
        true_rates: Some(settings.rates.clone()),
    };
    let mut network = network(config, gauges, &description);
    simulate::fill(&mut network, &settings.rates, settings.seed)?;
    Ok((network, description))
}
