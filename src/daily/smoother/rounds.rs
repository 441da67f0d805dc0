//! Takes a rank's time blocks through the rounds of a run, and joins them with those of other ranks.

use std::ops::Range;
use std::path::Path;

use super::dynamics::Dynamics;
use super::elimination::Direction::{self, Backward, Forward};
use super::elimination::{Factor, Information, Workspace};
use super::estimates::Estimates;
use super::schedule::Schedule;
use super::time_block::{Observations, StepContext, TimeBlock};
use crate::cluster::Cluster;
use crate::error::Result;

pub struct Smoother<'a> {
    pub(super) cluster: &'a Cluster,
    pub schedule: Schedule,
    /// The blocks of each rank.
    shares: Vec<Range<usize>>,
    pub(super) blocks: Vec<TimeBlock>,
    pub(super) context: StepContext<'a>,
}

impl<'a> Smoother<'a> {
    /// This rank holds up to `capacity` daily matrices in memory, and the rest in the folder `scratch`.
    pub fn new(
        cluster: &'a Cluster,
        schedule: Schedule,
        dynamics: &'a Dynamics<'a>,
        observations: &'a dyn Observations,
        scratch: &Path,
        capacity: usize,
    ) -> Self {
        let shares = schedule.shares(cluster.size());
        let own = shares[cluster.rank()].clone();
        let blocks = own
            .clone()
            .map(|index| TimeBlock::new(&schedule, index, scratch, capacity / own.len()))
            .collect();
        let size = schedule.task.size;
        let record = Factor(Information::zeros(size));
        let workspace = Workspace::new(size, schedule.task.precision);
        let context = StepContext { dynamics, observations, workspace, record };
        Self { cluster, schedule, shares, blocks, context }
    }

    pub fn rounds(&self) -> usize {
        self.schedule.rounds(0) + self.schedule.rounds(1)
    }

    /// Collective: takes one round. They must be taken in order.
    pub fn advance(&mut self, round: usize) -> Result<()> {
        let first_stage = self.schedule.rounds(0);
        let (stage, within) = if round < first_stage { (0, round) } else { (1, round - first_stage) };
        let (rounds, own) = (self.schedule.rounds(stage), self.own());
        let stepped = self.blocks.iter_mut().zip(own).try_for_each(|(block, index)| {
            let steps = self.schedule.steps(index, stage);
            (steps * within / rounds..steps * (within + 1) / rounds)
                .try_for_each(|step| block.step(stage, step, &mut self.context))
        });
        self.cluster.agree(stepped)?;
        if round + 1 == first_stage { self.join() } else { Ok(()) }
    }

    /// Collective: tells every block what the days before and after it know.
    pub(super) fn join(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        let at_ends = self.relay(Forward, &mut outcome);
        let at_starts = self.relay(Backward, &mut outcome);
        let mut edges = self.blocks.iter_mut().zip(at_ends.iter().zip(at_starts.iter().rev()));
        // What a failed relay passed on would fail again here, and name the wrong day.
        self.cluster.agree(outcome)?;
        let solved = edges.try_for_each(|(block, (at_end, at_start))| {
            block.find_edge_fields(at_end, at_start, &mut self.context)
        });
        self.cluster.agree(solved)
    }

    /// Hands information from block to block, and returns what left each of this rank's blocks.
    /// A failure goes to `outcome` and the relay goes on, since other ranks wait for it.
    fn relay(&mut self, direction: Direction, outcome: &mut Result<()>) -> Vec<Information> {
        let (own, size) = (self.own(), self.schedule.task.size);
        let earlier = own.start.checked_sub(1).map(|block| self.owner(block));
        let later = (own.end < self.schedule.blocks.len()).then(|| self.owner(own.end));
        let (source, target) = if direction == Forward { (earlier, later) } else { (later, earlier) };
        let mut order: Vec<&mut TimeBlock> = self.blocks.iter_mut().collect();
        if direction == Backward {
            order.reverse();
        }
        let mut left: Vec<Information> = Vec::new();
        for block in order {
            let received = || source.map(|rank| Information::from_values(size, self.cluster.receive(rank)));
            if let Some(incoming) = left.last().cloned().or_else(received) {
                *(if direction == Forward { &mut block.before } else { &mut block.onward }) = incoming;
            }
            let Some(link) = block.condensed() else {
                left.push(block.running.clone());
                continue;
            };
            let mut known = if direction == Forward { block.before.clone() } else { block.onward.clone() };
            let passed = self.context.workspace.pass(&link, direction, &mut known);
            if outcome.is_ok() {
                let day = if direction == Forward { block.days.start } else { block.days.end };
                *outcome = self.context.checked(day, passed);
            }
            left.push(known);
        }
        if let Some((rank, last)) = target.zip(left.last()) {
            self.cluster.send(rank, &last.values);
        }
        left
    }

    /// Frees the working matrices. The estimates are whole once the last round has been taken.
    pub fn into_estimates(self) -> Estimates {
        let blocks = self.blocks.into_iter().map(TimeBlock::into_estimates).collect();
        Estimates { task: self.schedule.task, blocks }
    }

    /// Writes out this rank's stores, which a resumed run needs beside the state.
    pub fn flush(&self) -> Result<()> {
        self.blocks.iter().try_for_each(TimeBlock::flush)
    }

    /// The state of this rank's blocks.
    pub fn state(&mut self) -> Vec<f64> {
        let mut state = Vec::with_capacity(self.state_range().len());
        for block in &mut self.blocks {
            block.visit_state(|piece| state.extend_from_slice(piece));
        }
        state
    }

    /// Where this rank's state lies among those of all ranks, end to end.
    pub fn state_range(&self) -> Range<usize> {
        let length = |block| TimeBlock::state_length(self.schedule.task.size, self.schedule.place(block));
        let own = self.own();
        (0..own.start).map(length).sum()..(0..own.end).map(length).sum()
    }

    pub fn restore(&mut self, mut state: &[f64]) {
        assert_eq!(state.len(), self.state_range().len());
        for block in &mut self.blocks {
            block.visit_state(|piece| {
                piece.copy_from_slice(state.split_off(..piece.len()).expect("the lengths add up"));
            });
        }
    }

    pub(super) fn own(&self) -> Range<usize> {
        self.shares[self.cluster.rank()].clone()
    }

    fn owner(&self, block: usize) -> usize {
        self.shares.partition_point(|share| share.end <= block)
    }
}
