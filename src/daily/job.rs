//! The course of a run: its checks, its plan, and the problem that its input makes.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use faer::Mat;

use super::config::{Config, Output, Truth};
use super::input::normals::{NormalsFiles, open_days};
use super::input::process_model::{self, ProcessInput};
use super::observations::days::{DailyNormals, Days};
use super::problem::Problem;
use super::process::prior_mean::{is_static, restored};
use super::result::write;
use super::simulate::{SimulatedNormals, earth};
use super::smoother::elimination::Information;
use super::smoother::schedule::Schedule;
use super::solution::Solution;
use super::solve::{most_held_bytes, solve};
use crate::cluster::Cluster;
use crate::error::{InFile, Result};
use crate::gravity::normals::Degrees;
use crate::gravity::simulator::OrbitSimulator;
use crate::linalg::tiled::Precision;
use crate::run::{Inputs, Job, Monitor, Outcome, Plan, ResultTarget, Share};

/// The most square matrices that a rank works with at a time, however long the run.
const WORKING_SQUARES: usize = 24;
/// The memory of the program, its libraries and a batch of grids.
const FIXED_BYTES: u64 = 150 << 20;

pub struct Daily {
    config: Config,
    days: Days,
    files: Option<NormalsFiles>,
    /// `None` if the model is to be learned from a simulated series.
    process: Option<ProcessInput>,
    process_file: Option<PathBuf>,
    normals_folder: Option<PathBuf>,
    icgem_folder: Option<PathBuf>,
}

impl Job for Daily {
    const NAME: &str = "daily";
    const ABOUT: &str = "Daily gravity fields from daily normal equations, by Kalman filter and smoother";
    const TEMPLATE: &str = include_str!("template.toml");
    const MAY_CHANGE_ON_RESUME: &[&str] = &["output", "process.save"];
    const REUSES_FREED_MEMORY: bool = true;
    type Config = Config;
    type Problem = Problem;
    type Solution = Solution;

    fn prepare(config: Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        config.check()?;
        let (days, files) = match &config.simulate {
            Some(simulate) => {
                (simulate.days_with_gaps(Degrees { min: 2, max: config.input.max_degree }), None)
            }
            None => open_days(&config.input, inputs)?,
        };
        // A baseline that holds no day is refused here, so that a dry run shows it.
        days.in_baseline(config.input.baseline)?;
        let save_normals = config.simulate.as_ref().and_then(|simulate| simulate.save_normals.as_deref());
        Ok(Self {
            process: ProcessInput::open(&config.process, days.degrees, inputs, cluster)?,
            process_file: inputs.output_file("process.save", config.process.save.as_deref()),
            normals_folder: inputs.output_folder("simulate.save_normals", save_normals),
            icgem_folder: inputs.output_folder("output.icgem", config.output.icgem.as_deref()),
            config,
            days,
            files,
        })
    }

    fn plan(&self, ranks: usize, threads: usize) -> Plan {
        let schedule = Schedule::for_ranks(self.config.solver.task(&self.days), ranks);
        let (working, record) = (self.working_bytes(threads), Information::bytes(self.days.degrees.count()));
        let kept = |days: usize| if schedule.keeps_matrices() { days as u64 * record } else { 0 };
        let share = |rank| {
            let items = schedule.days_of(rank, ranks).len();
            let spillable_bytes = kept(items).min(most_held_bytes(ranks));
            Share { items, memory_bytes: working + spillable_bytes, spillable_bytes }
        };
        let (days, degrees) = (self.days.count(), self.days.degrees);
        let is_cached = |&day: &usize| self.files.as_ref().is_some_and(|files| files.is_worth_caching(day));
        let cached = (0..days).filter(is_cached).count() as u64 * record;
        Plan {
            sizes: vec![
                ("days", days),
                ("days_with_data", self.days.has_data.iter().filter(|&&has_data| has_data).count()),
                ("max_degree", degrees.max),
                ("coefficients", degrees.count()),
                ("scratch_megabytes", (kept(days) + cached).div_ceil(1_000_000) as usize),
            ],
            unit: "days",
            shares: (0..ranks).map(share).collect(),
            shared_memory_bytes: 0,
            advice: "put fewer ranks on each, or lower input.max_degree",
        }
    }

    fn read(mut self, cluster: &Cluster, monitor: &Monitor) -> Result<Problem> {
        for folder in [&self.normals_folder, &self.icgem_folder].into_iter().flatten() {
            std::fs::create_dir_all(folder).writing(folder)?;
        }
        let working_bytes = self.working_bytes(cluster.threads());
        let earth_truth = self.simulate_earth(cluster, monitor)?;
        let Self { config, days, files, process, .. } = self;
        let Days { period, degrees, .. } = days;
        let origin = files.as_ref().map_or(vec![0.0; degrees.count()], |files| files.origin.clone());

        let processing = files.as_ref().map(|files| files.set.processing()).unwrap_or_default();

        monitor.phase("process")?;
        let process = process.expect("a run without a process file or a series has simulated one");
        let mut model = process.into_model(&config.process, &days, cluster)?;
        cluster.on_root(|| {
            self.process_file.as_ref().map_or(Ok(()), |path| process_model::save(path, &model))
        })?;
        if is_static(&model.climatology.mean()) {
            model.climatology.add_to_mean(-1.0, &origin);
        }
        let parts = config.process.restore.as_deref();
        model.climatology = restored(model.climatology, parts, &model.process.initial, degrees, period);

        let (normals, truth): (Box<dyn DailyNormals>, _) = match (config.simulate, files) {
            (Some(simulate), _) => {
                monitor.phase("simulate")?;
                let draw = || simulate.draw_truth(&model, cluster.stop_request());
                let truth = Arc::new(earth_truth.map_or_else(draw, Ok)?);
                let (simulator, seed, save_to) =
                    (OrbitSimulator::new(degrees), simulate.seed, self.normals_folder);
                monitor.phase("process")?;
                (
                    Box::new(SimulatedNormals { simulator, period, truth: truth.clone(), seed, save_to }),
                    Some(truth),
                )
            }
            (None, Some(files)) => (Box::new(files), None),
            (None, None) => (Box::new(BTreeMap::new()), None),
        };
        let (baseline, solver) = (config.input.baseline, config.solver);
        let output = Output { icgem: self.icgem_folder, ..config.output };
        Ok(Problem {
            days,
            normals,
            origin,
            model,
            baseline,
            processing,
            solver,
            truth,
            output,
            working_bytes,
        })
    }

    fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
        solve(problem, cluster, monitor)
    }

    fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
        write(problem, solution, target)
    }
}

impl Daily {
    fn working_bytes(&self, threads: usize) -> u64 {
        let (size, simulate) = (self.days.degrees.count(), self.config.simulate.as_ref());
        let series_days = match &self.process {
            Some(process) => process.series_days(),
            None => simulate.map_or(0, |simulate| simulate.series_days),
        };
        let truth_days = simulate.map_or(0, |simulate| simulate.days);
        let is_refined = self.config.solver.task(&self.days).precision == Precision::Single;
        let refined_days = if is_refined { self.days.count() } else { 0 };
        let values = size * (WORKING_SQUARES * size + 3 * series_days + 2 * truth_days + 5 * refined_days);
        let reading = self.files.as_ref().map_or(Information::bytes(size), |files| files.set.bytes_to_read());
        FIXED_BYTES + (size_of::<f64>() * values) as u64 + threads as u64 * reading
    }

    /// Collective: draws a model series if the run has none, and the truth if it is the simulated Earth's.
    fn simulate_earth(&mut self, cluster: &Cluster, monitor: &Monitor) -> Result<Option<Mat<f64>>> {
        let Some(simulate) = &self.config.simulate else { return Ok(None) };
        monitor.phase("simulate")?;
        let needs_series = self.process.is_none();
        let needs_truth = simulate.truth.map_or(needs_series, |truth| truth == Truth::Earth);
        if !needs_series && !needs_truth {
            return Ok(None);
        }
        let earth = earth(self.days.degrees, self.days.period.start, simulate.seed)?;
        if needs_series {
            let series = simulate.model_series(&earth, cluster.stop_request())?;
            self.process = Some(ProcessInput::simulated(series));
        }
        needs_truth.then(|| simulate.draw_truth(&earth, cluster.stop_request())).transpose()
    }
}
