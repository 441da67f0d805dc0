//! The generations of a calibration, and the sharing of their model runs among ranks and threads.

use std::ops::Range;

use rayon::prelude::*;

use super::candidates;
use super::gauge::Gauge;
use super::misfit::{BLOCKS, Misfit, Tally};
use super::outcome::{Calibrated, GaugeFit, Record, SAVED_AS};
use super::population::{Population, Stage};
use super::space::{self, Axis};
use crate::assimilate::config::Calibration;
use crate::assimilate::ensemble::noise::Key;
use crate::assimilate::observations::scores::variance;
use crate::assimilate::w3::Day;
use crate::cluster::{Cluster, partition};
use crate::error::Result;
use crate::linalg::lanes::WIDTH;
use crate::run::{Monitor, State};

/// This many packs hide the latency of a day's stages, and with their constants still fit the first cache.
const PACKS_PER_BATCH: usize = 4;
/// The fewest independent values that a record is taken to be worth. The jackknife finds next to none where
/// one flood rules the misfit, and the chains would then drift to sets that miss all other days too.
const FEWEST_SAMPLES: f64 = 30.0;
/// Keeps the costs finite where the fit is perfect.
const LOWEST_TEMPERATURE: f64 = 1e-9;

/// Every rank holds all of it.
pub struct Search {
    pub settings: Calibration,
    pub axes: Vec<Axis>,
    /// The run's own catchments come first.
    pub gauges: Vec<Gauge>,
    pub record: Record,
}

impl Search {
    fn is_shared(&self) -> bool {
        self.settings.shared || !self.settings.others.is_empty() || self.gauges.len() == 1
    }

    /// The gauges of each population.
    fn groups(&self) -> Vec<Range<usize>> {
        partition::even(self.gauges.len(), if self.is_shared() { 1 } else { self.gauges.len() })
    }

    fn stages(&self) -> Vec<Stage> {
        let Calibration { generations, sets, .. } = self.settings;
        let explore = |done: usize| Stage::Explore(1.0 - (done as f64).ln() / (generations as f64).ln());
        let further = generations.div_ceil(3);
        let mut stages = vec![Stage::Scatter];
        stages.extend((1..generations).map(explore));
        stages.extend(vec![Stage::Sample; if sets > 1 { further } else { 0 }]);
        stages.extend(vec![Stage::Evolve; further]);
        stages
    }

    /// Of one candidate in one catchment.
    pub fn runs(&self) -> usize {
        self.stages().len() * self.settings.candidates() * self.gauges.len()
    }

    pub fn memory_bytes(&self) -> usize {
        let cells = self.gauges.iter().flat_map(|gauge| &gauge.cells);
        let populations = 4 * self.groups().len() * self.settings.candidates() * self.axes.len();
        cells.map(|cell| cell.weather.len() * size_of::<Day>()).sum::<usize>()
            + populations * size_of::<f64>()
    }

    /// Collective. Its checkpoints all have step 0, since steps count the months of the run that follows.
    pub fn run(self, cluster: &Cluster, monitor: &Monitor) -> Result<Calibrated> {
        let (groups, stages, misfit) = (self.groups(), self.stages(), Misfit::new(&self.settings));
        let mut populations = Vec::from_iter(groups.iter().map(|group| self.population(group)));
        let mut done = 0;
        if let Some(saved) = monitor.resumed() {
            let values = cluster.agree(saved.replicated(SAVED_AS))?;
            let slots = populations.iter_mut().flat_map(Population::lasting).flatten();
            slots.zip(&values[1..]).for_each(|(slot, &value)| *slot = value);
            done = values[0] as usize;
        }
        let saved = |done: usize, populations: &mut [Population]| {
            let values = populations.iter_mut().flat_map(Population::lasting).flatten().map(|value| *value);
            Vec::from_iter([done as f64].into_iter().chain(values))
        };

        let shown = monitor.progress("calibration, generations", Some(stages.len() - done));
        for (generation, &stage) in stages.iter().enumerate().skip(done) {
            if generation == self.settings.generations {
                for (population, group) in populations.iter_mut().zip(&groups) {
                    population.temperature = self.temperature(&misfit, group, &population.best);
                }
            }
            // All populations draw alike, so a catchment's fit does not depend on which others are fitted.
            let key = Key::new(self.settings.seed, "calibration").at(generation as i64);
            let trials = Vec::from_iter(populations.iter().map(|population| population.propose(stage, key)));
            let misfits = self.misfits(&misfit, &trials, cluster);
            for ((population, trials), group) in populations.iter_mut().zip(&trials).zip(&groups) {
                let mean = |candidate| {
                    misfits[group.clone()].iter().map(|of: &Vec<f64>| of[candidate]).sum::<f64>()
                        / group.len() as f64
                };
                population.accept(
                    stage,
                    key,
                    trials,
                    &Vec::from_iter((0..self.settings.candidates()).map(mean)),
                );
            }
            monitor.checkpoint(0, || {
                State::new().replicated(SAVED_AS, saved(generation + 1, &mut populations))
            })?;
            shown.advance(1);
        }
        drop(shown);

        let fit = |(index, gauge)| {
            GaugeFit::new(gauge, &self.axes, &populations[index % groups.len()], self.settings.sets)
        };
        let calibrated = Calibrated {
            gauges: self.gauges.par_iter().enumerate().map(fit).collect(),
            shared: self.is_shared(),
            period: self.gauges[0].period.clone(),
            runs: self.runs(),
            search: saved(stages.len(), &mut populations),
            axes: self.axes,
            record: self.record,
        };
        calibrated.log();
        Ok(calibrated)
    }

    fn population(&self, group: &Range<usize>) -> Population {
        let own = &self.gauges[group.start].cells[0].parameters;
        let start = self.axes.iter().map(|axis| axis.position(axis.adjustable.get(own)));
        Population::new(start.collect(), self.settings.candidates())
    }

    /// The tallies of some candidates, whose positions lie end to end.
    fn tallies(&self, misfit: &Misfit, gauge: &Gauge, positions: &[f64]) -> Vec<Tally> {
        let positions = Vec::from_iter(positions.chunks(self.axes.len()));
        let packs = positions.len().div_ceil(WIDTH);
        let parameters =
            |lane: usize, own: &_| space::applied(&self.axes, positions[lane % positions.len()], own);
        let modelled = candidates::run(gauge, packs, parameters);
        (0..packs)
            .flat_map(|pack| misfit.tallies(gauge, &modelled, pack, packs))
            .take(positions.len())
            .collect()
    }

    /// Collective: the misfits by gauge and candidate, from the trials of each population.
    fn misfits(&self, misfit: &Misfit, trials: &[Vec<f64>], cluster: &Cluster) -> Vec<Vec<f64>> {
        let size = self.settings.candidates();
        let packs = size.div_ceil(WIDTH);
        let costs = self.gauges.iter().flat_map(|gauge| vec![gauge.cell_days() as f64; packs]);
        let own = partition::by_cost(&Vec::from_iter(costs), cluster.size()).swap_remove(cluster.rank());
        // This rank's packs are cut into batches, of which each thread gets the same number.
        let count = own.len().div_ceil(PACKS_PER_BATCH).next_multiple_of(cluster.threads());
        let mut batches = Vec::new();
        for part in partition::even(own.len(), count.max(1)).into_iter().filter(|part| !part.is_empty()) {
            let (start, end) = (own.start + part.start, own.start + part.end);
            for gauge in start / packs..end.div_ceil(packs) {
                let [first, last] =
                    [start, end].map(|pack| (pack.saturating_sub(gauge * packs) * WIDTH).min(size));
                batches.push((gauge, first * self.axes.len()..last * self.axes.len()));
            }
        }
        let run = |(gauge, part): (usize, Range<usize>)| {
            let tallies = self.tallies(misfit, &self.gauges[gauge], &trials[gauge % trials.len()][part]);
            tallies.into_iter().map(|tally| misfit.of(&tally, None))
        };
        let own: Vec<f64> = batches.into_par_iter().flat_map_iter(run).collect();
        cluster.all_gather(&own).chunks(size).map(<[f64]>::to_vec).collect()
    }

    /// A misfit F that is the mean square of n independent normal errors has the variance 2F²/n, and its
    /// likelihood falls as exp(−ΔF / T) with T = 2F/n. So T = var F / F, and the variance comes from leaving
    /// out each block of the period in turn. Errors that last, and a few floods that dominate, raise it.
    fn temperature(&self, misfit: &Misfit, group: &Range<usize>, best: &[f64]) -> f64 {
        let tallies = Vec::from_iter(
            self.gauges[group.clone()].iter().flat_map(|gauge| self.tallies(misfit, gauge, best)),
        );
        let mean = |left_out| {
            tallies.iter().map(|tally| misfit.of(tally, left_out)).sum::<f64>() / tallies.len() as f64
        };
        let (whole, parts) = (mean(None), Vec::from_iter((0..BLOCKS).map(|block| mean(Some(block)))));
        let jackknife = (BLOCKS - 1) as f64 * variance(&parts);
        (jackknife / whole).min(2.0 * whole / FEWEST_SAMPLES).max(LOWEST_TEMPERATURE)
    }
}
