//! Divides consecutive items among ranks. With more ranks than items, the last ranks get none.

use std::ops::Range;

/// Blocks whose lengths differ by at most one.
pub fn even(count: usize, parts: usize) -> Vec<Range<usize>> {
    let start = |part: usize| part * (count / parts) + part.min(count % parts);
    (0..parts).map(|part| start(part)..start(part + 1)).collect()
}

/// Blocks that make the largest sum of costs in any block as small as possible.
pub fn by_cost(costs: &[f64], parts: usize) -> Vec<Range<usize>> {
    let total: f64 = costs.iter().sum();
    if total <= 0.0 || costs.iter().all(|&cost| cost == costs[0]) {
        return even(costs.len(), parts);
    }
    let (mut too_low, mut enough) = (0.0, 2.0 * total);
    for _ in 0..60 {
        let limit = 0.5 * (too_low + enough);
        if fill(costs, parts, limit)[parts - 1].end == costs.len() {
            enough = limit;
        } else {
            too_low = limit;
        }
    }
    fill(costs, parts, enough)
}

/// Fills each block up to `limit`, but leaves an item for every later block.
fn fill(costs: &[f64], parts: usize, limit: f64) -> Vec<Range<usize>> {
    let mut end = 0;
    let next_block = |part: usize| {
        let start = end;
        let last = costs.len().saturating_sub(parts - 1 - part).max(start + 1).min(costs.len());
        let mut cost = 0.0;
        while end < last && cost + costs[end] <= limit {
            cost += costs[end];
            end += 1;
        }
        start..end
    };
    (0..parts).map(next_block).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn idle_ranks_come_last() {
        assert_eq!(even(7, 3), [0..3, 3..5, 5..7]);
        assert_eq!(even(2, 4), [0..1, 1..2, 2..2, 2..2]);
        assert_eq!(by_cost(&[1.0, 5.0], 4), [0..1, 1..2, 2..2, 2..2]);
        assert_eq!(by_cost(&[], 2), [0..0, 0..0]);
    }

    #[test]
    fn the_costliest_block_matches_an_exhaustive_search() {
        for seed in 0..50 {
            let costs: Vec<f64> =
                (0..11).map(|item| ((item * item * 7 + seed * (item + 3)) % 23) as f64).collect();
            let worst = |blocks: &[Range<usize>]| {
                blocks.iter().map(|block| costs[block.clone()].iter().sum()).fold(0.0, f64::max)
            };
            let cuts = (0..=11).flat_map(|first| (first..=11).map(move |second| (first, second)));
            let best = cuts.map(|(a, b)| worst(&[0..a, a..b, b..11])).fold(f64::INFINITY, f64::min);
            let blocks = by_cost(&costs, 3);
            assert_eq!(blocks.iter().cloned().flatten().collect::<Vec<_>>(), (0..11).collect::<Vec<_>>());
            assert_eq!(worst(&blocks), best);
        }
    }
}
