//! Lists that each rank has for its own cells, for a rank that needs those of all cells.

use crate::cluster::Cluster;

/// Collective: every rank's `lists`, in rank order. Each item travels as a few numbers.
pub fn all_gather<T, const WIDTH: usize>(
    cluster: &Cluster,
    lists: &[Vec<T>],
    numbers: impl Fn(&T) -> [f64; WIDTH],
    item: impl Fn([f64; WIDTH]) -> T,
) -> Vec<Vec<T>> {
    let lengths = cluster.all_gather(&Vec::from_iter(lists.iter().map(|list| list.len() as f64)));
    let values = cluster.all_gather(&Vec::from_iter(lists.iter().flatten().flat_map(numbers)));
    let mut items = values.as_chunks().0.iter().copied().map(item);
    lengths.iter().map(|&length| items.by_ref().take(length as usize).collect()).collect()
}
