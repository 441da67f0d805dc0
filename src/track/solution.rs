//! What became of the days. Their normal equations are in the store.

use std::collections::BTreeMap;

pub struct Solution {
    /// Why each day that failed was left out, by its place among the problem's days.
    pub failures: BTreeMap<usize, String>,
}
