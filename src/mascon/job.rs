//! The course of a run: checks, the plan, and the three stages.

use std::ops::Range;
use std::path::PathBuf;

use tracing::warn;

use super::cells::{LoadOperator, MasconLayout, TestLoad};
use super::config::Config;
use super::errors::{Precision, Sampling};
use super::input::earlier::{self, Earlier};
use super::input::{self, Alternatives, HydrologyModel, InputSeries, MemoryNeeds, OwnEpochs};
use super::prior::{Prior, Sizes};
use super::problem::{Compression, Description, Problem, ResultEpochs};
use super::solution::Solution;
use super::solver::EpochShare;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::formats::level2;
use crate::gravity::corrections::Baseline;
use crate::gravity::field::Field;
use crate::run::{Inputs, Job, Monitor, Outcome, Plan, ResultTarget};

pub struct Mascon {
    config: Config,
    series: InputSeries,
    layout: MasconLayout,
    prior: Box<dyn Prior>,
    test_loads: Vec<TestLoad>,
    model: Option<HydrologyModel>,
    /// A field for each epoch, or none.
    gad: Vec<Field>,
    alternatives: Option<Alternatives>,
    /// The result to which draws are added, and how many it has.
    earlier: Option<(PathBuf, usize)>,
}

impl Job for Mascon {
    const NAME: &'static str = "mascon";
    const ABOUT: &'static str = "GRACE fields or normal equations to mascons";
    const TEMPLATE: &'static str = include_str!("template.toml");
    const MAY_CHANGE_ON_RESUME: &'static [&'static str] = &["solver.max_iterations", "output"];
    const DISPLACED_BY_SET: &'static [(&'static str, &'static str)] =
        &[("constraint", "prior"), ("hybrid", "prior")];
    const REUSES_FREED_MEMORY: bool = true;

    type Config = Config;
    type Problem = Problem;
    type Solution = Solution;

    fn prepare(config: Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        config.check()?;
        let layout = input::read_layout(&config, inputs, cluster)?;
        let mut series = InputSeries::open(&config, inputs, cluster)?;
        let model = match inputs.files("forward.model", &config.forward.model)? {
            paths if paths.is_empty() => None,
            paths => Some(HydrologyModel::open(&paths, &config.forward.variables, &series.spans)?),
        };
        let gad = match inputs.files("input.gad", &config.input.gad)? {
            paths if paths.is_empty() => Vec::new(),
            paths => {
                level2::check_lacks_gad(&paths, &series.applied.processing)?;
                level2::load_gad(&paths, &series.spans, None, cluster)?
            }
        };
        series.applied.processing.gad_restored |= !gad.is_empty();
        let (cells, size) = (layout.grid.cell_count(), series.degrees.count());
        if cells < size {
            warn!(
                "{cells} mascons cannot resolve {size} coefficients; lower input.max_degree or grid.resolution_deg"
            );
        }
        let prior = input::read_prior(&config, &layout, &series.spans, series.degrees, inputs)?;
        // So far `inputs` holds the files on which the mascons depend, and no others.
        let earlier = match config.uncertainty.add_to.as_ref().map(|path| inputs.resolve(path)) {
            Some(path) => Some((cluster.on_root(|| earlier::check(&path, &config, inputs))?, path)),
            None => None,
        };
        let earlier = earlier.map(|(draws, path)| inputs.add(&path).map(|()| (path, draws))).transpose()?;
        let test_loads = input::read_test_loads(&config.leakage.regions, &layout, inputs)?;
        let alternatives = Alternatives::read(&config, &series, inputs)?;
        Ok(Self { config, series, layout, prior, test_loads, model, gad, alternatives, earlier })
    }

    fn plan(&self, ranks: usize, threads: usize) -> Plan {
        let (epochs, cells) = (self.series.spans.len(), self.layout.grid.cell_count());
        let needs: Vec<_> =
            self.series.partition(ranks).into_iter().map(|own| self.needs(own, threads)).collect();
        Plan {
            sizes: vec![
                ("epochs", epochs),
                ("mascons", cells),
                ("parameters", epochs * cells),
                ("max_degree", self.series.degrees.max),
                ("regions", self.layout.regions.names.len()),
            ],
            unit: "epochs",
            shares: needs.iter().map(MemoryNeeds::share).collect(),
            shared_memory_bytes: needs[0].shared_bytes(),
            advice: "lower input.max_degree or uncertainty.samples, or coarsen grid.resolution_deg",
        }
    }

    fn read(self, cluster: &Cluster, monitor: &Monitor) -> Result<Problem> {
        monitor.phase("setup")?;
        let shares = self.series.partition(cluster.size());
        let share = EpochShare::new(cluster, &shares);
        let budgets = self.needs(share.own.clone(), cluster.threads()).budgets(monitor);
        let precision = self.precision();
        let Self { config, series, layout, prior, test_loads, model, gad, alternatives, earlier } = self;
        let loads = LoadOperator::new(&layout, series.degrees);
        let own_spans = &series.spans[share.own.clone()];
        let model = cluster
            .agree(model.map(|model| model.on_mascons(&layout.grid, own_spans, monitor)).transpose())?;
        let OwnEpochs { data, truth, simulated_model } =
            series.read(&share, &layout, &loads, &budgets.normals, monitor)?;
        // Leaving weak epochs out lowers the median, which must not make others weak in their turn.
        let weak = if config.input.exclude_weak {
            vec![false; share.total]
        } else {
            series.weak_epochs(&data, &share)
        };
        let centres = series.centres();
        let reference = series.baseline.clone().unwrap_or(0..share.total);
        let forward_model = model
            .or(simulated_model)
            .map(|storage| input::as_forward_model(storage, &layout, &share, &reference));
        let mut bottom_pressure =
            (!gad.is_empty()).then(|| input::bottom_pressure(&gad, share.own.clone(), &layout));
        let reaches_outside = series.baseline.is_none() && config.input.baseline != Baseline::None;
        if let Some(pressure) = bottom_pressure.as_mut().filter(|_| reaches_outside) {
            warn!("the baseline reaches outside the run, so GAD is restored about its mean over the run");
            share.remove_mean(pressure, &reference);
        }
        let result_epochs = ResultEpochs::new(config.output.epochs, &series.spans, &shares);
        let is_simulated = truth.is_some();
        let truth = truth.filter(|_| result_epochs.spans == series.spans);
        let samples = earlier.as_ref().map_or(0, |&(_, draws)| draws)..config.samples();
        let (own, total) = (&result_epochs.shares[cluster.rank()], result_epochs.spans.len());
        let earlier = earlier
            .map(|(path, _)| Earlier::read(&path, own.clone(), total, precision, cluster))
            .transpose()?;
        let compression = match (config.compresses(), config.learnt_prior()) {
            (false, _) => Compression::None,
            (true, None) => Compression::Lossless,
            (true, Some(_)) => Compression::Rounded,
        };
        Ok(Problem {
            result_epochs,
            baseline_span: series.applied.baseline,
            spans: series.spans,
            shares,
            layout,
            loads,
            data,
            prior,
            baseline: series.baseline,
            forward_model,
            bottom_pressure,
            sampling: Sampling { samples, seed: config.uncertainty.seed, precision },
            budget: alternatives.map(|alternatives| alternatives.at(share.own.clone())),
            earlier,
            test_loads,
            factor_budget: budgets.factors,
            description: Description {
                corrections: series.applied,
                resolution_deg: config.resolution_deg(),
                is_simulated,
                weak,
                centres,
                truth,
                has_maps: config.output.grid,
                compression,
            },
        })
    }

    fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
        super::solve::solve(problem, cluster, monitor)
    }

    fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
        super::result::write(problem, solution, target)
    }
}

impl Mascon {
    /// Of the error draws. Results under the paper's constraint always have `mascon_lwe_error`.
    fn precision(&self) -> Precision {
        let is_packed = self.config.learnt_prior().is_some() && !self.config.output.draws;
        if is_packed { Precision::Packed } else { Precision::Single }
    }

    fn needs(&self, own: Range<usize>, threads: usize) -> MemoryNeeds {
        let spans = &self.series.spans;
        let result_epochs =
            ResultEpochs::new(self.config.output.epochs, spans, std::slice::from_ref(&own)).spans.len();
        let sizes = Sizes {
            epochs: spans.len(),
            own_epochs: own.len(),
            own_result_epochs: (own.len() * result_epochs).div_ceil(spans.len()),
            cells: self.layout.grid.cell_count(),
            coefficients: self.series.degrees.count(),
            threads,
            full_matrices: self.series.full_matrices(&own),
            most_factors: self.series.most_factors(&own),
            samples: self.config.samples(),
            precision: self.precision(),
            perturbations: self.alternatives.as_ref().map_or(0, Alternatives::count),
            test_loads: self.test_loads.len(),
        };
        MemoryNeeds::new(&sizes, self.prior.memory(&sizes), self.series.bytes_to_read(threads.min(own.len())))
    }
}
