//! Block Jacobi, with each epoch's block inverted in coefficient space:
//!
//! ```text
//! (Lᵀ N L + λB)⁻¹ r = B⁻¹ (r/λ + Lᵀ (G⁻¹ (λG⁻¹ + N)⁻¹ v − v/λ)),    v = G⁻¹ L B⁻¹ r,    G = L B⁻¹ Lᵀ
//! ```
//!
//! The terms that cancel are all in double precision, so the factor of λG⁻¹ + N can be in single.

use super::block_inverses::BlockInverses;
use super::coarse::CoarseSpace;
use super::factors::PriorBlock;
use super::gram::gram_inverse;
use super::shared_inverse::SharedInverse;
use super::tile_inverse::TileInverse;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::linalg::pcg::Preconditioner;
use crate::mascon::data::DataTerm;
use crate::mascon::prior::sabaka::constraint::Constraint;
use crate::mascon::solver::epochs_per_pass;
use crate::run::{Monitor, ScratchBudget};

/// The part of the preconditioner that does not depend on λ, beyond its rough size.
pub struct PriorParts<'a> {
    data: DataTerm<'a>,
    tiles: TileInverse<'a>,
    gram_inverse: SharedInverse,
    coarse: Option<CoarseSpace>,
}

impl<'a> PriorParts<'a> {
    /// Collective.
    pub fn new(
        data: DataTerm<'a>,
        constraint: &'a Constraint,
        lambda: f64,
        has_coarse: bool,
    ) -> Result<Self> {
        let tiles = TileInverse::new(constraint, data.share.cluster)?;
        let gram_inverse = gram_inverse(data, &tiles, lambda)?;
        let coarse = has_coarse.then(|| CoarseSpace::new(data, constraint, &tiles)).transpose()?;
        Ok(Self { data, tiles, gram_inverse, coarse })
    }

    /// Collective: the other part.
    pub fn invert_blocks(
        &self,
        lambda: f64,
        approximates: bool,
        budget: &ScratchBudget,
        monitor: &Monitor,
    ) -> Result<BlockInverses> {
        let prior = PriorBlock { gram_inverse: &self.gram_inverse, lambda };
        BlockInverses::new(self.data, prior, approximates, budget, monitor)
    }

    /// The preconditioner for an operator with this λ. The `blocks` may be those of a nearby one.
    pub fn with<'s>(&'s mut self, blocks: &'s BlockInverses, lambda: f64) -> Result<BlockJacobi<'s>> {
        self.coarse.iter_mut().try_for_each(|coarse| coarse.set_lambda(lambda, blocks.lambda))?;
        Ok(BlockJacobi { prior: self, blocks })
    }

    fn solve_tiles(&self, fields: &mut [f64]) {
        let flops = (fields.len() / self.data.loads.cell_count()) as f64 * self.tiles.flops_per_field();
        self.data.meter.measure("tile_solves", flops, 0.0, || self.tiles.solve(fields));
    }
}

pub struct BlockJacobi<'a> {
    prior: &'a PriorParts<'a>,
    pub blocks: &'a BlockInverses,
}

impl Preconditioner for BlockJacobi<'_> {
    fn solve(&self, systems: usize, source: &[f64], target: &mut [f64]) -> Result<()> {
        let (prior, data, lambda) = (self.prior, self.prior.data, self.blocks.lambda);
        let (fields, counts) =
            (epochs_per_pass(data.share.own.len(), systems) * systems, data.share.counts(systems));
        let (pass, size) = (fields * data.loads.cell_count(), data.loads.size());
        let mut seen = Vec::with_capacity(data.share.own.len() * systems * size);
        for (residual, target) in source.chunks(pass).zip(target.chunks_mut(pass)) {
            target.copy_from_slice(residual);
            prior.solve_tiles(target);
            seen.append(&mut data.stokes(target));
        }
        prior.gram_inverse.multiply(data, &counts, &mut seen);
        let mut change = seen.clone();
        self.blocks.solve(data, systems, &mut change)?;
        prior.gram_inverse.multiply(data, &counts, &mut change);
        add_scaled(&mut change, -1.0 / lambda, &seen);
        for ((residual, target), change) in
            source.chunks(pass).zip(target.chunks_mut(pass)).zip(change.chunks(fields * size))
        {
            for ((target, residual), change) in target.iter_mut().zip(residual).zip(data.cells(change)) {
                *target = residual * lambda.recip() + change;
            }
            prior.solve_tiles(target);
        }
        if let Some(coarse) = &prior.coarse {
            data.meter.measure("coarse_correction", 0.0, 0.0, || {
                coarse.add_correction(data, systems, source, target)
            });
        }
        Ok(())
    }
}
