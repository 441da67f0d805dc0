//! A few large tasks, which the ranks take in turn. Each is done whole by one rank, so what it gives does not
//! depend on how many there are.

use bytemuck::Pod;

use crate::cluster::Cluster;
use crate::error::Result;
use crate::linalg::memory;

pub fn owner(task: usize, cluster: &Cluster) -> usize {
    task % cluster.size()
}

/// Collective: does this rank's tasks, and leaves `None` for the others'.
pub fn own<T>(
    cluster: &Cluster,
    count: usize,
    mut task: impl FnMut(usize) -> Result<T>,
) -> Result<Vec<Option<T>>> {
    let if_own = |index: usize| {
        let is_own = owner(index, cluster) == cluster.rank();
        is_own.then(|| cluster.stop_request().check().and_then(|()| task(index))).transpose()
    };
    cluster.agree((0..count).map(if_own).collect())
}

/// Collective: gives every rank what the owner of a task has.
pub fn share<T: Pod + Default>(cluster: &Cluster, task: usize, own: Option<Vec<T>>) -> Vec<T> {
    let mut length = [own.as_ref().map_or(0, Vec::len)];
    cluster.broadcast(&mut length, owner(task, cluster));
    let mut values = own.unwrap_or_else(|| memory::zeros(length[0]));
    cluster.broadcast(&mut values, owner(task, cluster));
    values
}

/// Collective: what every task gives, on every rank.
pub fn all<T: Pod + Default>(
    cluster: &Cluster,
    count: usize,
    mut task: impl FnMut(usize) -> Vec<T>,
) -> Result<Vec<Vec<T>>> {
    let done = own(cluster, count, |index| Ok(task(index)))?;
    Ok(done.into_iter().enumerate().map(|(index, own)| share(cluster, index, own)).collect())
}
