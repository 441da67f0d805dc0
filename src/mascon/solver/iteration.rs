//! Runs conjugate gradients under the monitor: with progress, checkpoints and a word on each way of failing.

use tracing::warn;

use super::share::EpochShare;
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::linalg::gcr;
use crate::linalg::pcg::{Layout, Limits, Operator, Pcg, Preconditioner, Record, Stop};
use crate::run::{Monitor, Saved, State};

/// The results of a run's earlier solves, which a checkpoint holds beside the iteration in hand.
pub trait Finished {
    fn is_empty(&self) -> bool;
    fn stored(&self) -> State<'_>;
}

#[derive(Clone, Copy)]
pub enum Method {
    ConjugateGradients,
    /// For an operator that is not symmetric.
    ConjugateResiduals,
}

/// One linear system, with any number of right-hand sides.
pub struct Solve<'a, A, M> {
    /// For progress and messages.
    pub label: &'a str,
    pub method: Method,
    pub operator: &'a A,
    pub preconditioner: &'a M,
    pub layout: Layout,
    pub limits: Limits,
}

/// Makes the solves of one run, one after another.
pub struct Solver<'a> {
    cluster: &'a Cluster,
    monitor: &'a Monitor<'a>,
    /// From the checkpoint. It belongs to the first solve that the resumed run asks for.
    interrupted: Option<Pcg>,
    total_iterations: usize,
    /// Why the first solve that missed its tolerance stopped. Nothing after it is saved, so that a
    /// run resumed with a higher limit does not build on it.
    shortfall: Option<Stop>,
}

impl<'a> Solver<'a> {
    /// Each system has `piece` unknowns an epoch.
    pub fn open(share: &EpochShare<'a>, piece: usize, monitor: &'a Monitor<'a>) -> Result<Self> {
        let saved = monitor.resumed();
        let interrupted = saved.map_or(Ok(None), |saved| saved_iteration(saved, share, piece))?;
        let total_iterations = saved.map_or(0, Saved::step);
        Ok(Self { cluster: share.cluster, monitor, interrupted, total_iterations, shortfall: None })
    }

    pub fn total_iterations(&self) -> usize {
        self.total_iterations
    }

    pub fn shortfall(&self) -> Option<Stop> {
        self.shortfall
    }

    /// Collective: saves what is finished, before set-up work that has nothing to save.
    pub fn pause(&self, finished: &impl Finished) -> Result<()> {
        if finished.is_empty() || self.interrupted.is_some() || self.shortfall.is_some() {
            return Ok(());
        }
        self.monitor.milestone(self.total_iterations, || finished.stored().record("systems", &None::<usize>))
    }

    /// Collective: iterates from zero, or from where the checkpoint left off.
    pub fn solve(
        &mut self,
        solve: Solve<impl Operator, impl Preconditioner>,
        finished: &impl Finished,
        right_sides: impl FnOnce() -> Result<Vec<f64>>,
    ) -> Result<Pcg> {
        let Solve { label, method, operator, preconditioner, layout, limits } = solve;
        let mut pcg = match self.interrupted.take() {
            Some(pcg) => pcg,
            None => Pcg::start(layout, self.cluster.agree(right_sides())?),
        };
        let progress = self.monitor.progress(label, None);
        let show = |pcg: &Pcg| {
            let worst =
                pcg.history.last().into_iter().flatten().map(|record| record.step_norm).fold(0.0, f64::max);
            progress.set(pcg.history.len(), format!("step {worst:.1e}, to reach {:.0e}", limits.tolerance));
        };
        let between = |pcg: &Pcg| {
            self.total_iterations += 1;
            show(pcg);
            match self.shortfall {
                Some(_) => self.cluster.agree(self.monitor.check_stop()),
                None => {
                    self.monitor.checkpoint(self.total_iterations, || with_iteration(finished.stored(), pcg))
                }
            }
        };
        let stop = match method {
            Method::ConjugateGradients => pcg.iterate(operator, preconditioner, limits, between),
            Method::ConjugateResiduals => gcr::iterate(&mut pcg, operator, preconditioner, limits, between),
        }?;
        self.total_iterations += 1;
        show(&pcg);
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
}

fn with_iteration<'s>(state: State<'s>, pcg: &'s Pcg) -> State<'s> {
    state
        .record("systems", &pcg.layout.systems)
        .split("solution", &pcg.solution[..])
        .split("residual", &pcg.residual[..])
        .split("direction", &pcg.direction[..])
        .replicated("history", history_to_numbers(&pcg.history.concat()))
}

fn saved_iteration(saved: &Saved, share: &EpochShare, piece: usize) -> Result<Option<Pcg>> {
    let Some(systems) = saved.record::<Option<usize>>("systems")? else { return Ok(None) };
    let [solution, residual, direction] = ["solution", "residual", "direction"]
        .map(|name| saved.split(name, share.own.clone(), systems * piece));
    let history =
        history_from_numbers(&saved.replicated("history")?).chunks(systems).map(<[_]>::to_vec).collect();
    Ok(Some(Pcg::resume(Layout { systems, piece }, solution?, residual?, direction?, history)))
}

pub fn history_to_numbers(records: &[Record]) -> Vec<f64> {
    bytemuck::cast_slice(records).to_vec()
}

pub fn history_from_numbers(numbers: &[f64]) -> Vec<Record> {
    bytemuck::cast_slice(numbers.as_chunks::<4>().0).to_vec()
}
