//! What a job must provide.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::driver::{Planner, survey};
use super::{Inputs, Plan, Request, Run, Summary};
use crate::cluster::Cluster;
use crate::error::Result;

/// Every rank calls each method. A rank may return an error on its own at any point: that ends the run.
pub trait Job: Sized + 'static {
    /// The command.
    const NAME: &'static str;
    /// One line for `--help`.
    const ABOUT: &'static str;
    /// What `geomass init` prints.
    const TEMPLATE: &'static str;
    /// Dotted keys, or whole tables, in which a resumed run may differ from its checkpoint.
    const MAY_CHANGE_ON_RESUME: &'static [&'static str] = &[];

    /// Structs with `#[serde(default, deny_unknown_fields)]`. The tables `[checkpoint]` and
    /// `[resources]` are common to all jobs, and are taken out first.
    type Config: Serialize + DeserializeOwned;

    /// Checks the settings and every input, and learns the sizes. `--dry-run` and `submit` stop after
    /// this, so it does no heavy work and allocates nothing of the problem's size.
    fn prepare(config: Self::Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<Self>;

    /// How the work would be dealt. `submit` asks about rank counts other than that of `prepare`.
    fn plan(&self, ranks: usize, threads: usize) -> Plan;

    /// Whether the last checkpoint outlives a finished run, so that `--resume` can extend it.
    /// Such a job ends its steps with [`Run::final_checkpoint`].
    fn keeps_checkpoint(&self) -> bool {
        false
    }

    /// Does the work, and ends with [`ResultFile::finish`](super::ResultFile::finish).
    fn run(self, run: &Run) -> Result<Outcome>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    Done,
    /// Without convergence the exit code is 3.
    Solved {
        iterations: usize,
        converged: bool,
    },
}

/// A job without its types, for tables of jobs.
#[derive(Clone, Copy)]
pub struct JobKind {
    pub name: &'static str,
    pub about: &'static str,
    pub template: &'static str,
    pub execute: fn(&Request, &Cluster) -> Result<Summary>,
    pub survey: fn(&Request) -> Result<Planner>,
    /// Every key of the config.
    #[cfg(test)]
    pub keys: fn() -> Vec<String>,
    /// The settings of a config, with every default.
    #[cfg(test)]
    pub resolve: fn(&super::config::Source) -> Result<toml::Table>,
}

impl JobKind {
    pub const fn of<J: Job>() -> Self {
        Self {
            name: J::NAME,
            about: J::ABOUT,
            template: J::TEMPLATE,
            execute: super::execute::<J>,
            survey: survey::<J>,
            #[cfg(test)]
            keys: super::config::keys::known::<J::Config>,
            #[cfg(test)]
            resolve: |source| Ok(toml::Table::try_from(source.parse::<J::Config>()?.0).unwrap()),
        }
    }
}
