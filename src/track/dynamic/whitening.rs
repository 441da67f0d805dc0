//! Applies a model of the noise to all rows of an arc's equations at once, as products with a banded matrix.

use std::ops::Range;

use faer::{Mat, MatMut, MatRef, Par};

use super::autoregression::Autoregression;
use crate::linalg::dense::{add_scaled, product};

/// The nodes of one product. More would multiply more zeros, and fewer would be slow for the same sums.
pub const CHUNK_NODES: usize = 32;

pub struct Whitening {
    /// By the number of used nodes in a row before a node.
    filters: Vec<Vec<f64>>,
    /// How far a filter reaches past its own node.
    lead: usize,
    /// That number for each node, or `None` if the node is not used.
    histories: Vec<Option<usize>>,
}

impl Whitening {
    /// The symmetric filter `first` is applied before the noise's. It must fit between the arc's ends and its used nodes.
    pub fn new(noise: &Autoregression, is_used: &[bool], first: &[f64]) -> Self {
        let combined = |history| {
            let mut taps = vec![0.0; history + first.len()];
            for (offset, &tap) in noise.filter(history).iter().enumerate() {
                add_scaled(&mut taps[offset..][..first.len()], tap, first);
            }
            taps
        };
        let histories = is_used.iter().scan(0, |run, &is_used| {
            *run = if is_used { *run + 1 } else { 0 };
            Some(is_used.then(|| noise.order().min(*run - 1)))
        });
        Self {
            filters: (0..=noise.order()).map(combined).collect(),
            lead: first.len() / 2,
            histories: histories.collect(),
        }
    }

    pub fn chunks(&self) -> impl Iterator<Item = Range<usize>> {
        let nodes = self.histories.len();
        (0..nodes).step_by(CHUNK_NODES).map(move |first| first..nodes.min(first + CHUNK_NODES))
    }

    /// The most nodes that a chunk reads.
    pub fn widest_reach(&self) -> usize {
        CHUNK_NODES + self.filters.len() - 1 + 2 * self.lead
    }

    /// The nodes that `chunk` reads.
    pub fn reach(&self, chunk: &Range<usize>) -> Range<usize> {
        chunk.start.saturating_sub(self.filters.len() - 1 + self.lead)
            ..self.histories.len().min(chunk.end + self.lead)
    }

    /// Writes a column for each used node of `chunk` at the start of `whitened`, and gives their number.
    /// `source` has the columns of the chunk's reach.
    pub fn apply_to_chunk(
        &self,
        chunk: &Range<usize>,
        source: MatRef<f64>,
        whitened: MatMut<f64>,
        par: Par,
    ) -> usize {
        let used: Vec<_> =
            chunk.clone().filter_map(|node| Some((node, &self.filters[self.histories[node]?]))).collect();
        let (reach, mut band) = (self.reach(chunk), Mat::zeros(source.ncols(), used.len()));
        for (column, (node, taps)) in used.iter().enumerate() {
            let end = node + self.lead + 1 - reach.start;
            band.col_as_slice_mut(column)[end - taps.len()..end].copy_from_slice(taps);
        }
        product(whitened.subcols_mut(0, used.len()), source, band.as_ref(), par);
        used.len()
    }

    /// From a column for each node to a column for each used node.
    pub fn apply(&self, source: MatRef<f64>) -> Mat<f64> {
        let (mut whitened, mut done) =
            (Mat::zeros(source.nrows(), self.histories.iter().flatten().count()), 0);
        for chunk in self.chunks() {
            done += self.apply_to_chunk(
                &chunk,
                source.get(.., self.reach(&chunk)),
                whitened.get_mut(.., done..),
                Par::Seq,
            );
        }
        whitened
    }
}
