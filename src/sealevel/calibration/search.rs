//! Alternates between the noise levels of maximum likelihood and screening, one filter pass at a time.
//! All that lasts between passes is a small record, which is what a checkpoint holds.

use serde::{Deserialize, Serialize};

use super::scoring;
use super::screening::{self, Finding, Thresholds};
use crate::error::Result;
use crate::sealevel::exchange::floats::Floats;
use crate::sealevel::kalman::pass::FilterPass;
use crate::sealevel::model::network::Network;
use crate::sealevel::model::noise::{Levels, Structure, Term};

/// The search ends when a step promises less log-likelihood than this. A whole standard error in one
/// level is worth 0.5.
const TOLERANCE: f64 = 0.1;
/// A step that promised less than this and failed was lost in the sampling error of the score.
const SCORE_NOISE: f64 = 1.0;
/// Screening waits until the levels are this close to their best, in log-likelihood for each observation.
const NEAR_ENOUGH_TO_SCREEN: f64 = 0.01;
const MOST_HALVINGS: usize = 3;
/// Larger networks start from the levels of every third gauge, which cost 1/27 as much to find.
const LARGE_NETWORK: usize = 240;

/// The settings of the search for noise levels and faults.
#[derive(Clone, Debug)]
pub struct Search {
    pub structure: Structure,
    /// The levels that are set, and the starting values of the free ones.
    pub start: Levels,
    pub free: Vec<Term>,
    pub thresholds: Thresholds,
    /// Zero switches screening off.
    pub screening_rounds: usize,
    pub max_passes: usize,
}

/// The last levels that raised the likelihood.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Accepted {
    levels: Levels,
    log_likelihood: f64,
    promised_gain: f64,
    halvings: usize,
}

/// How far the search has come. Checkpoints store these fields by name.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Calibration {
    pub levels: Levels,
    pub findings: Vec<Finding>,
    pub passes: usize,
    pub converged: bool,
    pub finished: bool,
    screening_rounds_left: usize,
    accepted: Option<Accepted>,
    /// No step improves on `levels`, so the search has gone back to them.
    settled: bool,
}

impl Floats for Calibration {
    fn floats(&mut self) -> impl Iterator<Item = &mut f64> {
        let accepted = self.accepted.iter_mut().flat_map(|accepted| {
            accepted.levels.0.iter_mut().chain([&mut accepted.log_likelihood, &mut accepted.promised_gain])
        });
        let sizes = self.findings.iter_mut().map(|finding| &mut finding.sigmas);
        self.levels.0.iter_mut().chain(sizes).chain(accepted)
    }
}

impl Calibration {
    pub fn start(network: &Network, search: &Search) -> Result<Self> {
        let screened = search.screening_rounds > 0;
        let findings =
            if screened { screening::gross_faults(network, search.thresholds) } else { Vec::new() };
        let mut levels = search.start;
        if network.gauges.len() > LARGE_NETWORK && !search.free.is_empty() {
            let thinned = network.subset(|index, _| index % 3 == 0);
            let mut rough = Self::start(&thinned, search)?;
            while !rough.finished {
                rough.advance(&thinned, search)?;
            }
            for &term in &search.free {
                // A level that the thinned network cannot see would take many passes to climb back.
                levels[term] = rough.levels[term].max(0.2 * search.start[term]);
            }
        }
        Ok(Self {
            levels,
            findings,
            passes: 0,
            converged: false,
            finished: false,
            screening_rounds_left: search.screening_rounds,
            accepted: None,
            settled: false,
        })
    }

    /// The filter at the present levels, on the network as screened so far.
    pub fn pass(&self, network: &Network, search: &Search) -> Result<FilterPass> {
        FilterPass::new(screening::corrected(network, &self.findings), search.structure, self.levels)
    }

    /// Runs the filter once and decides what to try next. When that finishes the calibration, the pass
    /// that is returned is the final one.
    pub fn advance(&mut self, network: &Network, search: &Search) -> Result<FilterPass> {
        let pass = self.pass(network, search)?;
        self.passes += 1;
        let (log_likelihood, innovations) = pass.mixture.most_probable();
        let last_pass = self.passes >= search.max_passes;
        if !last_pass && self.step_back(log_likelihood, &search.free) {
            return Ok(pass);
        }
        let step = scoring::step(&pass.terms(), &innovations, if self.settled { &[] } else { &search.free });
        self.accepted =
            Some(Accepted { levels: self.levels, log_likelihood, promised_gain: step.gain, halvings: 0 });
        self.converged = step.gain < TOLERANCE;

        let near = self.converged || step.gain < NEAR_ENOUGH_TO_SCREEN * innovations.ncols() as f64;
        if self.screening_rounds_left > 0 && near {
            let findings = screening::network_faults(&pass.terms(), &innovations, search.thresholds);
            self.screening_rounds_left -= 1;
            if findings.is_empty() {
                self.screening_rounds_left = 0;
            } else {
                // The data change, so the next likelihood cannot be compared with this one.
                (self.accepted, self.settled, self.converged) = (None, false, false);
                self.findings.extend(findings.into_iter().filter(|_| !last_pass));
            }
        }
        self.finished = self.converged || last_pass;
        if !self.finished {
            self.levels = step.levels;
        }
        Ok(pass)
    }

    /// If the last step lowered the likelihood, halves it or gives it up, and says so.
    fn step_back(&mut self, log_likelihood: f64, free: &[Term]) -> bool {
        let Some(accepted) = &mut self.accepted else { return false };
        if self.settled || log_likelihood >= accepted.log_likelihood {
            return false;
        }
        if accepted.promised_gain < SCORE_NOISE || accepted.halvings == MOST_HALVINGS {
            self.settled = true;
            if log_likelihood > accepted.log_likelihood - TOLERANCE {
                return false;
            }
            self.levels = accepted.levels;
        } else {
            accepted.halvings += 1;
            free.iter()
                .for_each(|&term| self.levels[term] = (self.levels[term] * accepted.levels[term]).sqrt());
        }
        true
    }
}
