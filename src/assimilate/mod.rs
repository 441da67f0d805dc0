//! Assimilates storage and soil moisture into the W3 water balance, after Tian et al. (2017).
//!
//! Members lie along the vector lanes. Every random number is a function of its place, day and member,
//! and every sum runs in one order, so results do not depend on ranks or threads.

mod cell;
mod config;
mod domain;
mod forcing;
mod forecast;
mod kalman;
mod layout;
mod maps;
mod noise;
mod observations;
mod passes;
mod quantities;
pub mod report;
mod result;
mod schedule;
mod simulate;
mod skill;
mod spool;
mod update;
mod w3;
mod window;

use cell::Sizes;
use config::{Config, Source};
use domain::Domain;
use forcing::{Climatology, Forcing};
use forecast::Column;
use maps::Maps;
use noise::FieldPoint;
use observations::{SoilMoisture, Storage, StorageSeries};
use skill::Skill;
use w3::{Constants, row};

use crate::cluster::{Cluster, partition};
use crate::error::{Error, Result};
use crate::linalg::lanes::WIDTH;
use crate::run::{Inputs, Job, Outcome, Plan, Run, Share};

/// The program, its libraries and their caches.
const BASE_BYTES: usize = 100 << 20;

pub struct Assimilate {
    config: Config,
    domain: Domain,
    forcing: Forcing,
    /// Of the whole domain.
    columns: Vec<Column>,
    /// Of this rank's cells.
    climatologies: Vec<Climatology>,
    /// A simulation makes these two when it runs.
    soil_moisture: Option<SoilMoisture>,
    storage: Option<Storage>,
    skill: Skill,
}

impl Job for Assimilate {
    const NAME: &'static str = "assimilate";
    const ABOUT: &'static str = "Assimilate GRACE and soil moisture into a water-balance model";
    const TEMPLATE: &'static str = include_str!("../../configs/assimilate.toml");
    const MAY_CHANGE_ON_RESUME: &'static [&'static str] = &["ensemble.split", "output.precision"];

    type Config = Config;

    fn prepare(config: Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        config.check()?;
        let (forcing, domain) = Forcing::open(&config, inputs, cluster)?;
        let run = schedule::span(&forcing.run);
        let settings = &config.observations;
        if let Some(baseline) =
            settings.storage.baseline.span().filter(|span| span.overlap(run) < span.length())
        {
            let message = format!(
                "{baseline} must lie within the run, {run}; without dates the observations' own epochs serve"
            );
            return Err(Error::at_key("observations.storage.baseline", message));
        }
        let skill = Skill::read(&config.withheld, &domain, &forcing.run, inputs)?;
        let (mut soil_moisture, mut storage) = (None, None);
        if !settings.storage.files.is_empty() {
            let paths = inputs.files("observations.storage.files", &settings.storage.files)?;
            let series = StorageSeries::read(&paths, &settings.storage, &domain, &forcing.run)?;
            series.check_baseline(settings.storage.baseline)?;
            storage = Some(Storage::new(&series, &config, &domain, forcing.own.clone()));
        }
        if !settings.soil_moisture.files.is_empty() {
            let paths = inputs.files("observations.soil_moisture.files", &settings.soil_moisture.files)?;
            soil_moisture =
                Some(SoilMoisture::read(&paths, &settings.soil_moisture, &domain, &forcing.run, cluster)?);
        }

        let Maps { parameters, climatologies, .. } =
            Maps::read(&config.model, &domain, &forcing, inputs, cluster)?;
        let length_km = config.ensemble.perturbations.precipitation_correlation_km;
        let column = |(parameters, &place)| Column {
            constants: Constants::new(parameters),
            place,
            rain: (length_km > 0.0).then(|| FieldPoint::new(place, length_km)),
        };
        let columns = parameters.into_iter().zip(&domain.places).map(column).collect();
        let climatologies = climatologies[forcing.own.clone()].to_vec();
        Ok(Self { config, domain, forcing, columns, climatologies, soil_moisture, storage, skill })
    }

    fn plan(&self, ranks: usize, threads: usize) -> Plan {
        let (config, cells, days) = (&self.config, self.domain.len(), self.forcing.run.clone().count());
        let (members, packs) = (config.ensemble.members, config.ensemble.members.div_ceil(WIDTH));
        let epochs = match &self.storage {
            Some(storage) => storage.spans.len(),
            None if config.observes(Source::Storage) => schedule::months(&self.forcing.run).len(),
            None => 0,
        };
        let by_members = layout::splits_members(config.ensemble.split, cells, ranks);

        // In numbers of 8 bytes. A checkpoint copies what lasts, and a block's rows are copied once.
        let lasting = Sizes { packs, open_spans: 1, averaged_spans: epochs, monthly: true }.lasting();
        let block_rows = 31 * (2 * quantities::OUTPUTS + cell::extra::COUNT);
        let series = days
            * (3 * usize::from(config.simulate.is_some())
                + 2 * usize::from(config.observes(Source::SoilMoisture)));
        let for_own_cell = 2 * lasting + 2 * block_rows + 31 * 12 + series;
        let for_every_cell = size_of::<Column>() / 8 + 5 * epochs + packs * WIDTH;
        let trajectories = threads * schedule::LONGEST_WINDOW * row::COUNT * packs * WIDTH;
        let exchanged = if by_members { 3 * trajectories.max(layout::BATCH_BYTES / 8) } else { 0 };
        let share = |(rank, (own, own_packs)): (usize, (std::ops::Range<usize>, std::ops::Range<usize>))| {
            let written =
                if rank == 0 { cells * block_rows + result::buffer_length(&self.domain) } else { 0 };
            let numbers =
                own.len() * for_own_cell + cells * for_every_cell + trajectories + exchanged + written;
            let own_members = members.min(own_packs.end * WIDTH).saturating_sub(own_packs.start * WIDTH);
            let items = if by_members { own_members } else { own.len() };
            Share { items, memory_bytes: (BASE_BYTES + 8 * numbers) as u64, spillable_bytes: 0 }
        };
        Plan {
            sizes: vec![
                ("cells", cells),
                ("members", members),
                ("days", days),
                ("spinup_days", self.forcing.spin_up.clone().count()),
                ("storage_epochs", epochs),
            ],
            unit: if by_members { "members" } else { "cells" },
            shares: partition::even(cells, ranks)
                .into_iter()
                .zip(partition::even(packs, ranks))
                .enumerate()
                .map(share)
                .collect(),
            shared_memory_bytes: 0,
            advice: "lower ensemble.members",
        }
    }

    fn run(self, run: &Run) -> Result<Outcome> {
        passes::run(self, run)
    }
}
