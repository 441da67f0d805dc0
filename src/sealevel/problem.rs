//! Everything that a run starts from: the gauges with their models and fingerprints, read or simulated.

use std::path::{Path, PathBuf};

use super::config::{Config, Model, Simulate};
use super::fingerprint::{Fingerprints, Settings, Source};
use super::models::{self, ModelFiles};
use super::network::{Gauge, Network};
use super::selection::{self, Dropped};
use super::simulate;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::psmsl::Station;

pub struct Problem {
    pub network: Network,
    pub fingerprints: Fingerprints,
    pub gia_names: Vec<String>,
    pub ocean_names: Vec<String>,
    pub dropped: Vec<Dropped>,
}

/// The config's sources, with files relative to `folder`.
pub fn sources(config: &Config, folder: &Path) -> Result<Vec<Source>> {
    let mut sources: Vec<Source> = Vec::new();
    for text in &config.model.sources {
        let source = Source::parse(text, folder).map_err(|error| error.context("model.sources"))?;
        if sources.contains(&source) {
            return Err(Error::at_key("model.sources", format!("{} is given twice", source.name())));
        }
        sources.push(source);
    }
    Ok(sources)
}

fn fingerprints(config: &Config, sources: &[Source]) -> Result<Fingerprints> {
    let Model { resolution_deg, rotation, .. } = config.model;
    Fingerprints::compute(sources, Settings { resolution_deg, rotation, period: Span::between(None, None) })
}

impl Problem {
    fn new(
        config: &Config,
        mut gauges: Vec<Gauge>,
        fingerprints: Fingerprints,
        names: [Vec<String>; 2],
    ) -> Self {
        let values = fingerprints.at_sites(&models::sites(&gauges));
        gauges.iter_mut().zip(values).for_each(|(gauge, values)| gauge.fingerprints = values);
        let [gia_names, ocean_names] = names;
        let network = Network {
            first_year: config.input.first_year,
            steps: config.years().count(),
            source_count: fingerprints.patterns.len(),
            gia_count: gia_names.len(),
            ocean_count: ocean_names.len(),
            gauges,
        };
        Self { network, fingerprints, gia_names, ocean_names, dropped: Vec::new() }
    }

    pub fn observed(
        config: &Config,
        sources: &[Source],
        stations: &[Station],
        gia: &[PathBuf],
        ocean: &[PathBuf],
    ) -> Result<Self> {
        if let Some(id) =
            config.selection.exclude.iter().find(|&&id| stations.iter().all(|station| station.id != id))
        {
            return Err(Error::at_key("selection.exclude", format!("there is no station {id}")));
        }
        let (mut gauges, mut dropped) = selection::select(stations, config.years(), &config.selection);
        if !gauges.is_empty() {
            let files = ModelFiles { gia, ocean, ocean_use: config.model.ocean };
            gauges = files.attach(gauges, config.years(), &mut dropped)?;
        }
        if gauges.is_empty() {
            let message = format!("no gauge is left for {}: {}", config.years(), selection::tally(&dropped));
            return Err(Error::at_key("input.gauges", message));
        }
        let names = [models::names(gia), models::names(ocean)];
        Ok(Self { dropped, ..Self::new(config, gauges, fingerprints(config, sources)?, names) })
    }

    pub fn simulated(config: &Config, sources: &[Source], settings: &Simulate) -> Result<Self> {
        let fingerprints = fingerprints(config, sources)?;
        let (grid, land) = (&fingerprints.equation.grid, &fingerprints.land);
        let gauges = simulate::coastal_gauges(grid, land, settings.gauges, settings.seed);
        let names = |kind: &str, count: usize| (1..=count).map(|k| format!("simulated {kind} {k}")).collect();
        let names = [names("rebound", settings.gia_models), names("ocean", settings.ocean_models)];
        let mut problem = Self::new(config, gauges, fingerprints, names);
        simulate::fill(&mut problem.network, &settings.rates, settings.seed)?;
        Ok(problem)
    }
}
