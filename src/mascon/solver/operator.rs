//! The product with the full normal matrix, in double precision.

use rayon::prelude::*;

use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::linalg::pcg::{Layout, Operator};
use crate::mascon::constraint::Constraint;
use crate::mascon::data::Information;
use crate::mascon::loading::Loading;
use crate::mascon::meter::Meter;
use crate::mascon::share::{EpochShare, epochs_per_pass};

/// What stays the same whichever constraint is tried.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub share: &'a EpochShare<'a>,
    pub loading: &'a Loading,
    pub information: &'a Information,
    pub meter: &'a Meter,
}

impl Problem<'_> {
    pub fn layout(&self, systems: usize) -> Layout {
        Layout { systems, piece: self.loading.cell_count() }
    }

    /// L · each field.
    pub fn stokes(&self, fields: &[f64]) -> Vec<f64> {
        let flops = (fields.len() / self.loading.cell_count()) as f64 * self.loading.flops_per_field();
        self.meter.measure("transforms", flops, 0.0, || self.loading.to_stokes(fields))
    }

    /// Lᵀ · each vector.
    pub fn cells(&self, stokes: &[f64]) -> Vec<f64> {
        let flops = (stokes.len() / self.loading.size()) as f64 * self.loading.flops_per_field();
        self.meter.measure("transforms", flops, 0.0, || self.loading.transposed(stokes))
    }

    /// N_k · each vector, for `systems` vectors an epoch, starting at our own epoch `first`.
    pub fn weigh(&self, first: usize, systems: usize, stokes: &[f64]) -> Result<Vec<f64>> {
        let width = systems * self.loading.size();
        let (epochs, values) = ((stokes.len() / width) as f64, self.information.values_per_epoch() as f64);
        let mut weighed = vec![0.0; stokes.len()];
        self.meter.measure(
            "normals_sweep",
            4.0 * values * epochs * systems as f64,
            8.0 * values * epochs,
            || {
                let epochs = weighed.par_chunks_mut(width).zip(stokes.par_chunks(width)).enumerate();
                epochs.try_for_each(|(index, (target, source))| {
                    self.information.add_product(first + index, source, target)
                })
            },
        )?;
        Ok(weighed)
    }
}

pub struct System<'a> {
    pub problem: Problem<'a>,
    pub constraint: &'a Constraint<'a>,
    pub lambda: f64,
}

impl Operator for System<'_> {
    fn apply(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        let Self { problem, constraint, lambda } = *self;
        let Problem { share, meter, .. } = problem;
        meter.measure("time_recursion", 0.0, 0.0, || constraint.temporal.multiply(share, source, target));
        let flops = (share.own.len() * systems) as f64 * constraint.spatial.flops_per_field();
        meter.measure("constraint_product", flops, 0.0, || {
            constraint.finish(share, lambda, systems, source, target)
        });

        let epochs = epochs_per_pass(share.own.len(), systems);
        let pass = epochs * systems * constraint.cell_count();
        for (index, (source, target)) in source.chunks(pass).zip(target.chunks_mut(pass)).enumerate() {
            let weighed = problem.weigh(index * epochs, systems, &problem.stokes(source))?;
            add_scaled(target, 1.0, &problem.cells(&weighed));
        }
        Ok(())
    }

    fn sum_over_parts(&self, partial: &mut [f64]) {
        self.problem.share.cluster.sum(partial);
    }
}
