//! Each member's weighted mean over cells, day by day. The spread of a mean follows from these, and not from the
//! cells' own spreads.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::assimilate::ensemble::members::Members;
use crate::assimilate::ensemble::schedule::{Days, LONGEST_WINDOW};
use crate::assimilate::w3::Output;
use crate::cluster::Cluster;
use crate::linalg::dense::add_scaled;
use crate::linalg::lanes::Pack;

/// Adding this and taking it away rounds a term to a multiple of 2⁻³⁰. Sums of such terms are exact up to 8e6, so
/// they do not depend on the order in which threads and ranks add them.
const ROUNDER: f64 = 1.5 * (1 << 22) as f64;

/// One cell's part in one sum.
#[derive(Clone, Copy)]
struct Term {
    sum: usize,
    output: Output,
    weight: f64,
    rounder: f64,
}

pub struct MemberSums {
    members: Members,
    count: usize,
    /// For each cell of the domain.
    terms: Vec<Vec<Term>>,
    /// For each thread, by day of the segment, sum and member.
    partial: Vec<Mutex<Vec<f64>>>,
}

impl MemberSums {
    /// Each of `sums` is of one output over some of the domain's `cells`, which have weights.
    pub fn new(members: Members, cells: usize, sums: &[(Output, &[(usize, f64)])]) -> Self {
        let mut terms = vec![Vec::new(); cells];
        for (sum, &(output, weights)) in sums.iter().enumerate() {
            let rounder = if weights.len() > 1 { ROUNDER } else { 0.0 };
            weights
                .iter()
                .for_each(|&(cell, weight)| terms[cell].push(Term { sum, output, weight, rounder }));
        }
        let partial = (0..rayon::current_num_threads()).map(|_| Mutex::default()).collect();
        Self { members, count: sums.len(), terms, partial }
    }

    fn width(&self) -> usize {
        self.count * self.members.count
    }

    fn place_of(&self, day: i64) -> usize {
        day.rem_euclid(LONGEST_WINDOW as i64) as usize * self.width()
    }

    fn of_thread(&self, thread: usize) -> MutexGuard<'_, Vec<f64>> {
        self.partial[thread % self.partial.len()].lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `outputs` has a row of this rank's members for each of [`Output::ALL`].
    pub fn add(&self, cell: usize, day: i64, outputs: &[Pack]) {
        if self.terms[cell].is_empty() || self.members.is_spare {
            return;
        }
        let (mut partial, packs) =
            (self.of_thread(rayon::current_thread_index().unwrap_or(0)), self.members.packs());
        partial.resize(LONGEST_WINDOW * self.width(), 0.0);
        for &Term { sum, output, weight, rounder } in &self.terms[cell] {
            let values = self.members.of(&outputs[output as usize * packs..][..packs]);
            let first = self.place_of(day) + sum * self.members.count + self.members.first();
            for (total, value) in partial[first..].iter_mut().zip(values) {
                *total += (weight * value + rounder) - rounder;
            }
        }
    }

    /// Collective: the sums of a segment by day, sum and member. They then start again from zero.
    pub fn take(&self, days: &Days, cluster: &Cluster) -> Vec<f64> {
        let mut totals = vec![0.0; days.clone().count() * self.width()];
        if totals.is_empty() {
            return totals;
        }
        for thread in 0..self.partial.len() {
            let partial = std::mem::take(&mut *self.of_thread(thread));
            for (day, total) in
                days.clone().zip(totals.chunks_mut(self.width())).filter(|_| !partial.is_empty())
            {
                add_scaled(total, 1.0, &partial[self.place_of(day)..][..self.width()]);
            }
        }
        cluster.sum(&mut totals);
        totals
    }
}
