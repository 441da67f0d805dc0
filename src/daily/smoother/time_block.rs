//! One block of consecutive days, and the steps that its passes take.

use std::ops::Range;
use std::path::Path;

use super::dynamics::Dynamics;
use super::elimination::Direction::{self, Backward, Forward};
use super::elimination::{Factor, Information, Link, Workspace, response};
use super::estimates::BlockEstimates;
use super::schedule::{Matrices, Method, Pass, Place, Schedule, Task};
use crate::error::{Error, Result};
use crate::linalg::dense::{NotPositive, add_scaled};
use crate::linalg::tiled::{Precision, Tiled};
use crate::run::{ScratchBudget, ScratchFile, ScratchStore};

/// Days whose correlation is below this are independent to rounding.
const NEGLIGIBLE_CORRELATION: f64 = 1e-20;

/// The daily normal equations. Days count from 0.
pub trait Observations {
    /// The equations of a day, if it has any. A day can be asked for more than once.
    fn of_day(&self, day: usize) -> Result<Option<Information>>;

    fn add_to(&self, day: usize, information: &mut Information) -> Result<()> {
        self.of_day(day)?.inspect(|observed| add_scaled(&mut information.values, 1.0, &observed.values));
        Ok(())
    }

    /// The error for a factorisation that failed at the coefficient `pivot` of `day`.
    fn not_definite(&self, day: usize, pivot: usize) -> Error;
}

/// What the time blocks of one rank share.
pub struct StepContext<'a> {
    pub dynamics: &'a Dynamics<'a>,
    pub observations: &'a dyn Observations,
    pub workspace: Workspace,
    /// The daily matrix that was last read back from a store.
    pub record: Factor,
}

pub struct TimeBlock {
    pub days: Range<usize>,
    pub place: Place,
    task: Task,
    passes: [Vec<Pass>; 2],
    /// What the present pass carries from day to day.
    pub running: Information,
    /// What earlier days know about the block's first day.
    pub before: Information,
    /// What the days from the end of the block on know about the first of them.
    pub onward: Information,
    /// The smoothed fields of those two days, where substitution starts from them.
    pub edge_fields: [Vec<f64>; 2],
    /// While an inner block is condensed: its first day's terms, and that day's coupling with the present one.
    pub anchor: Option<(Information, Tiled)>,
    /// The forecast's covariance has stopped changing.
    is_steady: bool,
    /// Each record of these stores is written once, so files that are ahead of a checkpoint still serve it.
    matrices: ScratchStore<f64>,
    /// What the block's first day adds to the right side of each other day.
    pulls: ScratchStore<f64>,
    pub smoothed: ScratchStore<f64>,
    filtered: ScratchStore<f64>,
}

impl TimeBlock {
    /// Up to `capacity` matrices stay in memory.
    pub fn new(schedule: &Schedule, index: usize, scratch: &Path, capacity: usize) -> Self {
        let (task, place) = (schedule.task, schedule.place(index));
        let size = task.size;
        // A run that starts again in double precision must not write over what its last checkpoint relies on.
        let mark = if task.precision == Precision::Single { "-single" } else { "" };
        let store = |name, length, records_in_memory| {
            let file = ScratchFile::Kept(scratch.join(format!("{name}-{index}{mark}")));
            ScratchStore::new(length, ScratchBudget { records_in_memory, file })
        };
        Self {
            days: schedule.blocks[index].clone(),
            place,
            task,
            passes: schedule.passes(index),
            running: Information::zeros(size),
            before: Information::zeros(size),
            onward: Information::zeros(size),
            edge_fields: [vec![0.0; size], vec![0.0; size]],
            anchor: (place == Place::Inner)
                .then(|| (Information::zeros(size), Tiled::zeros(size, task.precision))),
            is_steady: false,
            matrices: store("matrices", Information::length(size), capacity),
            pulls: store("pulls", size, 0),
            smoothed: store("smoothed", task.estimate_length(), 0),
            filtered: store("filtered", task.estimate_length(), 0),
        }
    }

    /// The number of values in the state of a block, which with its stores is all that a resumed run needs.
    pub fn state_length(size: usize, place: Place) -> usize {
        let anchor = if place == Place::Inner { Information::length(size) + size * size } else { 0 };
        3 * Information::length(size) + 2 * size + anchor
    }

    /// Visits the pieces of the state, always in one order.
    pub fn visit_state(&mut self, mut visit: impl FnMut(&mut [f64])) {
        for information in [&mut self.running, &mut self.before, &mut self.onward] {
            visit(&mut information.values);
        }
        self.edge_fields.iter_mut().for_each(|field| visit(field));
        if let Some((anchor, coupling)) = &mut self.anchor {
            visit(&mut anchor.values);
            let mut values = vec![0.0; coupling.size()];
            for row in 0..coupling.size() {
                coupling.read_row(row, &mut values);
                visit(&mut values);
                coupling.write_row(row, &values);
            }
        }
    }

    pub fn flush(&self) -> Result<()> {
        [&self.matrices, &self.pulls, &self.smoothed, &self.filtered]
            .into_iter()
            .try_for_each(ScratchStore::flush)
    }

    pub fn into_estimates(self) -> BlockEstimates {
        BlockEstimates { days: self.days, smoothed: self.smoothed, filtered: self.filtered }
    }

    /// The link that the first stage made of an inner block, from its first day to the next block's.
    pub fn condensed(&self) -> Option<Link> {
        let (anchor, coupling) = self.anchor.as_ref()?;
        Some(Link::new(anchor.clone(), self.running.clone(), coupling.transposed()))
    }

    /// Solves for the fields at the edges, given what all earlier days know about the day after the block
    /// and what the block and all later days know about its first day.
    pub fn find_edge_fields(
        &mut self,
        at_end: &Information,
        at_start: &Information,
        context: &mut StepContext,
    ) -> Result<()> {
        if self.task.sigmas || !self.task.has_data || self.task.method == Method::Filter {
            return Ok(());
        }
        if self.place != Place::First {
            let mean = context.workspace.mean(&[&self.before, at_start]);
            self.edge_fields[0] = context.checked(self.days.start, mean)?;
        }
        if self.place != Place::Last {
            let mean = context.workspace.mean(&[at_end, &self.onward]);
            self.edge_fields[1] = context.checked(self.days.end, mean)?;
        }
        Ok(())
    }

    pub fn step(&mut self, stage: usize, step: usize, context: &mut StepContext) -> Result<()> {
        let (pass, done) = (self.passes[stage][step / self.days.len()], step % self.days.len());
        if done == 0 {
            self.begin(pass, context.dynamics);
        }
        let day = match pass.direction() {
            Forward => self.days.start + done,
            Backward => self.days.end - 1 - done,
        };
        match pass {
            Pass::Sweep { direction: Forward, matrices, filter } => {
                self.meet(day, matrices, context)?;
                context.observations.add_to(day, &mut self.running)?;
                if filter {
                    let field = context.workspace.mean(&[&self.running]);
                    self.filtered.copy_in(done, &self.estimate(day, field, context)?)?;
                }
                let reach = if stage == 0 { self.task.days } else { self.days.end };
                if day + 1 < reach || matrices == Matrices::StoreFactor {
                    self.eliminate(day, Forward, matrices, context)?;
                }
                Ok(())
            }
            Pass::Sweep { direction: Backward, matrices, .. } => {
                if day + 1 < self.task.days {
                    self.eliminate(day + 1, Backward, matrices, context)?;
                }
                context.observations.add_to(day, &mut self.running)?;
                self.meet(day, matrices, context)
            }
            Pass::Condense(matrices) => self.condense(day, matrices, context),
            Pass::Propagate => self.propagate(day, context),
            Pass::Substitute(direction) => self.substitute(day, direction, context),
            Pass::Forecast => self.forecast(day, context),
        }
    }

    fn begin(&mut self, pass: Pass, dynamics: &Dynamics) {
        let (running, [first_field, next_field]) = (&mut self.running, &self.edge_fields);
        match pass {
            Pass::Sweep { direction: Forward, .. } if self.days.start == 0 => {
                running.clone_from(&dynamics.prior)
            }
            Pass::Sweep { direction: Forward, .. } => running.clone_from(&self.before),
            Pass::Sweep { direction: Backward, .. } => running.clone_from(&self.onward),
            Pass::Condense(_) => running.clone_from(&dynamics.link.later),
            Pass::Propagate | Pass::Substitute(Forward) => running.vector_mut().copy_from_slice(first_field),
            Pass::Substitute(Backward) => running.vector_mut().copy_from_slice(next_field),
            Pass::Forecast => *running = Information::centred(dynamics.process.initial.as_ref()),
        }
    }

    /// Stores the running information for the opposite sweep, or joins it with what that sweep stored.
    fn meet(&self, day: usize, matrices: Matrices, context: &mut StepContext) -> Result<()> {
        let slot = day - self.days.start;
        match matrices {
            Matrices::StoreInformation => self.matrices.copy_in(slot, &self.running.values),
            Matrices::TakeAndSmooth => {
                self.take_matrix(slot, &mut context.record)?;
                let field = context.workspace.mean(&[&self.running, &context.record.0]);
                self.smoothed.copy_in(slot, &self.estimate(day, field, context)?)
            }
            Matrices::Unused | Matrices::StoreFactor => Ok(()),
        }
    }

    /// The field that the workspace has just solved for, and then its sigmas and draws if they are wanted.
    fn estimate(
        &self,
        day: usize,
        field: Result<Vec<f64>, NotPositive>,
        context: &mut StepContext,
    ) -> Result<Vec<f64>> {
        let mut estimate = context.checked(day, field)?;
        if self.task.sigmas {
            estimate.extend(context.workspace.sigmas());
        }
        let factor = &context.workspace.factor;
        estimate.extend(self.task.deviates(day).flat_map(|deviates| factor.error_by_information(deviates)));
        Ok(estimate)
    }

    /// Reads a day's matrix, which only a refinement will need again.
    fn take_matrix(&self, slot: usize, record: &mut Factor) -> Result<()> {
        self.matrices.copy_out(slot, &mut record.0.values)?;
        if self.task.precision == Precision::Double {
            self.matrices.release(slot);
        }
        Ok(())
    }

    /// By how much `pull` alone moves the field of the day in `slot`, which has been eliminated.
    pub fn response(&self, slot: usize, pull: Vec<f64>) -> Result<Vec<f64>> {
        self.matrices.read(slot, |record| response(record, pull))
    }

    fn eliminate(
        &mut self,
        day: usize,
        direction: Direction,
        matrices: Matrices,
        context: &mut StepContext,
    ) -> Result<()> {
        let passed = context.workspace.pass(&context.dynamics.link, direction, &mut self.running);
        context.checked(day, passed)?;
        if matrices == Matrices::StoreFactor {
            self.matrices.copy_in(day - self.days.start, &context.workspace.factor.0.values)?;
        }
        Ok(())
    }

    fn condense(&mut self, day: usize, matrices: Matrices, context: &mut StepContext) -> Result<()> {
        let link = &context.dynamics.link;
        if day == self.days.start {
            let (anchor, _) = self.anchor.insert((link.earlier.clone(), link.transposed.clone()));
            return context.observations.add_to(day, anchor);
        }
        context.observations.add_to(day, &mut self.running)?;
        self.eliminate(day, Forward, matrices, context)?;
        let (anchor, coupling) = self.anchor.as_mut().expect("only inner blocks are condensed");
        // The coupling fades with time. Once it is gone, an inner day costs no more than any other.
        let (own, other) = (self.running.diagonal(), anchor.diagonal());
        let mut values = vec![0.0; own.len()];
        let matters = |row: usize| {
            let floor = NEGLIGIBLE_CORRELATION.powi(2) * other[row].abs();
            coupling.read_row(row, &mut values);
            values.iter().zip(&own).any(|(value, own)| value * value > floor * own.abs())
        };
        if (0..other.len()).any(matters) {
            context.workspace.carry(anchor, coupling);
        }
        Ok(())
    }

    fn propagate(&mut self, day: usize, context: &StepContext) -> Result<()> {
        let slot = day - self.days.start;
        if slot > 0 {
            let pull = context.dynamics.link.pull(Forward, self.running.vector());
            self.pulls.copy_in(slot, &pull)?;
            let moved = self.response(slot, pull)?;
            self.running.vector_mut().copy_from_slice(&moved);
        }
        Ok(())
    }

    fn substitute(&mut self, day: usize, direction: Direction, context: &mut StepContext) -> Result<()> {
        let slot = day - self.days.start;
        if slot == 0 && self.place != Place::First {
            return self.smoothed.copy_in(slot, &self.edge_fields[0]);
        }
        let mut pull = context.dynamics.link.pull(direction, self.running.vector());
        if self.place == Place::Inner {
            let mut from_first_day = vec![0.0; pull.len()];
            self.pulls.copy_out(slot, &mut from_first_day)?;
            add_scaled(&mut pull, 1.0, &from_first_day);
        }
        self.take_matrix(slot, &mut context.record)?;
        self.running.vector_mut().copy_from_slice(&context.record.field(pull));
        self.smoothed.copy_in(slot, self.running.vector())
    }

    /// Here `running` holds a covariance and a mean of zero.
    fn forecast(&mut self, day: usize, context: &mut StepContext) -> Result<()> {
        let mut estimate = vec![0.0; self.task.size];
        if self.task.sigmas {
            estimate.extend(self.running.diagonal().iter().map(|variance| variance.sqrt()));
            if self.task.draws > 0 {
                let factorised = context.workspace.mean(&[&self.running]);
                context.checked(day, factorised)?;
                let factor = &context.workspace.factor;
                estimate.extend(
                    self.task.deviates(day).flat_map(|deviates| factor.error_by_covariance(&deviates)),
                );
            }
            self.is_steady = self.is_steady || !context.dynamics.predict(self.running.matrix_mut());
        }
        self.filtered.copy_in(day, &estimate)
    }
}

impl StepContext<'_> {
    pub fn checked<T>(&self, day: usize, outcome: Result<T, NotPositive>) -> Result<T> {
        outcome.map_err(|NotPositive { pivot }| self.observations.not_definite(day, pivot))
    }
}
