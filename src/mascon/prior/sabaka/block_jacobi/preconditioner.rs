//! Block Jacobi, with each epoch's block inverted in coefficient space:
//!
//! ```text
//! (Lᵀ N L + λB)⁻¹ r = B⁻¹ (r/λ + Lᵀ (G⁻¹ (λG⁻¹ + N)⁻¹ v − v/λ)),    v = G⁻¹ L B⁻¹ r,    G = L B⁻¹ Lᵀ
//! ```
//!
//! The terms that cancel are all in double precision, so the factor of λG⁻¹ + N can be in single.

use super::coarse::CoarseSpace;
use super::factors::Factors;
use super::gram::GramInverse;
use super::tile_inverse::TileInverse;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::linalg::pcg::Preconditioner;
use crate::mascon::data::DataTerm;
use crate::mascon::prior::sabaka::constraint::Constraint;
use crate::mascon::solver::epochs_per_pass;
use crate::run::ScratchBudget;

pub struct BlockJacobi<'a> {
    data: DataTerm<'a>,
    tiles: TileInverse<'a>,
    gram: GramInverse,
    factors: Factors,
    coarse: Option<CoarseSpace>,
}

impl<'a> BlockJacobi<'a> {
    /// Collective: the part of the set-up that does not depend on λ, beyond its rough size.
    pub fn new(
        data: DataTerm<'a>,
        constraint: &'a Constraint,
        lambda: f64,
        budget: &ScratchBudget,
    ) -> Result<Self> {
        let tiles = TileInverse::new(constraint)?;
        let gram = GramInverse::new(data, &tiles, lambda)?;
        let factors = data.share.cluster.agree(Factors::new(data, budget))?;
        Ok(Self { data, tiles, gram, factors, coarse: None })
    }

    /// Collective.
    pub fn with_coarse_correction(self, constraint: &Constraint) -> Result<Self> {
        Ok(Self { coarse: Some(CoarseSpace::new(self.data, constraint, &self.tiles)?), ..self })
    }

    pub fn factor_count(&self) -> usize {
        self.factors.count()
    }

    /// The λ of the present factors; NaN before the first.
    pub fn factored_lambda(&self) -> f64 {
        self.factors.lambda
    }

    /// Collective: factors this rank's blocks, calling `advance` after each.
    pub fn factor(&mut self, lambda: f64, advance: &(dyn Fn() + Sync)) -> Result<()> {
        self.data.share.cluster.agree(self.factors.compute(self.data, &self.gram, lambda, advance))
    }

    /// Fits the coarse correction to an operator with this λ. The factors may be those of a nearby one.
    pub fn set_operator_lambda(&mut self, lambda: f64) -> Result<()> {
        self.coarse.as_mut().map_or(Ok(()), |coarse| coarse.set_lambda(lambda, self.factors.lambda))
    }

    fn solve_tiles(&self, fields: &mut [f64]) {
        let flops = (fields.len() / self.data.loads.cell_count()) as f64 * self.tiles.flops_per_field();
        self.data.meter.measure("tile_solves", flops, 0.0, || self.tiles.solve(fields));
    }

    fn gram_product(&self, vectors: &[f64]) -> Vec<f64> {
        let flops = 2.0 * (self.data.loads.size() * vectors.len()) as f64;
        self.data.meter.measure("gram_product", flops, 0.0, || self.gram.product(vectors))
    }
}

impl Preconditioner for BlockJacobi<'_> {
    fn solve(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        let (data, lambda) = (self.data, self.factors.lambda);
        let epochs = epochs_per_pass(data.share.own.len(), systems);
        let pass = epochs * systems * data.loads.cell_count();
        for (index, (residual, target)) in source.chunks(pass).zip(target.chunks_mut(pass)).enumerate() {
            target.copy_from_slice(residual);
            self.solve_tiles(target);
            let seen = self.gram_product(&data.stokes(target));
            let mut solved = seen.clone();
            self.factors.solve(data, index * epochs, systems, &mut solved)?;
            let mut change = self.gram_product(&solved);
            add_scaled(&mut change, -1.0 / lambda, &seen);
            for ((target, residual), change) in target.iter_mut().zip(residual).zip(data.cells(&change)) {
                *target = residual * lambda.recip() + change;
            }
            self.solve_tiles(target);
        }
        if let Some(coarse) = &self.coarse {
            data.meter.measure("coarse_correction", 0.0, 0.0, || {
                coarse.add_correction(data, systems, source, target)
            });
        }
        Ok(())
    }
}
