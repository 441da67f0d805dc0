//! Products with a matrix that all epochs share, divided evenly among the ranks however few epochs each has.
//!
//! The kernels take eight vectors at a time, so three epochs would cost a rank as much as eight. Instead the vectors of
//! all ranks are bundled in eights, the bundles' products are laid end to end, and each rank takes an equal stretch
//! of that work. A stretch may begin and end inside a product, and then covers a portion of the matrix.

use std::ops::Range;

use rayon::prelude::*;

use super::routes::Routes;
use super::share::batches;
use crate::cluster::Cluster;

const BUNDLE: usize = 8;
/// Ranks keep their own vectors unless the busiest would then have this many times its fair share.
const WORTH_SHARING: f64 = 1.15;

/// Some of the equal pieces into which a matrix is cut.
#[derive(Clone)]
pub struct Portion {
    pieces: Range<usize>,
    of: usize,
}

impl Portion {
    pub fn one_of(piece: usize, pieces: usize) -> Self {
        Self { pieces: piece..piece + 1, of: pieces }
    }

    /// Its places among so many stored values.
    pub fn places(&self, values: usize) -> Range<usize> {
        values * self.pieces.start / self.of..values * self.pieces.end / self.of
    }
}

/// Collective: replaces this rank's vectors by their products. Each rank has so many as `counts` says. `multiply`
/// replaces vectors by their product with a portion of the matrix, on one thread.
pub fn shared_product(
    cluster: &Cluster,
    counts: &[usize],
    length: usize,
    vectors: &mut [f64],
    multiply: impl Fn(&Portion, &mut [f64]) + Sync,
) {
    let (ranks, total) = (cluster.size(), counts.iter().sum::<usize>());
    let in_batches = |pieces: Range<usize>, vectors: &mut [f64]| {
        let portion = Portion { pieces, of: ranks };
        batches(vectors, length).for_each(|batch| multiply(&portion, batch));
    };
    let (bundles, busiest) =
        (total.div_ceil(BUNDLE), counts.iter().max().map_or(0, |most| most.div_ceil(BUNDLE)));
    if (busiest * ranks) as f64 <= WORTH_SHARING * bundles as f64 {
        return in_batches(0..ranks, vectors);
    }
    // Each product has as many pieces as there are ranks, so each rank has as many pieces as there are bundles.
    let jobs_of = |rank: usize| {
        let (mut next, end) = (rank * bundles, (rank + 1) * bundles);
        std::iter::from_fn(move || {
            let (bundle, piece, left) =
                (next / ranks, next % ranks, Some(end - next).filter(|&left| left > 0)?);
            let (count, pieces) = if piece == 0 && left >= ranks {
                (left / ranks, 0..ranks)
            } else {
                (1, piece..ranks.min(piece + left))
            };
            next += count * pieces.len();
            Some((bundle * BUNDLE..total.min((bundle + count) * BUNDLE), pieces))
        })
    };
    let jobs = (0..ranks).map(|rank| jobs_of(rank).map(|(numbers, _)| numbers.collect()).collect()).collect();
    Routes { owners: runs_of(counts), jobs }.process(cluster, length, vectors, |jobs| {
        let own: Vec<_> = jobs_of(cluster.rank()).zip(jobs).collect();
        own.into_par_iter().for_each(|((_, pieces), vectors)| in_batches(pieces, vectors));
    });
}

/// Consecutive ranges of these lengths.
fn runs_of(counts: &[usize]) -> Vec<Range<usize>> {
    counts.iter().scan(0, |end, count| Some(std::mem::replace(end, *end + count)..*end)).collect()
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[test]
    fn every_rank_does_an_equal_share_even_if_it_has_no_vectors() {
        const LENGTH: usize = 60;
        for counts in [&[3, 3, 2, 2, 2][..], &[1, 1, 0, 0, 0, 0], &[40, 0, 9]] {
            let work = Cluster::with_ranks(counts.len(), |cluster| {
                let own = runs_of(counts).swap_remove(cluster.rank());
                let source: Vec<f64> = (own.start * LENGTH..own.end * LENGTH).map(|at| at as f64).collect();
                let (mut vectors, work) = (source.clone(), AtomicUsize::new(0));
                // The matrix is twice the identity.
                shared_product(cluster, counts, LENGTH, &mut vectors, |portion, vectors| {
                    let rows = portion.places(LENGTH);
                    work.fetch_add(rows.len() * vectors.len().div_ceil(BUNDLE * LENGTH), Ordering::Relaxed);
                    for (at, value) in vectors.iter_mut().enumerate() {
                        *value *= 2.0 * f64::from(rows.contains(&(at % LENGTH)));
                    }
                });
                assert_eq!(vectors, Vec::from_iter(source.iter().map(|value| 2.0 * value)));
                work.into_inner()
            });
            assert!(work[0] > 0 && work.iter().all(|&each| each == work[0]), "{work:?}");
        }
    }
}
