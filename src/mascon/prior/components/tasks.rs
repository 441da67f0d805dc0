//! A few large tasks, which the ranks take in turn. Each is done whole by one rank, so what it gives does not
//! depend on how many there are.

use bytemuck::Pod;
use rayon::prelude::*;

use crate::cluster::Cluster;
use crate::error::Result;
use crate::linalg::memory;

pub fn owner(task: usize, cluster: &Cluster) -> usize {
    task % cluster.size()
}

/// Collective: does this rank's tasks, side by side on its threads, and leaves `None` for the others'.
pub fn own<T: Send>(
    cluster: &Cluster,
    count: usize,
    task: impl Fn(usize) -> Result<T> + Sync,
) -> Result<Vec<Option<T>>> {
    let if_own = |index: usize| {
        let is_own = owner(index, cluster) == cluster.rank();
        is_own.then(|| cluster.stop_request().check().and_then(|()| task(index))).transpose()
    };
    cluster.agree((0..count).into_par_iter().with_max_len(1).map(if_own).collect())
}

/// Collective: gives every rank what the owners have of the tasks that are `wanted`.
pub fn share<T: Pod + Default>(
    cluster: &Cluster,
    done: &mut [Option<Vec<T>>],
    wanted: impl Fn(usize) -> bool,
) {
    let mut lengths: Vec<f64> =
        done.iter().map(|own| own.as_ref().map_or(0.0, |values| values.len() as f64)).collect();
    cluster.sum(&mut lengths);
    // All ranks claim their memory at once, so that no sender waits for the pages of a receiver.
    let chosen = done.iter_mut().enumerate().filter(|&(task, _)| wanted(task));
    let claimed: Vec<_> = chosen
        .map(|(task, own)| (task, own.get_or_insert_with(|| memory::claimed_zeros(lengths[task] as usize))))
        .collect();
    claimed.into_iter().for_each(|(task, values)| cluster.broadcast(values, owner(task, cluster)));
}

/// Collective: what every task gives, on every rank.
pub fn all<T: Pod + Default + Send>(
    cluster: &Cluster,
    count: usize,
    task: impl Fn(usize) -> Vec<T> + Sync,
) -> Result<Vec<Vec<T>>> {
    let mut done = own(cluster, count, |index| Ok(task(index)))?;
    share(cluster, &mut done, |_| true);
    Ok(done.into_iter().flatten().collect())
}
