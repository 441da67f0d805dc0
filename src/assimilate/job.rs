//! The `assimilate` command.

use super::calibration::regions;
use super::calibration::search::Search;
use super::config::{Config, ObservationKind, SpinUp};
use super::ensemble::cell::{self, CellSizes};
use super::ensemble::forecast::{Column, ROWS};
use super::ensemble::members::Members;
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
        let members = config.ensemble.members;
        let epochs = match &problem.storage {
            Some(storage) => storage.spans.len(),
            None if config.observes(ObservationKind::Storage) => schedule::months(problem.run()).len(),
            None => 0,
        };
        let (own_models, sampled_years) =
            (problem.model_errors.is_some(), problem.forcing.days.sampled_years);
        let by_members = decomposition::splits_members(config.ensemble.split, cells, members, ranks);

        // In numbers of 8 bytes. A checkpoint copies what lasts, and a segment's rows are copied once.
        let lasting = |packs| {
            CellSizes {
                packs,
                open_spans: 1,
                averaged_spans: epochs,
                monthly: true,
                lasting_errors: true,
                own_models,
                sampled_years,
            }
            .lasting()
        };
        let models = if own_models { size_of::<Constants<Pack>>() / 8 + (ROWS + 4) * WIDTH } else { 0 };
        let segment_rows = 31 * (2 * OUTPUTS + cell::extra::COUNT);
        let truth = days * Output::SIMULATED.len() * usize::from(config.simulate.is_some());
        let samples = 2 * days * usize::from(config.observes(ObservationKind::SoilMoisture));
        // Members that are shared out pass through two messages on their way into a checkpoint.
        let for_home_cell =
            lasting(members.div_ceil(WIDTH)) * if by_members { 3 } else { 1 } + 2 * segment_rows + truth;
        let share = |(rank, home): (usize, std::ops::Range<usize>)| {
            let own = if by_members { Members::of_rank(members, rank, ranks) } else { Members::new(members) };
            let (packs, held) = (own.packs(), if by_members { cells } else { home.len() });
            let for_held_cell = lasting(packs) + packs * models + 31 * 12 + samples;
            let for_every_cell = size_of::<Column>() / 8 + 5 * epochs + packs * WIDTH;
            let trajectories = threads * schedule::LONGEST_WINDOW * ROWS * packs * WIDTH
                + if by_members { decomposition::BATCH_BYTES / 8 } else { 0 };
            let written =
                if rank == 0 { cells * segment_rows + result::buffer_length(&problem.domain) } else { 0 };
            let numbers = home.len() * for_home_cell
                + held * for_held_cell
                + cells * for_every_cell
                + trajectories
                + written;
            let items =
                if by_members { usize::from(!own.is_spare) * own.count_in(own.blocks()) } else { home.len() };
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
            shares: partition::even(cells, ranks).into_iter().enumerate().map(share).collect(),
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
