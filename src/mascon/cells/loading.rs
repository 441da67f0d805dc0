//! L: the Stokes coefficients of mascons given in cm of water.

use rayon::prelude::*;

use super::layout::MasconLayout;
use crate::earth::harmonics::Harmonic;
use crate::earth::love;
use crate::earth::transform::CellTransform;
use crate::gravity::normals::Degrees;

pub struct LoadOperator {
    transform: CellTransform,
    pub degrees: Degrees,
    /// The Stokes coefficient for 1 cm, for each coefficient of `degrees`.
    per_cm: Vec<f64>,
}

impl LoadOperator {
    pub fn new(layout: &MasconLayout, degrees: Degrees) -> Self {
        let transform = CellTransform::on(layout.shape, &layout.grid, degrees.max);
        let all = transform.coefficient_count();
        let per_cm =
            (all - degrees.count()..all).map(|index| love::stokes_per_cm(Harmonic::at(index).degree));
        Self { per_cm: per_cm.collect(), transform, degrees }
    }

    pub fn size(&self) -> usize {
        self.per_cm.len()
    }

    pub fn cell_count(&self) -> usize {
        self.transform.cell_count()
    }

    /// L · each field.
    pub fn to_stokes(&self, fields: &[f64]) -> Vec<f64> {
        let all = self.transform.coefficient_count();
        let mut stokes = Vec::with_capacity(fields.len() / self.cell_count() * self.size());
        for water in self.transform.analyse(fields).chunks_exact(all) {
            stokes
                .extend(water[all - self.size()..].iter().zip(&self.per_cm).map(|(cm, factor)| cm * factor));
        }
        stokes
    }

    /// Lᵀ · each vector of coefficients.
    pub fn transposed(&self, stokes: &[f64]) -> Vec<f64> {
        let all = self.transform.coefficient_count();
        let mut water = vec![0.0; stokes.len() / self.size() * all];
        water.par_chunks_mut(all).zip(stokes.par_chunks(self.size())).for_each(|(water, stokes)| {
            for ((water, stokes), factor) in
                water[all - self.size()..].iter_mut().zip(stokes).zip(&self.per_cm)
            {
                *water = stokes * factor;
            }
        });
        self.transform.adjoint(&water)
    }

    /// The multiplications and additions of one transform of one field.
    pub fn flops_per_field(&self) -> f64 {
        self.transform.flops_per_field()
    }
}
