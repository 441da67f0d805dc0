//! The course of a run: process model, equations, smoother, result.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::calendar::within_limit;
use super::config::{Config, Truth};
use super::equations::{DailyFiles, Days, Equations, FirstPass, Source};
use super::model_source::{ModelSource, ProcessModel};
use super::output::{Solution, write_result};
use super::prior_mean::{is_static, mean_field, restored};
use super::process::Dynamics;
use super::simulate::{Earth, days_with_data, realisation};
use super::smoother::Smoother;
use super::smoother::elimination::Information;
use super::smoother::schedule::{Schedule, Task};
use crate::cluster::Cluster;
use crate::earth::time::Span;
use crate::error::{Error, InFile, Result};
use crate::gravity::climatology::Climatology;
use crate::gravity::corrections::Baseline;
use crate::gravity::normals::Degrees;
use crate::gravity::simulator::OrbitSimulator;
use crate::run::{Inputs, Job, Outcome, Plan, Run, Share, State};

/// The most square matrices that a rank works with at a time, however long the run.
const WORKING_SQUARES: usize = 24;
/// Daily matrices stay in memory up to this, in all ranks together or in each, whichever is more. The
/// rest go to the scratch, which costs a few per cent of the time that it takes to make them.
const HELD_IN_ALL_BYTES: u64 = 4 << 30;
const HELD_IN_EACH_BYTES: u64 = 1 << 29;
/// The program, its libraries and a batch of grids.
const FIXED_BYTES: u64 = 150 << 20;

pub struct Daily {
    config: Config,
    /// A simulation gets its source once the truth is drawn.
    days: Days,
    /// Which days count for the mean that is removed.
    in_baseline: Vec<bool>,
    model: ModelSource,
    outputs: Outputs,
}

struct Outputs {
    process: Option<PathBuf>,
    normals: Option<PathBuf>,
    icgem: Option<PathBuf>,
}

impl Job for Daily {
    const NAME: &str = "daily";
    const ABOUT: &str = "Daily gravity fields from daily normal equations, by Kalman filter and smoother";
    const TEMPLATE: &str = include_str!("template.toml");
    const MAY_CHANGE_ON_RESUME: &[&str] = &["output", "process.save"];
    type Config = Config;

    fn prepare(config: Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        config.check()?;
        let days = open_days(&config, inputs)?;
        let spans: Vec<Span> = (0..days.count()).map(|day| days.span(day)).collect();
        let mut in_baseline = vec![false; days.count()];
        let members =
            config.input.baseline.members(&spans).map_err(|error| error.context("input.baseline"))?;
        members.into_iter().for_each(|day| in_baseline[day] = true);
        let model = ModelSource::open(&config, days.degrees, inputs, cluster)?;
        let saved_normals = config.simulate.as_ref().and_then(|simulate| simulate.save_normals.as_deref());
        let outputs = Outputs {
            process: inputs.output_file("process.save", config.process.save.as_deref()),
            normals: inputs.output_folder("simulate.save_normals", saved_normals),
            icgem: inputs.output_folder("output.icgem", config.output.icgem.as_deref()),
        };
        Ok(Self { config, days, in_baseline, model, outputs })
    }

    fn plan(&self, ranks: usize, threads: usize) -> Plan {
        let schedule = Schedule::for_ranks(self.task(), ranks);
        let (working, record) = (self.working_bytes(threads), self.record_bytes());
        let kept = |days: usize| if schedule.keeps_matrices() { days as u64 * record } else { 0 };
        let share = |rank| {
            let items = schedule.days_of(rank, ranks).len();
            let spillable_bytes = kept(items).min(most_held_bytes(ranks));
            Share { items, memory_bytes: working + spillable_bytes, spillable_bytes }
        };
        let (days, degrees) = (self.days.count(), self.days.degrees);
        let parsed = (0..days).filter(|&day| self.days.is_text(day)).count() as u64 * record;
        Plan {
            sizes: vec![
                ("days", days),
                ("days_with_data", self.days.has_data.iter().filter(|&&has_data| has_data).count()),
                ("max_degree", degrees.max),
                ("coefficients", degrees.count()),
                ("scratch_megabytes", (kept(days) + parsed).div_ceil(1_000_000) as usize),
            ],
            unit: "days",
            shares: (0..ranks).map(share).collect(),
            shared_memory_bytes: 0,
            advice: "put fewer ranks on each, or lower input.max_degree",
        }
    }

    fn run(mut self, run: &Run) -> Result<Outcome> {
        let cluster = run.cluster();
        let schedule = match run.resumed() {
            Some(saved) => Schedule::with_blocks(self.task(), saved.record("blocks")?),
            None => Schedule::for_ranks(self.task(), cluster.size()),
        };
        let held_bytes = run.memory_per_rank().saturating_sub(self.working_bytes(cluster.threads()));
        let capacity = (held_bytes.min(most_held_bytes(cluster.size())) / self.record_bytes()) as usize;
        for folder in [&self.outputs.normals, &self.outputs.icgem].into_iter().flatten() {
            std::fs::create_dir_all(folder).writing(folder)?;
        }
        let ProcessModel { process, climatology, shrinkage } = self.model_and_truth(run)?;
        let dynamics = Dynamics::new(process, self.days.degrees)?;

        run.phase("read")?;
        let folder = run.kept_folder()?;
        let own = schedule.days_of(cluster.rank(), cluster.size());
        let equations = self.equations(run, &dynamics, climatology, own, &folder)?;

        run.phase("solve")?;
        let blocks = schedule.blocks.len();
        let mut smoother = Smoother::new(cluster, schedule, &dynamics, &equations, &folder, capacity);
        if let Some(saved) = run.resumed() {
            smoother.restore(&saved.split("smoother", smoother.state_range(), 1)?);
        }
        let progress = run.progress("rounds of days", Some(smoother.rounds()));
        for round in run.resumed().map_or(0, |saved| saved.step())..smoother.rounds() {
            smoother.advance(round)?;
            progress.set(round + 1, "");
            run.checkpoint(round + 1, || {
                let state =
                    State::new().record("blocks", &blocks).replicated("mean", equations.prior_mean.mean());
                state.unless(smoother.flush()).split("smoother", smoother.state())
            })?;
        }
        drop(progress);

        run.phase("write")?;
        run.record("process_model", dynamics.model.name());
        run.record("shrinkage", shrinkage);
        let Self { config, days, in_baseline, outputs, .. } = &self;
        let solution = Solution { days, in_baseline, equations: &equations, dynamics: &dynamics, shrinkage };
        write_result(run, config, &solution, &mut smoother, outputs.icgem.as_deref())
    }
}

impl Daily {
    fn task(&self) -> Task {
        let (solver, days) = (&self.config.solver, &self.days);
        let has_data = days.has_data.contains(&true);
        Task {
            days: days.count(),
            size: days.degrees.count(),
            method: solver.method,
            sigmas: solver.sigmas,
            has_data,
        }
    }

    fn record_bytes(&self) -> u64 {
        size_of::<f64>() as u64 * Information::length(self.days.degrees.count()) as u64
    }

    fn working_bytes(&self, threads: usize) -> u64 {
        let size = self.days.degrees.count();
        let series_days = match (&self.model, &self.config.simulate) {
            (ModelSource::Series(series), _) => series.days(),
            (ModelSource::Simulated, Some(simulate)) => simulate.series_days,
            _ => 0,
        };
        let (reading, truth_days) = match &self.days.source {
            Source::Files(files) => (files.set.bytes_to_read(), 0),
            _ => (self.record_bytes(), self.config.simulate.as_ref().map_or(0, |simulate| simulate.days)),
        };
        let values = size * (WORKING_SQUARES * size + 3 * series_days + 2 * truth_days);
        FIXED_BYTES + (size_of::<f64>() * values) as u64 + threads as u64 * reading
    }

    /// Collective: the process model, with the climatology that is restored. A simulation gets its truth.
    fn model_and_truth(&mut self, run: &Run) -> Result<ProcessModel> {
        let Self { config, days, outputs, .. } = self;
        let (cluster, degrees, start) = (run.cluster(), days.degrees, days.period.start);
        let source = std::mem::replace(&mut self.model, ModelSource::Simulated);
        let is_simulated = matches!(source, ModelSource::Simulated);
        let (mut series, mut truth) = (None, None);
        if let Some(simulate) = &config.simulate {
            run.phase("simulate")?;
            let sees_earth = simulate.truth.map_or(is_simulated, |truth| truth == Truth::Earth);
            if is_simulated || sees_earth {
                let earth = Earth::new(degrees, start, simulate.seed)?;
                series = is_simulated
                    .then(|| earth.series(start, simulate.series_days, simulate.seed))
                    .transpose()?;
                let draw =
                    || realisation(&earth.process, &earth.climatology, days.period, simulate.seed, TRUTH);
                truth = sees_earth.then(draw).transpose()?;
            }
        }

        run.phase("process")?;
        let mut model = source.into_model(&config.process, degrees, series, cluster)?;
        cluster.on_root(|| outputs.process.as_ref().map_or(Ok(()), |path| model.save(path)))?;
        if is_static(&model.climatology.mean()) {
            model.climatology.add_to_mean(-1.0, &days.origin());
        }
        let wanted = config.process.restore.as_deref();
        model.climatology = restored(model.climatology, wanted, &model.process.initial, degrees, days.period);

        if let Some(simulate) = &config.simulate {
            run.phase("simulate")?;
            let draw = || realisation(&model.process, &model.climatology, days.period, simulate.seed, TRUTH);
            let truth = truth.map_or_else(draw, Ok)?;
            days.source = Source::Simulated {
                simulator: Box::new(OrbitSimulator::new(degrees)),
                truth,
                seed: simulate.seed,
            };
            run.phase("process")?;
        }
        Ok(model)
    }

    /// Collective: reads the `own` days, and with a baseline moves the prior mean to the one that they show.
    fn equations(
        &self,
        run: &Run,
        dynamics: &Dynamics,
        prior_mean: Climatology,
        own: Range<usize>,
        folder: &Path,
    ) -> Result<Equations<'_>> {
        let cluster = run.cluster();
        let stacked: Vec<bool> =
            self.in_baseline.iter().map(|&inside| inside && run.resumed().is_none()).collect();
        let pass = FirstPass { stacked: &stacked, folder: self.outputs.normals.as_deref() };
        let spool = folder.join(format!("equations-{}", cluster.rank()));
        let progress = run.progress("days read", Some(own.len()));
        let (mut equations, mut sum) =
            cluster.agree(Equations::read(&self.days, prior_mean, own, &pass, &spool, &progress))?;
        if let Some(saved) = run.resumed() {
            // The saved state is about this mean to the last bit, which another sum over ranks would not give.
            let terms = equations.prior_mean.terms.iter_mut();
            terms.zip(saved.replicated("mean")?).for_each(|(terms, mean)| terms[0] = mean);
        } else if stacked.contains(&true) {
            cluster.sum(&mut sum.values);
            let mut mean = mean_field(&sum, dynamics).map_err(|failed| {
                let harmonic = self.days.degrees.harmonic(failed.pivot);
                Error::at_key(
                    "input.baseline",
                    format!("its equations are not positive definite at {harmonic}"),
                )
            })?;
            cluster.broadcast(&mut mean, 0);
            equations.prior_mean.add_to_mean(1.0, &mean);
        }
        Ok(equations)
    }
}

/// The purpose of the truth's random stream, which is not that of the simulated model series.
const TRUTH: &str = "daily truth";

fn most_held_bytes(ranks: usize) -> u64 {
    (HELD_IN_ALL_BYTES / ranks as u64).max(HELD_IN_EACH_BYTES)
}

fn open_days(config: &Config, inputs: &mut Inputs) -> Result<Days> {
    let input = &config.input;
    let degrees = Degrees { min: 2, max: input.max_degree };
    if let Some(simulate) = &config.simulate {
        let period = Span::new(simulate.start.days(), simulate.start.days() + simulate.days as f64);
        let has_data = days_with_data(simulate.days, simulate.gaps, simulate.seed);
        return Ok(Days { period, has_data, degrees, source: Source::Nothing });
    }
    if let Some((start, end)) = input.start.zip(input.end).filter(|_| input.normals.is_empty()) {
        tracing::warn!("input.normals is empty, so the process model runs alone");
        let period =
            within_limit(Span::from_dates(start, end)).map_err(|error| error.context("input.end"))?;
        return Ok(Days {
            period,
            has_data: vec![false; period.length() as usize],
            degrees,
            source: Source::Nothing,
        });
    }
    let files = DailyFiles::open(input, inputs)?;
    if let Some(warning) =
        files.set.reference_warning().filter(|_| input.baseline == Baseline::None && is_static(&files.origin))
    {
        tracing::warn!("{warning}");
    }
    let has_data = files.epoch_of_day.iter().map(Option::is_some).collect();
    Ok(Days {
        period: files.period,
        has_data,
        degrees: files.set.degrees,
        source: Source::Files(Box::new(files)),
    })
}
