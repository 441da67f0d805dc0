//! How far the open loop's members stray from each other in the storage of one footprint.

use super::members::{add_rows, combine};
use super::sums::AllMembers;
use crate::linalg::lanes::Pack;

/// Running sums over the observed epochs.
pub struct Scatter {
    /// The members' storage in the latest epoch, and then its sum over all.
    pub rows: Vec<Pack>,
    /// The count, and the sums of the members' variance and of the variance of their change from one to the next.
    pub sums: [f64; 3],
}

/// What is left of the members' differences once each has lost its own mean.
#[derive(Clone, Copy)]
pub struct Straying {
    /// In mm².
    pub variance: f64,
    /// From one epoch to the next.
    pub correlation: f64,
}

impl Scatter {
    pub const ROWS: usize = 2;
    pub const NUMBERS: usize = 3;

    pub fn new(packs: usize) -> Self {
        Self { rows: vec![Pack::ZERO; Self::ROWS * packs], sums: [0.0; Self::NUMBERS] }
    }

    pub async fn add(&mut self, members: &AllMembers, storage: &[Pack]) {
        let (latest, total) = self.rows.split_at_mut(storage.len());
        let change = combine([storage, latest], |[now, before]| now - before);
        let moments = members.moments(&[storage, &change].concat()).await;
        let (variance, of_change) = (moments[0][1].powi(2), moments[1][1].powi(2));
        let [count, variances, changes] = self.sums;
        self.sums = [count + 1.0, variances + variance, if count > 0.0 { changes + of_change } else { 0.0 }];
        latest.copy_from_slice(storage);
        add_rows(total, 1.0, storage);
    }

    pub async fn straying(&self, members: &AllMembers) -> Straying {
        let [count, variances, changes] = self.sums;
        let of_means = (members.moments(&self.rows[members.packs()..]).await[0][1] / count).powi(2);
        let variance = (variances / count - of_means).max(1e-12);
        Straying { variance, correlation: (1.0 - 0.5 * changes / (count - 1.0) / variance).clamp(0.0, 0.999) }
    }
}
