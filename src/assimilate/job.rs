//! The `assimilate` command.

use super::calibration::regions;
use super::calibration::search::Search;
use super::config::{Config, ObservationKind, SpinUp};
use super::ensemble::cell::{self, CellSizes};
use super::ensemble::forecast::{Column, ROWS};
use super::ensemble::{decomposition, schedule};
use super::problem::Problem;
use super::solution::Solution;
use super::w3::{Constants, OUTPUTS, Output};
use super::{input, result, simulate, solve};
use crate::cluster::{Cluster, partition};
use crate::error::Result;
use crate::linalg::lanes::{Pack, WIDTH};
use crate::run::{Inputs, Job, Monitor, Outcome, Plan, ResultTarget, Share};

/// The program, its libraries and their caches.
const BASE_BYTES: usize = 100 << 20;

pub struct Assimilate {
    config: Config,
    /// Without what a calibration or a simulation adds to it.
    problem: Problem,
    search: Option<Search>,
}

impl Job for Assimilate {
    const NAME: &'static str = "assimilate";
    const ABOUT: &'static str = "Assimilate GRACE and soil moisture into a water-balance model";
    const TEMPLATE: &'static str = include_str!("template.toml");
    const MAY_CHANGE_ON_RESUME: &'static [&'static str] = &["ensemble.split", "output.precision"];

    type Config = Config;
    type Problem = Problem;
    type Solution = Solution;

    fn prepare(config: Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        config.check()?;
        let (mut problem, search) = input::read_problem(&config, inputs, cluster)?;
        if config.spinup() == SpinUp::Typical {
            problem.forcing.days.sample_years();
        }
        Ok(Self { config, problem, search })
    }

    fn plan(&self, ranks: usize, threads: usize) -> Plan {
        let Self { config, problem, search } = self;
        let (cells, days) = (problem.domain.len(), problem.run().clone().count());
        let (members, packs) = (config.ensemble.members, config.ensemble.members.div_ceil(WIDTH));
        let epochs = match &problem.storage {
            Some(storage) => storage.spans.len(),
            None if config.observes(ObservationKind::Storage) => schedule::months(problem.run()).len(),
            None => 0,
        };
        let (own_models, sampled_years) =
            (problem.model_errors.is_some(), problem.forcing.days.sampled_years);
        let by_members = !own_models && decomposition::splits_members(config.ensemble.split, cells, ranks);

        // In numbers of 8 bytes. A checkpoint copies what lasts, and a segment's rows are copied once.
        let lasting = CellSizes {
            packs,
            open_spans: 1,
            averaged_spans: epochs,
            monthly: true,
            lasting_errors: true,
            own_models,
            sampled_years,
        }
        .lasting();
        let models =
            if own_models { packs * (size_of::<Constants<Pack>>() / 8 + (ROWS + 4) * WIDTH) } else { 0 };
        let segment_rows = 31 * (2 * OUTPUTS + cell::extra::COUNT);
        let series = days
            * (Output::SIMULATED.len() * usize::from(config.simulate.is_some())
                + 2 * usize::from(config.observes(ObservationKind::SoilMoisture)));
        let for_own_cell = 2 * lasting + models + 2 * segment_rows + 31 * 12 + series;
        let for_every_cell = size_of::<Column>() / 8 + 5 * epochs + packs * WIDTH;
        let trajectories = threads * schedule::LONGEST_WINDOW * ROWS * packs * WIDTH;
        let exchanged = if by_members { 3 * trajectories.max(decomposition::BATCH_BYTES / 8) } else { 0 };
        let share = |(rank, (own, own_packs)): (usize, (std::ops::Range<usize>, std::ops::Range<usize>))| {
            let written =
                if rank == 0 { cells * segment_rows + result::buffer_length(&problem.domain) } else { 0 };
            let numbers =
                own.len() * for_own_cell + cells * for_every_cell + trajectories + exchanged + written;
            let own_members = members.min(own_packs.end * WIDTH).saturating_sub(own_packs.start * WIDTH);
            let items = if by_members { own_members } else { own.len() };
            let bytes = BASE_BYTES + 8 * numbers + search.as_ref().map_or(0, Search::memory_bytes);
            Share { items, memory_bytes: bytes as u64, spillable_bytes: 0 }
        };
        Plan {
            sizes: [
                ("cells", cells),
                ("members", members),
                ("days", days),
                ("spinup_days", problem.forcing.days.spin_up.clone().count()),
                ("storage_epochs", epochs),
            ]
            .into_iter()
            .chain(search.as_ref().map(|search| ("calibration_runs", search.runs())))
            .collect(),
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

    fn read(self, cluster: &Cluster, monitor: &Monitor) -> Result<Problem> {
        let Self { config, mut problem, search } = self;
        if let Some(search) = search {
            monitor.phase("calibration")?;
            // A checkpoint resumes only beside its folder, so that is made before the first one.
            monitor.kept_folder()?;
            let calibrated = search.run(cluster, monitor)?;
            let fits =
                Vec::from_iter(calibrated.gauges.iter().map(|gauge| (gauge.name.clone(), gauge.fit.clone())));
            regions::apply(&fits, calibrated.shared, &problem.domain, &mut problem.columns)?;
            problem.calibration = Some(calibrated);
        }
        if let Some(settings) = &config.simulate {
            monitor.phase("simulate")?;
            simulate::add_truth_and_observations(&mut problem, &config, settings, cluster)?;
        }
        Ok(problem)
    }

    fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
        solve::solve(problem, cluster, monitor)
    }

    fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
        result::write(problem, solution, target)
    }
}
