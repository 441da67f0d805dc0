//! Separates water storage from glacial rebound by MCMC (Forootan and Mehrnegar 2022).

mod config;
mod diagnostics;
mod domain;
mod model;
mod output;
mod posterior;
mod problem;
mod rebound;
pub mod report;
mod sampler;
mod sources;

use tracing::{info, warn};

use self::config::Config;
use self::posterior::Posterior;
use self::problem::Problem;
use self::sampler::Constraint;
use self::sources::Sources;
use crate::cluster::{Cluster, partition};
use crate::error::{Error, Result};
use crate::run::{Inputs, Job, Outcome, Plan, Run, Share, State};

const RECORDS: &str = "records";

/// A thread takes this many months of one cell through an iteration between two looks at the clock and
/// the signals: a few seconds of work.
const MONTHS_PER_STRETCH: usize = 20_000_000;

pub struct Separate {
    config: Config,
    problem: Problem,
}

impl Job for Separate {
    const NAME: &'static str = "separate";
    const ABOUT: &'static str = "Separate water storage from glacial rebound, with GRACE, GNSS and MCMC";
    const TEMPLATE: &'static str = include_str!("../../configs/separate.toml");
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

    fn prepare(config: Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self> {
        config.check()?;
        let problem = Problem::new(&config, Sources::load(&config, inputs, cluster)?)?;
        if config.sampler.constraint == Constraint::Greedy {
            warn!(
                "\"greedy\" keeps the best draw so far: it is an optimiser, and its spread is no posterior error"
            );
        }
        Ok(Self { config, problem })
    }

    fn plan(&self, ranks: usize, _threads: usize) -> Plan {
        let (sampler, cells) = (&self.problem.sampler, self.problem.cells());
        let (model, layout, chains) = (&sampler.model, &sampler.layout, sampler.settings.chains);
        let input = cells * model.epochs() * (3 * model.factors + 4);
        // The sums, or one number of every draw, on their way to the rank that has the cell.
        let in_transit = 2 * layout.sums.len().max(self.config.sampler.stored_draws);
        let largest_variable =
            self.problem.domain.axes.cells() * model.epochs().max(chains * self.config.sampler.stored_draws);
        let share = |(rank, units): (usize, std::ops::Range<usize>)| {
            let values = input
                + units.len() * (layout.length() + in_transit)
                + if rank == 0 { 2 * largest_variable } else { 0 };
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
            shares: partition::even(sampler.units(), ranks).into_iter().enumerate().map(share).collect(),
            shared_memory_bytes: 0,
            advice: "lower sampler.stored_draws or crop the grid with input.bounds",
        }
    }

    fn keeps_checkpoint(&self) -> bool {
        self.config.sampler.extendable
    }

    fn run(self, run: &Run) -> Result<Outcome> {
        let (cluster, sampler, sampling) = (run.cluster(), &self.problem.sampler, &self.config.sampler);
        let units = cluster.share(sampler.units());
        run.phase("sample")?;
        let (mut records, mut done) = match run.resumed() {
            Some(saved) => (saved.split(RECORDS, units.clone(), sampler.layout.length())?, saved.step()),
            None => (sampler.start(units), 0),
        };
        let most = if sampling.until_mixed { sampling.max_iterations } else { sampling.iterations };
        if done > most {
            return Err(Error::at_key(
                "sampler.iterations",
                format!("is below the {done} that the checkpoint has behind it"),
            ));
        }
        let mut goal = sampling.iterations;
        let outcome = loop {
            if done <= goal {
                self.advance(run, &mut records, done..goal)?;
                done = goal;
                if !sampling.until_mixed {
                    break Outcome::Done;
                }
                let converged = self.has_mixed(&self.posterior(cluster, &records, done));
                if converged || done == most {
                    break Outcome::Solved { iterations: done, converged };
                }
            }
            goal = (2 * goal).min(most);
        };
        if sampling.extendable || matches!(outcome, Outcome::Solved { converged: false, .. }) {
            run.phase("save")?;
            run.final_checkpoint(done, || State::new().split(RECORDS, &records[..]))?;
        }
        run.phase("write")?;
        output::write(&self.posterior(cluster, &records, done), &self.config, run, outcome)
    }
}

impl Separate {
    fn posterior<'a>(&'a self, cluster: &'a Cluster, records: &'a [f64], iterations: usize) -> Posterior<'a> {
        Posterior { problem: &self.problem, cluster, records, kept: iterations - self.config.sampler.burn_in }
    }

    /// Collective.
    fn advance(&self, run: &Run, records: &mut [f64], iterations: std::ops::Range<usize>) -> Result<()> {
        let (cluster, sampler) = (run.cluster(), &self.problem.sampler);
        // All ranks must pause together, whatever their own shares and threads.
        let threads: usize = cluster.all_gather_records(&cluster.threads()).into_iter().sum();
        let months = sampler.units().div_ceil(threads) * sampler.model.epochs();
        let stretch = (MONTHS_PER_STRETCH / months).clamp(8, 500);
        let progress = run.progress("iterations", Some(iterations.end));
        for start in iterations.clone().step_by(stretch) {
            let end = iterations.end.min(start + stretch);
            sampler.advance(cluster, cluster.share(sampler.units()).start, records, start..end);
            progress.set(end, "");
            run.checkpoint(end, || State::new().split(RECORDS, &records[..]))?;
        }
        Ok(())
    }

    /// Collective: whether enough cells meet the targets, in the trends of both uplift and groundwater.
    fn has_mixed(&self, posterior: &Posterior) -> bool {
        let (sampling, cells) = (&self.config.sampler, self.problem.cells());
        let quantities = [Some(posterior.uplift_rates()), posterior.groundwater_rates()];
        let mixing: Vec<_> = quantities.iter().flatten().map(|draws| posterior.diagnose(draws)).collect();
        let meets_targets = |own: usize| {
            mixing.iter().map(|cells| cells[own]).all(|mixing| {
                mixing.r_hat < sampling.target_r_hat
                    && mixing.bulk_size.min(mixing.tail_size) >= sampling.target_ess
            })
        };
        let mixed = posterior.count((0..posterior.own_cells().len()).map(meets_targets));
        info!(
            "after {} iterations {mixed} of {cells} cells meet the targets",
            sampling.burn_in + posterior.kept
        );
        mixed as f64 >= sampling.target_share * cells as f64
    }
}
