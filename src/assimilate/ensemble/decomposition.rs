//! Which rank works on which cells and members.
//!
//! A rank holds either all members of some cells, or some members of all cells. Either way each cell has one home
//! rank, which reads its inputs and keeps its rows of the result.

use std::ops::Range;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use rayon::prelude::*;

use super::cell::{Cell, Differences};
use super::forecast::{Column, Forecast, ROWS, Trajectory, WeatherErrors};
use super::members::Members;
use super::models::Models;
use super::schedule::Days;
use super::sums::{self, AllMembers, Mailbox};
use crate::assimilate::config::Split;
use crate::cluster::Cluster;
use crate::linalg::lanes::{Pack, WIDTH};

/// The forecasts, on all ranks together, of the cells that share their messages. They should stay in the cache.
pub const BATCH_BYTES: usize = 8 << 20;
const LARGEST_BATCH: usize = 32;

/// Whether ranks share out members. Sharing out cells needs no sums between ranks, so `auto` does that unless it
/// would keep fewer ranks busy.
pub fn splits_members(split: Split, cells: usize, members: usize, ranks: usize) -> bool {
    let busy = ranks.min(Members::new(members).all_blocks());
    ranks > 1 && (split == Split::Members || (split == Split::Auto && cells < busy))
}

pub struct Decomposition<'a> {
    pub cluster: &'a Cluster,
    /// Of the whole domain.
    pub columns: &'a [Column],
    /// This rank's.
    pub members: Members,
    pub by_members: bool,
    errors: Option<WeatherErrors>,
    /// For each thread, the memory of forecasts that are done with.
    spare: Vec<Mutex<Vec<Trajectory>>>,
}

impl<'a> Decomposition<'a> {
    pub fn new(
        cluster: &'a Cluster,
        columns: &'a [Column],
        count: usize,
        split: Split,
        errors: Option<WeatherErrors>,
    ) -> Self {
        let by_members = splits_members(split, columns.len(), count, cluster.size());
        let members = if by_members {
            Members::of_rank(count, cluster.rank(), cluster.size())
        } else {
            Members::new(count)
        };
        let spare = (0..rayon::current_num_threads()).map(|_| Mutex::default()).collect();
        Self { cluster, columns, members, by_members, errors, spare }
    }

    /// The cells whose home is this rank.
    pub fn home(&self) -> Range<usize> {
        self.cluster.share(self.columns.len())
    }

    /// The cells of which this rank holds members.
    pub fn held(&self) -> Range<usize> {
        if self.by_members { 0..self.columns.len() } else { self.home() }
    }

    /// Those of the held `cells` whose home is this rank.
    pub fn at_home<'c>(&self, cells: &'c mut [Cell]) -> &'c mut [Cell] {
        if self.by_members { &mut cells[self.home()] } else { cells }
    }

    /// Collective: the values of all cells, from those of the held ones.
    pub fn of_all_cells(&self, held: Vec<f64>) -> Vec<f64> {
        if self.by_members { held } else { self.cluster.all_gather(&held) }
    }

    fn spare(&self) -> MutexGuard<'_, Vec<Trajectory>> {
        let thread = rayon::current_thread_index().unwrap_or(0) % self.spare.len();
        self.spare[thread].lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// This rank's members of a cell over `days`. Its weather starts on `first_day`, and its states stay as they are.
    pub fn forecast(&self, cell: &Cell, first_day: i64, days: &Days) -> Trajectory {
        let mut trajectory = self.spare().pop().unwrap_or_default();
        let forecast = Forecast {
            column: &self.columns[cell.index],
            errors: self.errors,
            first_day: days.start,
            weather: &cell.weather[(days.start - first_day) as usize..(days.end - first_day) as usize],
            first_pack: self.members.pack_range().start,
            states: &cell.states,
        };
        forecast.run_with(cell.models().map(Models::for_forecast), &mut trajectory);
        if let Some(Differences { unmodelled: Some(process), unmodelled_state, .. }) = &cell.differences {
            process.run(days.start, unmodelled_state, &mut trajectory);
        }
        trajectory
    }

    pub fn recycle(&self, trajectory: Trajectory) {
        let mut spare = self.spare();
        if spare.len() < LARGEST_BATCH {
            spare.push(trajectory);
        }
    }

    /// Collective: does `work` on each of the held cells, for which it may hold a forecast of so many `days`.
    pub fn each_cell<'c, F>(
        &self,
        cells: &'c mut [Cell],
        days: usize,
        work: impl Fn(&'c mut Cell, AllMembers) -> F + Sync,
    ) -> Vec<F::Output>
    where
        F: Future + Send,
        F::Output: Send,
    {
        let (own, is_serial) = (self.members, cells.len() == 1 || rayon::current_num_threads() == 1);
        if !self.by_members {
            let alone = |cell| sums::at_once(work(cell, AllMembers { own, mailbox: None }));
            return if is_serial {
                cells.iter_mut().map(alone).collect()
            } else {
                cells.par_iter_mut().map(alone).collect()
            };
        }
        let bytes = days.max(1) * ROWS * own.count.div_ceil(WIDTH) * size_of::<Pack>();
        let mut outputs = Vec::with_capacity(cells.len());
        for batch in cells.chunks_mut((BATCH_BYTES / bytes).clamp(1, LARGEST_BATCH)) {
            let mailboxes: Vec<Arc<Mailbox>> = batch.iter().map(|_| Arc::default()).collect();
            let start = |(cell, mailbox): (&'c mut Cell, &Arc<Mailbox>)| {
                (Box::pin(work(cell, AllMembers { own, mailbox: Some(mailbox.clone()) })), None)
            };
            let mut tasks = Vec::from_iter(batch.iter_mut().zip(&mailboxes).map(start));
            loop {
                if is_serial {
                    tasks.iter_mut().for_each(go_on);
                } else {
                    tasks.par_iter_mut().for_each(go_on);
                }
                if !sums::answer(self.cluster, &own, &mailboxes) {
                    break;
                }
            }
            outputs.extend(tasks.into_iter().filter_map(|(_, output)| output));
        }
        outputs
    }
}

/// Takes the work on a cell to its next sum, or to its end.
fn go_on<F: Future>((work, output): &mut (Pin<Box<F>>, Option<F::Output>)) {
    if output.is_none()
        && let Poll::Ready(value) = work.as_mut().poll(&mut Context::from_waker(Waker::noop()))
    {
        *output = Some(value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assimilate::ensemble::cell::CellSizes;
    use crate::assimilate::w3::{Constants, ParameterSet, Parameters};

    #[test]
    fn moments_have_their_textbook_values_and_the_same_bits_on_any_ranks() {
        let value = |cell: usize, member: usize| 1e6 + ((member * member + 31 * cell) % 101) as f64 / 7.0;
        let constants = Constants::new(Parameters::of(ParameterSet::V05));
        let columns = vec![Column { constants, place: (0.0, 0.0), rain: None, fit: None }; 3];
        for count in [3, 100, 213] {
            let on_rank = |cluster: &Cluster| {
                let decomposition = Decomposition::new(cluster, &columns, count, Split::Members, None);
                let sizes = CellSizes { packs: decomposition.members.packs(), ..CellSizes::default() };
                let mut cells =
                    Vec::from_iter((0..3).map(|cell| Cell::new(cell, cell, &columns[cell], None, sizes)));
                decomposition.each_cell(&mut cells, 1, |cell, all| async move {
                    let pack = |pack: usize| {
                        Pack(std::array::from_fn(|lane| value(cell.index, pack * WIDTH + lane)))
                    };
                    let row = Vec::from_iter(all.pack_range().map(pack));
                    // Cells need not await the same sums as each other.
                    let least = if cell.index == 1 { all.minima(&row).await } else { Vec::new() };
                    (all.moments(&row).await[0], least)
                })
            };
            let alone = Cluster::with_ranks(1, on_rank).remove(0);
            let mean = (0..count).map(|member| value(1, member)).sum::<f64>() / count as f64;
            let squares: f64 = (0..count).map(|member| (value(1, member) - mean).powi(2)).sum();
            let ([found, sigma], least) = &alone[1];
            assert!(
                (found - mean).abs() < 1e-8 && (sigma - (squares / (count - 1) as f64).sqrt()).abs() < 1e-8
            );
            assert_eq!(least[0], (0..count).map(|member| value(1, member)).fold(f64::MAX, f64::min));
            for ranks in [2, 3, 5] {
                assert!(
                    Cluster::with_ranks(ranks, on_rank).iter().all(|found| *found == alone),
                    "{count} on {ranks}"
                );
            }
        }
    }
}
