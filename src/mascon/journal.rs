//! What a run has finished so far, and the solve in hand: all that a checkpoint holds.
//!
//! A run is a fixed sequence of solves, each of which leaves named arrays here. A resumed run walks the
//! same sequence, skips what it finds, and picks up the saved iteration in the first solve that it needs.

use serde::{Deserialize, Serialize};
use tracing::warn;

use super::share::EpochShare;
use super::solver::{BlockJacobi, System};
use crate::cluster::signals;
use crate::error::{Error, Result};
use crate::linalg::pcg::{Layout, Limits, Pcg, Record, Stop};
use crate::run::{Run, Saved, State};

#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    name: String,
    /// The values an epoch of an array that is split over the ranks; `None` if every rank has it all.
    width: Option<usize>,
}

pub struct Journal<'a> {
    pub run: &'a Run<'a>,
    share: &'a EpochShare<'a>,
    entries: Vec<(Entry, Vec<f64>)>,
    interrupted: Option<Pcg>,
    /// Iterations so far, in all solves.
    pub step: usize,
    /// Why the first solve that missed its tolerance stopped. Nothing after it is saved, so that a
    /// run resumed with a higher limit does not build on it.
    pub shortfall: Option<Stop>,
}

impl<'a> Journal<'a> {
    pub fn open(run: &'a Run<'a>, share: &'a EpochShare<'a>, cells: usize) -> Result<Self> {
        let mut journal =
            Self { run, share, entries: Vec::new(), interrupted: None, step: 0, shortfall: None };
        if let Some(saved) = run.resumed() {
            journal.restore(saved, cells)?;
        }
        Ok(journal)
    }

    fn restore(&mut self, saved: &Saved, cells: usize) -> Result<()> {
        let split = |name: &str, width: usize| saved.split(name, self.share.own.clone(), width);
        for entry in saved.record::<Vec<Entry>>("entries")? {
            let values = entry
                .width
                .map_or_else(|| saved.replicated(&entry.name), |width| split(&entry.name, width))?;
            self.entries.push((entry, values));
        }
        if let Some(systems) = saved.record::<Option<usize>>("systems")? {
            let [solution, residual, direction] =
                ["solution", "residual", "direction"].map(|name| split(name, systems * cells));
            let history = records(&saved.replicated("history")?).chunks(systems).map(<[_]>::to_vec).collect();
            self.interrupted = Some(Pcg::resume(
                Layout { systems, piece: cells },
                solution?,
                residual?,
                direction?,
                history,
            ));
        }
        self.step = saved.step();
        Ok(())
    }

    pub fn get(&self, name: &str) -> Option<&[f64]> {
        self.entries.iter().find(|(entry, _)| entry.name == name).map(|(_, values)| &values[..])
    }

    /// Keeps this rank's epochs of an array that has `width` values an epoch.
    pub fn keep_split(&mut self, name: &str, width: usize, own: Vec<f64>) {
        self.entries.push((Entry { name: name.into(), width: Some(width) }, own));
    }

    pub fn keep(&mut self, name: &str, values: Vec<f64>) {
        self.entries.push((Entry { name: name.into(), width: None }, values));
    }

    /// For when the last solve is over.
    pub fn take(&mut self, name: &str) -> Vec<f64> {
        let kept = self.entries.iter_mut().find(|(entry, _)| entry.name == name);
        kept.map(|(_, values)| std::mem::take(values)).unwrap_or_default()
    }

    /// Collective: saves what is finished, before set-up work that has nothing to save.
    pub fn pause(&self) -> Result<()> {
        if self.entries.is_empty() || self.interrupted.is_some() || self.shortfall.is_some() {
            return Ok(());
        }
        self.run.milestone(self.step, || self.state(None))
    }

    /// Collective: solves `systems` systems from zero, or from where the checkpoint left them.
    pub fn solve(
        &mut self,
        label: &str,
        (system, preconditioner): (&System, &BlockJacobi),
        (systems, limits): (usize, Limits),
        right_sides: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<Pcg> {
        let cluster = self.share.cluster;
        let mut pcg = match self.interrupted.take() {
            Some(pcg) => pcg,
            None => Pcg::start(system.problem.layout(systems), cluster.agree(right_sides())?),
        };
        let progress = self.run.progress(label, None);
        let stop = loop {
            let stop = pcg.step(system, preconditioner, limits)?;
            self.step += 1;
            let worst =
                pcg.history.last().into_iter().flatten().map(|record| record.step_norm).fold(0.0, f64::max);
            progress.set(pcg.history.len(), format!("step {worst:.1e}, to reach {:.0e}", limits.tolerance));
            match stop {
                Some(stop) => break stop,
                None if self.shortfall.is_some() => cluster.agree(signals::check())?,
                None => self.run.checkpoint(self.step, || self.state(Some(&pcg)))?,
            }
        };
        let iterations = pcg.history.len();
        match stop {
            Stop::Tolerance => return Ok(pcg),
            Stop::NotFinite => {
                return Err(Error::input(format!(
                    "{label}: the numbers overflow; check the input's units and lambda"
                )));
            }
            Stop::IterationLimit => {
                warn!("{label}: not converged after {iterations} iterations; raise solver.max_iterations")
            }
            Stop::IndefiniteOperator | Stop::IndefinitePreconditioner => {
                warn!(
                    "{label}: rounding ended the solve after {iterations} iterations; the problem is nearly singular"
                );
            }
        }
        self.shortfall.get_or_insert(stop);
        Ok(pcg)
    }

    fn state<'s>(&'s self, pcg: Option<&'s Pcg>) -> State<'s> {
        let listed: Vec<&Entry> = self.entries.iter().map(|(entry, _)| entry).collect();
        let mut state =
            State::new().record("entries", &listed).record("systems", &pcg.map(|pcg| pcg.layout.systems));
        for (entry, values) in &self.entries {
            state = match entry.width {
                Some(_) => state.split(&entry.name, &values[..]),
                None => state.replicated(&entry.name, &values[..]),
            };
        }
        let Some(pcg) = pcg else { return state };
        state
            .split("solution", &pcg.solution[..])
            .split("residual", &pcg.residual[..])
            .split("direction", &pcg.direction[..])
            .replicated("history", numbers(&pcg.history.concat()))
    }
}

pub fn numbers(records: &[Record]) -> Vec<f64> {
    records
        .iter()
        .flat_map(|record| [record.alpha, record.residual_energy, record.step_norm, record.residual_norm])
        .collect()
}

/// The inverse of [`numbers`].
pub fn records(numbers: &[f64]) -> Vec<Record> {
    let record = |&[alpha, residual_energy, step_norm, residual_norm]: &[f64; 4]| Record {
        alpha,
        residual_energy,
        step_norm,
        residual_norm,
    };
    numbers.as_chunks().0.iter().map(record).collect()
}
