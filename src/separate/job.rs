//! `geomass separate` as a job: its checks, its plan and its three stages.

use tracing::warn;

use super::config::Config;
use super::problem::Problem;
use super::sampler::Constraint;
use super::solution::Solution;
use super::{input, result, simulate, solve};
use crate::cluster::{Cluster, partition};
use crate::error::Result;
use crate::run::{Inputs, Job, Monitor, Outcome, Plan, ResultTarget, Share};

/// The number of cells is known only once the stores have been read, so `prepare` builds the whole problem.
pub struct Separate(Problem);

impl Job for Separate {
    const NAME: &'static str = "separate";
    const ABOUT: &'static str = "Separate water storage from glacial rebound, with GRACE, GNSS and MCMC";
    const TEMPLATE: &'static str = include_str!("template.toml");
    const MAY_CHANGE_ON_RESUME: &'static [&'static str] = &[
        "sampler.iterations",
        "sampler.until_mixed",
        "sampler.max_iterations",
        "sampler.target_r_hat",
        "sampler.target_ess",
        "sampler.target_share",
        "sampler.extendable",
        "wells",
    ];

    type Config = Config;
    type Problem = Problem;
    type Solution = Solution;

    fn prepare(config: Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        config.check()?;
        let dataset = match &config.simulate {
            Some(settings) => simulate::dataset(settings),
            None => input::load(&config, inputs, cluster)?,
        };
        let problem = input::assemble(&config, dataset)?;
        if config.sampler.constraint == Constraint::Greedy {
            warn!(
                "\"greedy\" keeps the best draw so far: it is an optimiser, and its spread is no posterior error"
            );
        }
        Ok(Self(problem))
    }

    fn plan(&self, ranks: usize, _threads: usize) -> Plan {
        let (sampler, cells) = (&self.0.sampler, self.0.cells());
        let (model, layout, chains) = (&sampler.model, &sampler.layout, sampler.settings.chains);
        let copies = if self.0.smoothing.is_some() { 5 } else { 3 };
        let input = cells * model.epochs() * (copies * model.factors + 4);
        // The sums, or one number of every draw, are copied on their way to the rank that has the cell.
        let in_transit = 2 * layout.sums.len().max(sampler.settings.stored_draws);
        // Before that, a rank may have taken over half as many records as it has.
        let in_transit = in_transit.max(if ranks > 1 { layout.length() / 2 } else { 0 });
        let largest_variable =
            self.0.domain.axes.cells() * model.epochs().max(chains * sampler.settings.stored_draws);
        let share = |units: std::ops::Range<usize>| {
            let values = input + units.len() * (layout.length() + in_transit) + 2 * largest_variable / ranks;
            Share { items: units.len(), memory_bytes: 8 * values as u64, spillable_bytes: 0 }
        };
        Plan {
            sizes: vec![
                ("cells", cells),
                ("epochs", model.epochs()),
                ("factors", model.factors),
                ("chains", chains),
            ],
            unit: "chains of one cell",
            shares: partition::even(sampler.units(), ranks).into_iter().map(share).collect(),
            shared_memory_bytes: 0,
            advice: "lower sampler.stored_draws or crop the grid with input.bounds",
        }
    }

    fn keeps_checkpoint(&self) -> bool {
        self.0.sampler.settings.extendable
    }

    fn read(self, _: &Cluster, _: &Monitor) -> Result<Problem> {
        Ok(self.0)
    }

    fn solve(problem: &Problem, cluster: &Cluster, monitor: &Monitor) -> Result<Solution> {
        solve::solve(problem, cluster, monitor)
    }

    fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
        result::write(problem, solution, target)
    }
}
