//! The data's term in the normal equations of the mascons, Lᵀ N_k L, and its parts.

use rayon::prelude::*;

use super::information::Information;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::linalg::split::Digits;
use crate::mascon::cells::{Fields, LoadOperator, Stokes, TestLoad};
use crate::mascon::solver::{EpochShare, Meter};

/// What stays the same whichever prior is tried.
#[derive(Clone, Copy)]
pub struct DataTerm<'a> {
    pub share: &'a EpochShare<'a>,
    pub loads: &'a LoadOperator,
    pub information: &'a Information,
    pub meter: &'a Meter,
}

impl DataTerm<'_> {
    /// L · each field.
    pub fn stokes(&self, fields: &[f64]) -> Vec<f64> {
        let flops = (fields.len() / self.loads.cell_count()) as f64 * self.loads.flops_per_field();
        self.meter.measure("transforms", flops, 0.0, || self.loads.to_stokes(fields))
    }

    /// Lᵀ · each vector.
    pub fn cells(&self, stokes: &[f64]) -> Vec<f64> {
        let flops = (stokes.len() / self.loads.size()) as f64 * self.loads.flops_per_field();
        self.meter.measure("transforms", flops, 0.0, || self.loads.transposed(stokes))
    }

    pub fn to_stokes(self, fields: &Fields) -> Stokes {
        Stokes::new(self.stokes(fields), fields.systems(), self.loads.size())
    }

    pub fn to_cells(self, stokes: &Stokes) -> Fields {
        Fields::new(self.cells(stokes), stokes.systems(), self.loads.cell_count())
    }

    /// N_k · each vector, for consecutive epochs that start at our own epoch `first`.
    pub fn weigh(&self, first: usize, stokes: &Stokes) -> Result<Stokes> {
        self.weigh_by(Digits::All, first, stokes)
    }

    /// The same with some digits of each entry of N_k.
    pub fn weigh_by(&self, digits: Digits, first: usize, stokes: &Stokes) -> Result<Stokes> {
        let bytes_each = if digits == Digits::Rounded { 4.0 } else { 8.0 };
        let (epochs, values) = (stokes.epochs().len(), self.information.values_per_epoch() as f64);
        let mut weighed = Stokes::zeros(epochs, stokes.systems(), self.loads.size());
        let (flops, bytes) =
            (4.0 * values * (epochs * stokes.systems()) as f64, bytes_each * values * epochs as f64);
        self.meter.measure("normals_sweep", flops, bytes, || {
            let epochs =
                weighed.par_chunks_mut(stokes.width()).zip(stokes.par_chunks(stokes.width())).enumerate();
            epochs.try_for_each(|(index, (target, source))| {
                self.information.add_product_of(digits, first + index, source, target)
            })
        })?;
        Ok(weighed)
    }

    /// The right-hand sides once a signal is taken out of the data.
    pub fn without(&self, right_sides: &Stokes, signal: &Fields) -> Result<Stokes> {
        self.information.without(right_sides, &self.to_stokes(signal))
    }

    /// The right-hand sides that steady loads would give without noise, one system for each.
    pub fn observe(&self, loads: &[TestLoad]) -> Result<Stokes> {
        let stokes = self.stokes(&loads.iter().flat_map(TestLoad::closed).collect::<Vec<_>>());
        self.weigh(0, &Stokes::new(stokes.repeat(self.share.own.len()), loads.len(), self.loads.size()))
    }

    /// Collective: the recovered field of each load in turn, as a mean over the epochs.
    pub fn recovered(&self, loads: &[TestLoad], estimates: &Fields) -> Vec<f64> {
        let mut fields = self.share.mean(estimates, &(0..self.share.total));
        let each = fields.chunks_exact_mut(self.loads.cell_count()).zip(loads);
        each.for_each(|(field, load)| add_scaled(field, -1.0, &load.balance));
        fields
    }
}
