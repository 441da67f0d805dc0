//! Which epochs each rank owns, and how a rank's fields are split among its threads.

use std::ops::Range;

use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::error::Result;
use crate::linalg::dense::add_scaled;
use crate::mascon::cells::EpochArray;

pub struct EpochShare<'a> {
    pub cluster: &'a Cluster,
    pub own: Range<usize>,
    pub total: usize,
    /// The epochs of every rank.
    pub parts: Vec<Range<usize>>,
}

impl<'a> EpochShare<'a> {
    /// `parts` holds every rank's epochs, in order. Some may be empty.
    pub fn new(cluster: &'a Cluster, parts: &[Range<usize>]) -> Self {
        let total = parts.iter().map(Range::len).sum();
        Self { cluster, own: parts[cluster.rank()].clone(), total, parts: parts.to_vec() }
    }

    pub fn owner(&self, epoch: usize) -> usize {
        self.parts.partition_point(|part| part.end <= epoch)
    }

    /// How many vectors each rank has, with `systems` in each epoch.
    pub fn counts(&self, systems: usize) -> Vec<usize> {
        self.parts.iter().map(|part| systems * part.len()).collect()
    }

    /// Fails once this rank has been asked to stop.
    pub fn check_stop(&self) -> Result<()> {
        self.cluster.stop_request().check()
    }

    /// Collective: the mean over the `chosen` epochs of an array of which we hold our own.
    pub fn mean<Space>(&self, values: &EpochArray<Space>, chosen: &Range<usize>) -> Vec<f64> {
        let mut mean = vec![0.0; values.width()];
        for (_, values) in self.own.clone().zip(values.epochs()).filter(|(epoch, _)| chosen.contains(epoch)) {
            add_scaled(&mut mean, 1.0 / chosen.len() as f64, values);
        }
        self.cluster.sum(&mut mean);
        mean
    }

    /// Collective: subtracts that mean from every epoch.
    pub fn remove_mean<Space>(&self, values: &mut EpochArray<Space>, chosen: &Range<usize>) {
        let mean = self.mean(values, chosen);
        values.epochs_mut().for_each(|values| add_scaled(values, -1.0, &mean));
    }
}

/// Fields that one thread multiplies at once. More would not make the products faster.
pub const FIELDS_PER_BATCH: usize = 128;

/// Cuts fields of `length` values into even batches of whole bundles, a whole number for each thread.
pub fn batches(fields: &mut [f64], length: usize) -> impl IndexedParallelIterator<Item = &mut [f64]> {
    let count = fields.len() / length;
    let batches = count.div_ceil(FIELDS_PER_BATCH).max(1).next_multiple_of(rayon::current_num_threads());
    fields.par_chunks_mut(count.div_ceil(batches).max(1).next_multiple_of(8) * length)
}

/// How many epochs go through the solver's stages together, so that its temporary arrays stay small.
pub fn epochs_per_pass(epochs: usize, systems: usize) -> usize {
    let threads = rayon::current_num_threads();
    let most = (2 * FIELDS_PER_BATCH * threads / systems).max(threads);
    epochs.div_ceil(epochs.div_ceil(most).max(1)).max(1)
}
