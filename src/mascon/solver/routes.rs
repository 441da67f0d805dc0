//! Sends vectors from the ranks that own them to the ranks that work on them, and the results back.

use std::ops::Range;

use crate::cluster::Cluster;
use crate::linalg::dense::add_scaled;

/// The same on every rank. Vectors are numbered through all ranks.
pub struct Routes {
    /// The vectors of each rank.
    pub owners: Vec<Range<usize>>,
    /// For each rank, the rising numbers of the vectors in each of its jobs.
    pub jobs: Vec<Vec<Vec<usize>>>,
}

impl Routes {
    /// Collective: lets `work` change the vectors of each of this rank's jobs. A vector becomes the sum of what its
    /// jobs make of it, and one without a job stays as it is.
    pub fn process<R>(
        &self,
        cluster: &Cluster,
        length: usize,
        vectors: &mut [f64],
        work: impl FnOnce(&mut [Vec<f64>]) -> R,
    ) -> R {
        let (rank, first) = (cluster.rank(), self.owners[cluster.rank()].start);
        // Each vector that goes between two ranks, as its job, its place in that job and its number.
        let between = |owner: usize, worker: usize| {
            let owned = &self.owners[owner];
            self.jobs[worker].iter().enumerate().flat_map(move |(job, numbers)| {
                let [start, end] =
                    [owned.start, owned.end].map(|edge| numbers.partition_point(|&at| at < edge));
                (start..end).map(move |place| (job, place, numbers[place]))
            })
        };
        let values = |place: usize| place * length..(place + 1) * length;
        let mut jobs: Vec<Vec<f64>> =
            self.jobs[rank].iter().map(|job| vec![0.0; job.len() * length]).collect();
        cluster.all_to_all(
            |to| {
                Vec::from_iter(between(rank, to).map(|(.., number)| &vectors[values(number - first)]))
                    .concat()
            },
            |from| length * between(from, rank).count(),
            |from, received| {
                for ((job, place, _), vector) in between(from, rank).zip(received.chunks_exact(length)) {
                    jobs[job][values(place)].copy_from_slice(vector);
                }
            },
        );
        let outcome = work(&mut jobs);
        let mut has_result = vec![false; self.owners[rank].len()];
        cluster.all_to_all(
            |to| Vec::from_iter(between(to, rank).map(|(job, place, _)| &jobs[job][values(place)])).concat(),
            |from| length * between(rank, from).count(),
            |from, received| {
                for ((.., number), result) in between(rank, from).zip(received.chunks_exact(length)) {
                    let vector = &mut vectors[values(number - first)];
                    match std::mem::replace(&mut has_result[number - first], true) {
                        true => add_scaled(vector, 1.0, result),
                        false => vector.copy_from_slice(result),
                    }
                }
            },
        );
        outcome
    }
}
