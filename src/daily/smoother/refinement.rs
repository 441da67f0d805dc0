//! Iterative refinement of the smoother's fields, whose factors were made in single precision.
//!
//! The fields of all days solve one system A x = b. Each correction takes the residual r = b − A x in double
//! precision, and solves A δ = r with the kept factors, at a few n² operations a day. No coefficient is wrong by more
//! of its sigmas than the error's norm √(δᵀ A δ) = √(rᵀ δ).

use std::ops::Range;

use super::elimination::Direction::{self, Backward, Forward};
use super::elimination::Link;
use super::rounds::Smoother;
use super::schedule::Place;
use super::time_block::{StepContext, TimeBlock};
use crate::error::{Error, Result};
use crate::linalg::dense::{add_product, add_scaled, all_threads, columns, columns_mut, dot};
use crate::linalg::packed::add_packed_product;
use crate::run::{ScratchBudget, ScratchStore};

/// In sigmas: the norm of the error that may be left, in all days and coefficients together.
const TOLERANCE: f64 = 1e-8;
/// Each correction must be smaller than the last by this factor, or starting again in double precision is sooner done.
const SLOWEST_FALL: f64 = 0.05;
/// Below this share of the fields' norm, a residual is the rounding of double precision.
const ROUNDING: f64 = 1e-12;

impl Smoother<'_> {
    /// Collective: corrects the fields after the last round, and returns the number of corrections. It changes no file,
    /// so a checkpoint that `between` saves after a correction resumes at the start of the refinement.
    pub fn refine(&mut self, mut between: impl FnMut(&mut Self) -> Result<()>) -> Result<usize> {
        let size = self.schedule.task.size;
        let mut fields =
            self.cluster.agree(self.blocks.iter().map(stored_fields).collect::<Result<Vec<_>>>())?;
        let mut last_norm = None;
        for corrections in 1.. {
            let (residuals, energy) = self.residuals(&fields)?;
            let steps = self.solve_again(&residuals)?;
            let mut squares =
                [energy, residuals.iter().zip(&steps).map(|(left, step)| dot(left, step)).sum()];
            self.cluster.sum(&mut squares);
            let [whole, norm] = squares.map(|square| square.abs().sqrt());
            fields.iter_mut().zip(&steps).for_each(|(fields, step)| add_scaled(fields, 1.0, step));
            // The next correction would be smaller than this one by as much as this one is than the last.
            let fall = norm / last_norm.replace(norm).unwrap_or(whole);
            let is_falling = fall <= SLOWEST_FALL;
            if norm <= ROUNDING * whole || (is_falling && norm * fall <= TOLERANCE) {
                for (block, fields) in self.blocks.iter_mut().zip(&fields) {
                    block.smoothed = ScratchStore::new(size, ScratchBudget::unlimited());
                    fields
                        .chunks(size)
                        .enumerate()
                        .try_for_each(|(slot, field)| block.smoothed.copy_in(slot, field))?;
                }
                return Ok(corrections);
            }
            if !is_falling {
                break;
            }
            between(self)?;
        }
        Err(Error::input("the corrections of the fields do not converge"))
    }

    /// Collective: b − A x for each of this rank's blocks, and their part of xᵀ A x.
    fn residuals(&self, fields: &[Vec<f64>]) -> Result<(Vec<Vec<f64>>, f64)> {
        let size = self.schedule.task.size;
        let ends = fields.iter().flat_map(|fields| [&fields[..size], &fields[fields.len() - size..]]);
        let ends = self.cluster.all_gather(&Vec::from_iter(ends).concat());
        let ends = Vec::from_iter(ends.chunks(size));
        let mut energy = 0.0;
        let of_block = |(index, fields): (usize, &Vec<f64>)| {
            let before = index.checked_sub(1).map(|earlier| ends[2 * earlier + 1]);
            let product = process_product(before, fields, ends.get(2 * index + 2).copied(), &self.context);
            residual(self.schedule.blocks[index].clone(), fields, product, &self.context, &mut energy)
        };
        let residuals = self.own().zip(fields).map(of_block).collect();
        Ok((self.cluster.agree(residuals)?, energy))
    }

    /// Collective: A⁻¹ r by the kept factors. The blocks are joined as they were for the fields.
    fn solve_again(&mut self, residuals: &[Vec<f64>]) -> Result<Vec<Vec<f64>>> {
        let link = &self.context.dynamics.link;
        let reduced =
            self.blocks.iter_mut().zip(residuals).map(|(block, residual)| reduce(block, residual, link));
        let reduced = self.cluster.agree(reduced.collect::<Result<Vec<_>>>())?;
        self.join()?;
        let blocks = self.blocks.iter().zip(residuals).zip(reduced);
        let solved = blocks.map(|((block, residual), reduced)| expand(block, residual, reduced, link));
        self.cluster.agree(solved.collect())
    }
}

fn stored_fields(block: &TimeBlock) -> Result<Vec<f64>> {
    let mut fields = Vec::new();
    for slot in 0..block.days.len() {
        block.smoothed.read(slot, |field| fields.extend_from_slice(field))?;
    }
    Ok(fields)
}

/// The process model's part of A x for consecutive `fields`, given those of the days beside them, where the run has any.
fn process_product(
    before: Option<&[f64]>,
    fields: &[f64],
    after: Option<&[f64]>,
    context: &StepContext,
) -> Vec<f64> {
    let (dynamics, par) = (context.dynamics, all_threads());
    let (transition, size) = (dynamics.process.transition.as_ref(), dynamics.process.transition.nrows());
    let all = [before.unwrap_or_default(), fields, after.unwrap_or_default()].concat();
    let earlier = ..all.len() - size;
    // A step w = x(t) − B x(t−1) pulls on its later day with Q⁻¹w, and on its earlier day with −BᵀQ⁻¹w.
    let mut steps = all[size..].to_vec();
    add_product(columns_mut(&mut steps, size), -1.0, transition, columns(&all[earlier], size), par);
    let mut product = vec![0.0; all.len()];
    add_packed_product(dynamics.link.later.matrix(), size, &steps, &mut product[size..]);
    let weighted = product[size..].to_vec();
    add_product(
        columns_mut(&mut product[earlier], size),
        -1.0,
        transition.transpose(),
        columns(&weighted, size),
        par,
    );
    if before.is_none() {
        add_packed_product(dynamics.prior.matrix(), size, &all[..size], &mut product[..size]);
    }
    product[before.map_or(0, <[f64]>::len)..][..fields.len()].to_vec()
}

/// Completes `product` to A x with the observations of `days`, adds xᵀ A x to `energy`, and gives b − A x.
fn residual(
    days: Range<usize>,
    fields: &[f64],
    mut product: Vec<f64>,
    context: &StepContext,
    energy: &mut f64,
) -> Result<Vec<f64>> {
    let (size, mut residual) = (fields.len() / days.len(), vec![0.0; fields.len()]);
    for (day, start) in days.zip((0..).step_by(size)) {
        let own = start..start + size;
        if let Some(observed) = context.observations.of_day(day)? {
            add_packed_product(observed.matrix(), size, &fields[own.clone()], &mut product[own.clone()]);
            residual[own].copy_from_slice(observed.vector());
        }
    }
    *energy += dot(fields, &product);
    add_scaled(&mut residual, -1.0, &product);
    Ok(residual)
}

/// Eliminates a block's days from the right side `residual`, and leaves in the block what the join needs of it.
fn reduce(block: &mut TimeBlock, residual: &[f64], link: &Link) -> Result<Vec<f64>> {
    let (chain, size) = (Chain::of(block, link), block.running.vector().len());
    let mut reduced = residual.to_vec();
    let mut onward = chain.eliminate(&mut reduced, vec![0.0; size])?;
    // The first day of a later block is not eliminated: it keeps its own right side, and feels the days after it.
    match block.place {
        Place::First => {}
        Place::Last => add_scaled(&mut onward, 1.0, &residual[..size]),
        Place::Inner => {
            let mut on_first_day = link.pull(Backward, &chain.substitute(&mut reduced, vec![0.0; size])?);
            add_scaled(&mut on_first_day, 1.0, &residual[..size]);
            let (anchor, _) = block.anchor.as_mut().expect("inner blocks are condensed");
            anchor.vector_mut().copy_from_slice(&on_first_day);
        }
    }
    block.running.vector_mut().copy_from_slice(&onward);
    Ok(reduced)
}

/// The solution on all of a block's days, once the join has found that at its edges.
fn expand(block: &TimeBlock, residual: &[f64], mut values: Vec<f64>, link: &Link) -> Result<Vec<f64>> {
    let (chain, [first, next]) = (Chain::of(block, link), block.edge_fields.clone());
    if block.place == Place::Inner {
        values.copy_from_slice(residual);
        chain.eliminate(&mut values, link.pull(Forward, &first))?;
    }
    if block.place != Place::First {
        values[..first.len()].copy_from_slice(&first);
    }
    chain.substitute(&mut values, if block.place == Place::Last { first } else { next })?;
    Ok(values)
}

/// The days of a block that have factors.
struct Chain<'a> {
    block: &'a TimeBlock,
    link: &'a Link,
    direction: Direction,
    /// In the order of their elimination.
    slots: Vec<usize>,
}

impl<'a> Chain<'a> {
    fn of(block: &'a TimeBlock, link: &'a Link) -> Self {
        let slots = usize::from(block.place != Place::First)..block.days.len();
        match block.place {
            Place::Last => Self { block, link, direction: Backward, slots: slots.rev().collect() },
            _ => Self { block, link, direction: Forward, slots: slots.collect() },
        }
    }

    /// Replaces each day's right side by the field that it would have if the next day's were zero. `pull` joins
    /// the first right side, and the pull on the day beyond the last is returned.
    fn eliminate(&self, values: &mut [f64], mut pull: Vec<f64>) -> Result<Vec<f64>> {
        for &slot in &self.slots {
            let own = &mut values[slot * pull.len()..][..pull.len()];
            add_scaled(&mut pull, 1.0, own);
            own.copy_from_slice(&self.block.response(slot, pull)?);
            pull = self.link.pull(self.direction, own);
        }
        Ok(pull)
    }

    /// Goes back from `field`, that of the day beyond the last, and returns the last field that it finds.
    fn substitute(&self, values: &mut [f64], mut field: Vec<f64>) -> Result<Vec<f64>> {
        for &slot in self.slots.iter().rev() {
            let own = &mut values[slot * field.len()..][..field.len()];
            add_scaled(
                own,
                1.0,
                &self.block.response(slot, self.link.pull(self.direction.reversed(), &field))?,
            );
            field.copy_from_slice(own);
        }
        Ok(field)
    }
}
