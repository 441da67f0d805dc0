//! Streams an arc's whitened design matrix into the normal equations, and eliminates the arc's own parameters.

use faer::Mat;

use super::range_fit::RangeFit;
use super::settings::MAX_FILTER_ORDER;
use super::stokes_partials::{QUADRATURE_FILTER, StokesPartials};
use super::whitening::{CHUNK_NODES, Whitening};
use crate::cluster::StopRequest;
use crate::error::Result;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{add_product, all_threads, columns};
use crate::track::day::accumulator::{BLOCK_OBSERVATIONS, NormalsAccumulator};

/// The window of partials that are not yet whitened slides once in this many nodes.
const SLIDE_NODES: usize = 12 * CHUNK_NODES;
/// An arc of six hours at 5 s then fills four blocks, and leaves no small one.
const BLOCK_COLUMNS: usize = BLOCK_OBSERVATIONS + 3 * CHUNK_NODES;

/// The buffers that all arcs of a day use in turn.
pub struct Design {
    degrees: Degrees,
    window: Vec<f64>,
    block: Mat<f64>,
}

impl Design {
    pub fn new(degrees: Degrees) -> Self {
        Self { degrees, window: Vec::new(), block: Mat::zeros(degrees.count(), BLOCK_COLUMNS) }
    }

    pub fn bytes(degrees: Degrees) -> u64 {
        let columns = BLOCK_COLUMNS + SLIDE_NODES + CHUNK_NODES + MAX_FILTER_ORDER + QUADRATURE_FILTER.len();
        (size_of::<f64>() * degrees.count() * columns) as u64
    }

    pub fn add_arc(
        &mut self,
        fit: &RangeFit,
        normals: &mut NormalsAccumulator,
        stop: &StopRequest,
    ) -> Result<()> {
        let (count, whitening) =
            (self.degrees.count(), Whitening::new(&fit.noise, &fit.is_used, &QUADRATURE_FILTER));
        let capacity = SLIDE_NODES + whitening.widest_reach();
        self.window.resize(count * capacity, 0.0);
        let mut partials = StokesPartials::new(&fit.rates, self.degrees);
        let mut coupling = Mat::zeros(count, fit.basis.ncols());
        // The node of the window's first column, the observations added so far, and those in the block.
        let (mut origin, mut added, mut filled) = (0, 0, 0);
        for chunk in whitening.chunks() {
            let reach = whitening.reach(&chunk);
            if reach.end > origin + capacity {
                self.window.copy_within((reach.start - origin) * count..(partials.node - origin) * count, 0);
                origin = reach.start;
            }
            let held = &mut self.window[..(reach.end - origin) * count];
            partials.advance(&mut held[(partials.node - origin) * count..]);
            let source = columns(&held[(reach.start - origin) * count..], count);
            filled +=
                whitening.apply_to_chunk(&chunk, source, self.block.get_mut(.., filled..), all_threads());
            if filled + CHUNK_NODES > BLOCK_COLUMNS || chunk.end == fit.is_used.len() {
                stop.check()?;
                let block = self.block.subcols(0, filled);
                normals.add(block, &fit.whitened_residuals[added..added + filled]);
                add_product(coupling.as_mut(), 1.0, block, fit.basis.subrows(added, filled), all_threads());
                (added, filled) = (added + filled, 0);
            }
        }
        // The residuals are those after the fit of the arc's parameters, so they have no part along the basis.
        normals.eliminate(coupling.as_ref(), &vec![0.0; coupling.ncols()]);
        Ok(())
    }
}
