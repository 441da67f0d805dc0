//! Which rank makes and keeps each factor. The epochs that need one are often consecutive, so it cannot be their owner.

use std::cmp::Reverse;

use crate::cluster::partition;

/// Reading a factor from memory takes as long as solving for this many more epochs.
const READ_COST: usize = 10;

/// For each rank, the epochs of each of its factors. `groups` are the epochs that can use one factor.
///
/// No rank makes more factors than it must. If there are ranks to spare, large groups are divided and factored again.
pub fn assign(groups: &[Vec<usize>], ranks: usize, owner: impl Fn(usize) -> usize) -> Vec<Vec<Vec<usize>>> {
    let count = |most: usize| groups.iter().map(|group| group.len().div_ceil(most)).sum::<usize>();
    let largest = groups.iter().map(Vec::len).max().unwrap_or(1);
    let most_epochs = (1..largest).find(|&most| count(most) <= ranks).unwrap_or(largest);
    let divided = |group: &Vec<usize>| {
        let parts = partition::even(group.len(), group.len().div_ceil(most_epochs));
        Vec::from_iter(parts.into_iter().map(|part| group[part].to_vec()))
    };
    let mut jobs: Vec<Vec<usize>> = groups.iter().flat_map(divided).collect();
    jobs.sort_by_key(|epochs| Reverse(epochs.len()));

    let (most_jobs, mut by_rank) = (jobs.len().div_ceil(ranks), vec![Vec::new(); ranks]);
    let give_to_least_busy = |by_rank: &mut [Vec<Vec<usize>>], epochs: Vec<usize>| {
        let load = |jobs: &[Vec<usize>]| jobs.iter().map(|job| READ_COST + job.len()).sum::<usize>();
        if let Some(jobs) = by_rank.iter_mut().min_by_key(|jobs| (jobs.len() >= most_jobs, load(jobs))) {
            jobs.push(epochs);
        }
    };
    // A lone epoch stays with its owner if that has room, since its matrix would otherwise have to be sent.
    let mut displaced = Vec::new();
    for epochs in jobs {
        match epochs[..] {
            [epoch] if by_rank[owner(epoch)].len() < most_jobs => by_rank[owner(epoch)].push(epochs),
            [_] => displaced.push(epochs),
            _ => give_to_least_busy(&mut by_rank, epochs),
        }
    }
    displaced.into_iter().for_each(|epochs| give_to_least_busy(&mut by_rank, epochs));
    by_rank
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn consecutive_epochs_are_spread_and_spare_ranks_divide_large_groups() {
        let lone = [0, 1, 2, 3, 25].map(|epoch| vec![epoch]);
        assert_eq!(assign(&lone, 3, |epoch| epoch / 10), [&[[0], [1]][..], &[[2], [3]], &[[25]]]);
        let groups = [vec![0, 1, 2, 4, 5, 6], vec![3, 7]];
        assert_eq!(assign(&groups, 2, |_| 0), groups.clone().map(|group| vec![group]));
        assert_eq!(assign(&groups, 4, |_| 0), [[[0, 1]], [[2, 4]], [[5, 6]], [[3, 7]]]);
        assert!(assign(&[], 2, |_| 0).iter().all(Vec::is_empty));
    }
}
