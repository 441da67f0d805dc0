//! Block Jacobi, with each epoch's block inverted in coefficient space:
//!
//! ```text
//! (Lᵀ N L + λB)⁻¹ r = B⁻¹ (r/λ + Lᵀ (G⁻¹ (λG⁻¹ + N)⁻¹ v − v/λ)),    v = G⁻¹ L B⁻¹ r,    G = L B⁻¹ Lᵀ
//! ```
//!
//! The terms that cancel are all in double precision, so the factor of λG⁻¹ + N can be in single.

use super::Problem;
use super::coarse::CoarseSpace;
use super::factors::Factors;
use super::gram::GramInverse;
use super::tile_inverse::TileInverse;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::linalg::pcg::Preconditioner;
use crate::mascon::constraint::Constraint;
use crate::mascon::share::epochs_per_pass;
use crate::mascon::store::Room;

pub struct BlockJacobi<'a> {
    problem: Problem<'a>,
    tiles: TileInverse<'a>,
    gram: GramInverse,
    factors: Factors,
    coarse: Option<CoarseSpace>,
}

impl<'a> BlockJacobi<'a> {
    /// Collective: the part of the set-up that does not depend on λ, beyond its rough size.
    pub fn new(
        problem: Problem<'a>,
        constraint: &'a Constraint,
        lambda: f64,
        coarse: bool,
        room: &Room,
    ) -> Result<Self> {
        let tiles = TileInverse::new(constraint)?;
        let gram = GramInverse::new(problem, &tiles, lambda)?;
        let coarse = coarse.then(|| CoarseSpace::new(problem, constraint, &tiles)).transpose()?;
        let factors = problem.share.cluster.agree(Factors::new(problem, room))?;
        Ok(Self { problem, tiles, gram, factors, coarse })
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
        self.problem.share.cluster.agree(self.factors.compute(self.problem, &self.gram, lambda, advance))
    }

    /// Aims at an operator with this λ. The factors may be those of a nearby one.
    pub fn aim_at(&mut self, lambda: f64) -> Result<()> {
        self.coarse.as_mut().map_or(Ok(()), |coarse| coarse.set_lambda(lambda, self.factors.lambda))
    }

    fn solve_tiles(&self, fields: &mut [f64]) {
        let flops = (fields.len() / self.problem.loading.cell_count()) as f64 * self.tiles.flops_per_field();
        self.problem.meter.measure("tile_solves", flops, 0.0, || self.tiles.solve(fields));
    }

    fn gram_product(&self, vectors: &[f64]) -> Vec<f64> {
        let flops = 2.0 * (self.problem.loading.size() * vectors.len()) as f64;
        self.problem.meter.measure("gram_product", flops, 0.0, || self.gram.product(vectors))
    }
}

impl Preconditioner for BlockJacobi<'_> {
    fn solve(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        let (problem, lambda) = (self.problem, self.factors.lambda);
        let epochs = epochs_per_pass(problem.share.own.len(), systems);
        let pass = epochs * systems * problem.loading.cell_count();
        for (index, (residual, target)) in source.chunks(pass).zip(target.chunks_mut(pass)).enumerate() {
            target.copy_from_slice(residual);
            self.solve_tiles(target);
            let seen = self.gram_product(&problem.stokes(target));
            let mut solved = seen.clone();
            self.factors.solve(problem, index * epochs, systems, &mut solved)?;
            let mut change = self.gram_product(&solved);
            add_scaled(&mut change, -1.0 / lambda, &seen);
            for ((target, residual), change) in target.iter_mut().zip(residual).zip(problem.cells(&change)) {
                *target = residual * lambda.recip() + change;
            }
            self.solve_tiles(target);
        }
        if let Some(coarse) = &self.coarse {
            problem.meter.measure("coarse_correction", 0.0, 0.0, || {
                coarse.add_correction(problem, systems, source, target)
            });
        }
        Ok(())
    }
}
