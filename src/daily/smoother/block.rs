//! One block of consecutive days, and the steps that its passes take.

use std::ops::Range;
use std::path::Path;

use super::elimination::Direction::{self, Backward, Forward};
use super::elimination::{Factor, Information, Link, Workspace};
use super::schedule::{Keep, Method, Pass, Place, Schedule, Task};
use super::shelf::Shelf;
use super::{Estimate, Observations};
use crate::daily::process::Dynamics;
use crate::error::Result;
use crate::linalg::dense::{NotPositive, add_scaled};
use crate::linalg::tiled::Tiled;

/// Days whose correlation is below this are independent to rounding.
const NEGLIGIBLE_CORRELATION: f64 = 1e-20;

/// What the blocks of one rank share.
pub struct Tools<'a> {
    pub dynamics: &'a Dynamics,
    pub observations: &'a dyn Observations,
    pub workspace: Workspace,
    /// The record on its way from a shelf.
    pub record: Factor,
}

pub struct Block {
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
    edge_fields: [Vec<f64>; 2],
    /// While an inner block is condensed: its first day's terms, and that day's coupling with the present one.
    anchor: Option<(Information, Tiled)>,
    /// The forecast's covariance has stopped changing.
    is_steady: bool,
    matrices: Shelf,
    pulls: Shelf,
    smoothed: Shelf,
    filtered: Shelf,
}

impl Block {
    /// Up to `capacity` matrices stay in memory.
    pub fn new(schedule: &Schedule, index: usize, scratch: &Path, capacity: usize) -> Self {
        let (task, place) = (schedule.task, schedule.place(index));
        let size = task.size;
        let shelf =
            |name, length, capacity| Shelf::new(scratch.join(format!("{name}-{index}")), length, capacity);
        Self {
            days: schedule.blocks[index].clone(),
            place,
            task,
            passes: schedule.passes(index),
            running: Information::zeros(size),
            before: Information::zeros(size),
            onward: Information::zeros(size),
            edge_fields: [vec![0.0; size], vec![0.0; size]],
            anchor: (place == Place::Inner).then(|| (Information::zeros(size), Tiled::zeros(size))),
            is_steady: false,
            matrices: shelf("matrices", Information::length(size), capacity),
            pulls: shelf("pulls", size, 0),
            smoothed: shelf("smoothed", task.estimate_length(), 0),
            filtered: shelf("filtered", task.estimate_length(), 0),
        }
    }

    /// The number of values in the state of a block, which with its shelves is all that a resumed run needs.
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

    pub fn flush(&mut self) -> Result<()> {
        [&mut self.matrices, &mut self.pulls, &mut self.smoothed, &mut self.filtered]
            .into_iter()
            .try_for_each(Shelf::flush)
    }

    pub fn read(&mut self, estimate: Estimate, day: usize, record: &mut [f64]) -> Result<()> {
        // Without data the filter and the smoother are one.
        let is_filtered = estimate == Estimate::Filtered || !self.task.has_data;
        let shelf = if is_filtered { &mut self.filtered } else { &mut self.smoothed };
        shelf.get(day - self.days.start, record)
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
        tools: &mut Tools,
    ) -> Result<()> {
        if self.task.sigmas || !self.task.has_data || self.task.method == Method::Filter {
            return Ok(());
        }
        if self.place != Place::First {
            let mean = tools.workspace.mean(&[&self.before, at_start]);
            self.edge_fields[0] = tools.checked(self.days.start, mean)?;
        }
        if self.place != Place::Last {
            let mean = tools.workspace.mean(&[at_end, &self.onward]);
            self.edge_fields[1] = tools.checked(self.days.end, mean)?;
        }
        Ok(())
    }

    pub fn step(&mut self, stage: usize, step: usize, tools: &mut Tools) -> Result<()> {
        let (pass, done) = (self.passes[stage][step / self.days.len()], step % self.days.len());
        if done == 0 {
            self.begin(pass, tools.dynamics);
        }
        let day = match pass.direction() {
            Forward => self.days.start + done,
            Backward => self.days.end - 1 - done,
        };
        match pass {
            Pass::Sweep { direction: Forward, keep, filter, smooth } => {
                self.meet(day, keep, smooth, tools)?;
                tools.observations.add_to(day, &mut self.running)?;
                if filter {
                    let estimate = tools.estimate(day, None, &self.running, self.task.sigmas)?;
                    self.filtered.put(done, &estimate)?;
                }
                let reach = if stage == 0 { self.task.days } else { self.days.end };
                if day + 1 < reach || keep == Keep::Factor {
                    self.eliminate(day, Forward, keep, tools)?;
                }
                Ok(())
            }
            Pass::Sweep { direction: Backward, keep, smooth, .. } => {
                if day + 1 < self.task.days {
                    self.eliminate(day + 1, Backward, keep, tools)?;
                }
                tools.observations.add_to(day, &mut self.running)?;
                self.meet(day, keep, smooth, tools)
            }
            Pass::Condense { keep } => self.condense(day, keep, tools),
            Pass::Propagate => self.propagate(day, tools),
            Pass::Substitute(direction) => self.substitute(day, direction, tools),
            Pass::Forecast => self.forecast(day, tools.dynamics),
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
            Pass::Condense { .. } => running.clone_from(&dynamics.link.later),
            Pass::Propagate | Pass::Substitute(Forward) => running.vector_mut().copy_from_slice(first_field),
            Pass::Substitute(Backward) => running.vector_mut().copy_from_slice(next_field),
            Pass::Forecast => *running = Information::centred(dynamics.process.initial.as_ref()),
        }
    }

    /// Leaves the running information for the opposite sweep, or joins it with what that sweep left.
    fn meet(&mut self, day: usize, keep: Keep, smooth: bool, tools: &mut Tools) -> Result<()> {
        let slot = day - self.days.start;
        if keep == Keep::Information {
            self.matrices.put(slot, &self.running.values)?;
        }
        if smooth {
            let estimate = tools.estimate(day, Some((&mut self.matrices, slot)), &self.running, true)?;
            self.smoothed.put(slot, &estimate)?;
        }
        Ok(())
    }

    fn eliminate(&mut self, day: usize, direction: Direction, keep: Keep, tools: &mut Tools) -> Result<()> {
        let passed = tools.workspace.pass(&tools.dynamics.link, direction, &mut self.running);
        tools.checked(day, passed)?;
        if keep == Keep::Factor {
            self.matrices.put(day - self.days.start, &tools.workspace.factor.0.values)?;
        }
        Ok(())
    }

    fn condense(&mut self, day: usize, keep: Keep, tools: &mut Tools) -> Result<()> {
        let link = &tools.dynamics.link;
        if day == self.days.start {
            let (anchor, _) = self.anchor.insert((link.earlier.clone(), link.transposed.clone()));
            return tools.observations.add_to(day, anchor);
        }
        tools.observations.add_to(day, &mut self.running)?;
        self.eliminate(day, Forward, keep, tools)?;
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
            tools.workspace.carry(anchor, coupling);
        }
        Ok(())
    }

    fn propagate(&mut self, day: usize, tools: &mut Tools) -> Result<()> {
        let slot = day - self.days.start;
        if slot > 0 {
            let pull = tools.dynamics.link.pull(Forward, self.running.vector());
            self.pulls.put(slot, &pull)?;
            self.matrices.get(slot, &mut tools.record.0.values)?;
            self.running.vector_mut().copy_from_slice(&tools.record.response(pull));
        }
        Ok(())
    }

    fn substitute(&mut self, day: usize, direction: Direction, tools: &mut Tools) -> Result<()> {
        let slot = day - self.days.start;
        if slot == 0 && self.place != Place::First {
            return self.smoothed.put(slot, &self.edge_fields[0]);
        }
        let mut pull = tools.dynamics.link.pull(direction, self.running.vector());
        if self.place == Place::Inner {
            let mut from_first_day = vec![0.0; pull.len()];
            self.pulls.get(slot, &mut from_first_day)?;
            add_scaled(&mut pull, 1.0, &from_first_day);
        }
        self.matrices.take(slot, &mut tools.record.0.values)?;
        self.running.vector_mut().copy_from_slice(&tools.record.field(pull));
        self.smoothed.put(slot, self.running.vector())
    }

    /// Here `running` holds a covariance and a mean of zero.
    fn forecast(&mut self, day: usize, dynamics: &Dynamics) -> Result<()> {
        let mut estimate = vec![0.0; self.task.size];
        if self.task.sigmas {
            estimate.extend(self.running.diagonal().iter().map(|variance| variance.sqrt()));
            self.is_steady = self.is_steady || !dynamics.predict(self.running.matrix_mut());
        }
        self.filtered.put(day, &estimate)
    }
}

impl Tools<'_> {
    pub fn checked<T>(&self, day: usize, outcome: Result<T, NotPositive>) -> Result<T> {
        outcome.map_err(|NotPositive { pivot }| self.observations.not_definite(day, pivot))
    }

    /// The field, and then its sigmas if wanted, from `known` and perhaps a record taken from a shelf.
    fn estimate(
        &mut self,
        day: usize,
        kept: Option<(&mut Shelf, usize)>,
        known: &Information,
        sigmas: bool,
    ) -> Result<Vec<f64>> {
        let mut terms = vec![known];
        if let Some((shelf, slot)) = kept {
            shelf.take(slot, &mut self.record.0.values)?;
            terms.push(&self.record.0);
        }
        let mean = self.workspace.mean(&terms);
        let mut estimate = self.checked(day, mean)?;
        if sigmas {
            estimate.extend(self.workspace.sigmas());
        }
        Ok(estimate)
    }
}
