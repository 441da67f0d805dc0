//! The product with the full normal matrix.

use super::constraint::Constraint;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::linalg::pcg::Operator;
use crate::linalg::split::Digits;
use crate::mascon::cells::Stokes;
use crate::mascon::data::DataTerm;
use crate::mascon::solver::epochs_per_pass;

pub struct System<'a> {
    pub data: DataTerm<'a>,
    pub constraint: &'a Constraint<'a>,
    pub lambda: f64,
    /// As [`Operator::rounding_error`], for products with the N_k in single precision.
    pub rounding_error: Option<f64>,
}

impl Operator for System<'_> {
    fn apply(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        self.apply_digits(Digits::All, systems, source, target)
    }

    fn rounding_error(&self) -> Option<f64> {
        self.rounding_error
    }

    fn apply_digits(&self, digits: Digits, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        let Self { data, constraint, lambda, .. } = *self;
        let DataTerm { share, meter, .. } = data;
        if digits == Digits::Remainder {
            // The constraint is never rounded.
            target.fill(0.0);
        } else {
            meter.measure("time_recursion", 0.0, 0.0, || constraint.temporal.multiply(share, source, target));
            let flops = (share.own.len() * systems) as f64 * constraint.spatial.flops_per_field();
            meter.measure("constraint_product", flops, 0.0, || {
                constraint.finish(share, lambda, systems, source, target)
            });
        }

        let epochs = epochs_per_pass(share.own.len(), systems);
        let pass = epochs * systems * constraint.cell_count();
        for (index, (source, target)) in source.chunks(pass).zip(target.chunks_mut(pass)).enumerate() {
            let weighed = data.weigh_by(
                digits,
                index * epochs,
                &Stokes::new(data.stokes(source), systems, data.loads.size()),
            )?;
            add_scaled(target, 1.0, &data.cells(&weighed));
        }
        Ok(())
    }

    fn sum_over_parts(&self, partial: &mut [f64]) {
        self.data.share.cluster.sum(partial);
    }
}
