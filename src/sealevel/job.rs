//! The job: rank 0 calibrates and smooths the main run, and all ranks share the further runs.

use serde::{Deserialize, Serialize};

use super::calibration::{Calibration, Pass, Search};
use super::config::Config;
use super::filter::Filter;
use super::fingerprint::Source;
use super::problem::{self, Problem};
use super::result::Contents;
use super::runs::{self, Spans, Summary, Variant};
use super::solution::Solution;
use super::{screening, selection, series};
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::formats::psmsl;
use crate::run::{Inputs, Job, Outcome, Plan, Run, Share, State};

/// Fewer gauges say too little about the noise: maximum likelihood would often make it vanish.
const LEAST_GAUGES_TO_ESTIMATE_NOISE: usize = 20;
/// The coastline, the fingerprints' transform at its default size, and the libraries.
const BASE_BYTES: u64 = 300 << 20;
/// The values that the probes and their products take for each observation, at the peak.
const PROBE_VALUES: usize = 700;
const PROGRESS: &str = "progress";

pub struct SeaLevel {
    config: Config,
    problem: Problem,
    search: Search,
    variants: Vec<Variant>,
}

/// All that a checkpoint holds.
#[derive(Clone, Serialize, Deserialize)]
struct Progress {
    calibration: Calibration,
    /// Of the first so many further runs, dearest first.
    summaries: Vec<Summary>,
}

impl Progress {
    fn offer(&self, run: &Run) -> Result<()> {
        run.checkpoint(self.calibration.passes + self.summaries.len(), || State::new().record(PROGRESS, self))
    }
}

fn read_problem(config: &Config, inputs: &mut Inputs) -> Result<Problem> {
    let sources = problem::sources(config, &inputs.resolve(""))?;
    sources.iter().filter_map(Source::path).try_for_each(|path| inputs.add(path))?;
    if let Some(simulate) = &config.simulate {
        return Problem::simulated(config, &sources, simulate);
    }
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
    Problem::observed(config, &sources, &stations, &gia, &ocean)
}

impl SeaLevel {
    /// Collective. Returns where it ended, the same before the last pass, and on rank 0 that pass.
    fn calibrate(&self, run: &Run) -> Result<(Progress, Progress, Option<Pass>)> {
        let (cluster, network) = (run.cluster(), &self.problem.network);
        let mut progress = match run.resumed() {
            Some(saved) => saved.record(PROGRESS)?,
            None => {
                let calibration = cluster.on_root(|| Calibration::start(network, &self.search))?;
                Progress { calibration, summaries: Vec::new() }
            }
        };
        let (mut before, mut last_pass) = (progress.clone(), None);
        let meter = run.progress("filter passes", None);
        while !progress.calibration.finished {
            before = progress.clone();
            before.offer(run)?;
            progress.calibration = cluster.on_root(|| {
                let mut calibration = before.calibration.clone();
                let pass = calibration.advance(network, &self.search)?;
                meter
                    .set(calibration.passes, format!("log-likelihood {:.1}", pass.mixture.most_probable().0));
                last_pass = calibration.finished.then_some(pass);
                Ok(calibration)
            })?;
        }
        Ok((progress, before, last_pass))
    }

    /// Collective: each rank takes one run of a round. If the search has not converged, what is saved is
    /// `unconverged`, so that a resumed run can search on.
    fn further_runs(&self, run: &Run, progress: &mut Progress, unconverged: &Progress) -> Result<()> {
        let cluster = run.cluster();
        let screened = screening::corrected(&self.problem.network, &progress.calibration.findings);
        let (order, levels) = (runs::dearest_first(&self.variants), progress.calibration.levels);
        let meter = run.progress("further runs", Some(order.len()));
        for round in order[progress.summaries.len()..].chunks(cluster.size()) {
            if progress.calibration.converged { &*progress } else { unconverged }.offer(run)?;
            let summarise =
                |&index: &usize| runs::summarise(&self.variants[index], &screened, levels, &self.config);
            let own = cluster.agree(round.get(cluster.rank()).map(summarise).transpose())?;
            progress.summaries.extend(cluster.all_gather_records(&own).into_iter().flatten());
            meter.set(progress.summaries.len(), "");
        }
        Ok(())
    }

    fn announce(&self, run: &Run, calibration: &Calibration, solution: &Solution) {
        let summary = &solution.estimate.summary;
        solution.warn(&self.problem.fingerprints.names());
        if !calibration.findings.is_empty() {
            tracing::info!("screening found {} faults; the result lists them", calibration.findings.len());
        }
        let mut trends = Vec::new();
        for (index, span) in self.config.spans().into_iter().enumerate() {
            let (trend, sigma) = (summary.trends.mean[index], summary.trends.sigma[index]);
            tracing::info!("global mean sea level, {span}: {trend:.2} ± {sigma:.2} mm/yr");
            let acceleration = (summary.accelerations.mean[index], summary.accelerations.sigma[index]);
            trends.push(series::trends_json(span, (trend, sigma), acceleration));
        }
        run.record("trends", trends);
        run.record("log_likelihood", summary.log_likelihood);
    }
}

impl Job for SeaLevel {
    const NAME: &'static str = "sealevel";
    const ABOUT: &'static str = "Estimate ice melt and global mean sea level from tide gauges";
    const TEMPLATE: &'static str = include_str!("template.toml");
    const MAY_CHANGE_ON_RESUME: &'static [&'static str] = &["solver.max_iterations"];

    type Config = Config;

    fn prepare(config: Config, inputs: &mut Inputs, _: &Cluster) -> Result<Self> {
        config.check()?;
        let problem = read_problem(&config, inputs)?;
        if !problem.dropped.is_empty() {
            let tally = selection::tally(&problem.dropped);
            tracing::info!(
                "{} stations are dropped, and listed in the result: {tally}",
                problem.dropped.len()
            );
        }
        let (mut search, count) = (config.search(), problem.network.gauges.len());
        if count < LEAST_GAUGES_TO_ESTIMATE_NOISE && !search.free.is_empty() {
            tracing::warn!(
                "{count} gauges are too few to estimate the noise levels, so typical ones are used"
            );
            search.free.clear();
        }
        let variants = runs::variants(&config, &problem.network)?;
        Ok(Self { config, problem, search, variants })
    }

    fn plan(&self, ranks: usize, _: usize) -> Plan {
        let network = &self.problem.network;
        let observations: usize = network.gauges.iter().map(|gauge| gauge.observed_steps().count()).sum();
        let (state, filter_bytes) = Filter::size(network, self.search.structure, &self.search.start);
        let of_variant = |Variant { noise, .. }: &Variant| {
            Filter::size(network, noise.structure(&self.config.solver), &noise.levels(self.search.start)).1
        };
        let filter_bytes = self.variants.iter().map(of_variant).fold(filter_bytes, usize::max);
        let series = 1 + network.gia_count + network.ocean_count;
        let pairs = network.gia_count * network.ocean_count;
        let values = observations * (PROBE_VALUES + 2 * series)
            + pairs * (series + network.steps * (network.source_count + 4))
            + 4 * state * network.steps * network.source_count;
        let share = |rank: usize| {
            let items = (rank..self.variants.len()).step_by(ranks).count() + usize::from(rank == 0);
            let memory_bytes = BASE_BYTES + if items > 0 { (filter_bytes + 8 * values) as u64 } else { 0 };
            Share { items, memory_bytes, spillable_bytes: 0 }
        };
        Plan {
            sizes: vec![
                ("gauges", network.gauges.len()),
                ("years", network.steps),
                ("observations", observations),
                ("sources", network.source_count),
                ("models", pairs),
                ("states", state),
            ],
            unit: "runs",
            shares: (0..ranks).map(share).collect(),
            shared_memory_bytes: 0,
            advice: "raise selection.min_years, or put fewer ranks on a node",
        }
    }

    fn run(self, run: &Run) -> Result<Outcome> {
        let cluster = run.cluster();
        run.phase("filter")?;
        let (mut progress, unconverged, last_pass) = self.calibrate(run)?;
        let calibration = progress.calibration.clone();
        if calibration.converged { &progress } else { &unconverged }.offer(run)?;

        run.phase("smooth")?;
        let smooth = || {
            let pass = last_pass.map_or_else(|| calibration.pass(&self.problem.network, &self.search), Ok)?;
            Ok(Solution::new(pass, &Spans::of(&self.config)))
        };
        let solution = cluster.agree(cluster.is_root().then(smooth).transpose())?;
        if !self.variants.is_empty() {
            run.phase("runs")?;
            self.further_runs(run, &mut progress, &unconverged)?;
        }

        run.phase("write")?;
        let mut file = run.create_result("Ice melt and global mean sea level from tide gauges")?;
        let write = |solution: &Solution| {
            self.announce(run, &calibration, solution);
            let mut runs: Vec<_> =
                runs::dearest_first(&self.variants).into_iter().zip(&progress.summaries).collect();
            runs.sort_by_key(|run| run.0);
            let contents = Contents {
                config: &self.config,
                problem: &self.problem,
                calibration: &calibration,
                estimated: &self.search.free,
                solution,
                runs: runs.into_iter().map(|(index, summary)| (&self.variants[index], summary)).collect(),
            };
            contents.write(&mut file)
        };
        cluster.agree(solution.as_ref().map_or(Ok(()), write))?;
        file.finish(Outcome::Solved { iterations: calibration.passes, converged: calibration.converged })
    }
}
