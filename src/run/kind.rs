//! A job without its types, for the list of jobs.

use super::driver::{Planner, Request, execute, survey};
use super::job::Job;
use super::log::Log;
use super::summary::Summary;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::formats::result_reader::ResultReader;
use crate::report::{Options, Page};

type Report = fn(&ResultReader, &Options) -> Result<Page>;

#[derive(Clone, Copy)]
pub struct JobKind {
    pub name: &'static str,
    pub about: &'static str,
    pub template: &'static str,
    pub reuses_freed_memory: bool,
    pub result_in_folder: Option<&'static str>,
    pub execute: fn(&Request, &Cluster, &Log) -> Result<Summary>,
    pub report: Report,
    pub survey: fn(&Request) -> Result<Planner>,
    /// Every key of the config.
    #[cfg(test)]
    pub keys: fn() -> Vec<String>,
    /// The settings of a config, with every default.
    #[cfg(test)]
    pub resolve: fn(&super::config::ConfigText) -> Result<toml::Table>,
}

impl JobKind {
    pub const fn of<J: Job>(report: Report) -> Self {
        Self {
            name: J::NAME,
            about: J::ABOUT,
            template: J::TEMPLATE,
            execute: execute::<J>,
            report,
            reuses_freed_memory: J::REUSES_FREED_MEMORY,
            result_in_folder: J::RESULT_IN_FOLDER,
            survey: survey::<J>,
            #[cfg(test)]
            keys: super::config::keys::known::<J::Config>,
            #[cfg(test)]
            resolve: |source| Ok(toml::Table::try_from(source.parse::<J::Config>()?.0).unwrap()),
        }
    }

    /// For a job that fills a folder, `-o` names that folder, or else the result in it if it ends in `.nc`.
    pub fn placing_result(&self, mut request: Request) -> Request {
        if let Some(name) = self.result_in_folder {
            let given = request.output.take().unwrap_or_else(|| request.config.with_extension(""));
            let is_result = given.extension().is_some_and(|ending| ending == "nc") && !given.is_dir();
            request.output = Some(if is_result { given } else { given.join(name) });
        }
        request
    }
}
