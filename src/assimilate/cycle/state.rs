//! What changes as a run goes on, and its way into and out of a checkpoint.

use std::path::Path;

use bytemuck::cast_slice;

use super::released_rows::{DAMAGED, ReleasedRows};
use super::rows::Rows;
use crate::assimilate::ensemble::cell::{Cell, CellSizes, Lasting, packs_from};
use crate::assimilate::ensemble::decomposition::Decomposition;
use crate::assimilate::ensemble::members::Members;
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::observations::skill::Skill;
use crate::cluster::partition;
use crate::error::{Error, Result};
use crate::linalg::lanes::WIDTH;
use crate::run::{Saved, State};

/// A rank that holds few members of many cells could not hold all that it reads.
const CELLS_PER_READ: usize = 64;

pub struct RunState<'a> {
    /// Those of which this rank holds members.
    pub cells: Vec<Cell>,
    pub skill: Skill<'a>,
    pub rows: Rows,
}

impl RunState<'_> {
    /// Collective. The record `rows` is null, which tells this checkpoint from one that holds [`ReleasedRows`].
    pub fn checkpoint_state(&mut self, decomposition: &Decomposition) -> State<'static> {
        let cells = self.whole_cells(decomposition);
        let state =
            State::new().split("cells", cells).replicated("probes", self.skill.saved()).record("rows", &());
        state.unless(self.rows.store.flush())
    }

    /// Collective: what lasts of the cells whose home is this rank, with all their members.
    fn whole_cells(&mut self, decomposition: &Decomposition) -> Vec<f64> {
        let Decomposition { cluster, members, by_members, .. } = decomposition;
        let rows_of = |cells: &mut [Cell]| {
            let mut values = Vec::new();
            for part in cells.iter_mut().flat_map(Cell::lasting).filter(|_| !members.is_spare) {
                if let Lasting::Rows(rows) = part {
                    values.extend_from_slice(cast_slice(rows));
                }
            }
            values
        };
        let homes = partition::even(self.cells.len(), cluster.size());
        let messages =
            by_members.then(|| homes.into_iter().map(|home| rows_of(&mut self.cells[home])).collect());
        let received = messages.map(|messages| cluster.exchange(messages)).unwrap_or_default();
        let row_length = |rank| Members::of_rank(members.count, rank, cluster.size()).packs() * WIDTH;
        let mut pieces =
            Vec::from_iter(received.iter().enumerate().map(|(rank, rows)| rows.chunks(row_length(rank))));
        let mut values = Vec::new();
        for part in decomposition.at_home(&mut self.cells).iter_mut().flat_map(Cell::lasting) {
            match part {
                Lasting::Numbers(numbers) => values.extend_from_slice(numbers),
                Lasting::Rows(rows) if !by_members => values.extend_from_slice(cast_slice(rows)),
                Lasting::Rows(rows) => {
                    for _ in 0..rows.len() / members.packs() {
                        values.extend(pieces.iter_mut().filter_map(Iterator::next).flatten());
                    }
                }
            }
        }
        values
    }

    /// `sizes` are those of this rank's members.
    pub fn restore(&mut self, saved: &Saved, decomposition: &Decomposition, sizes: CellSizes) -> Result<()> {
        let (members, packs) = (decomposition.members, decomposition.members.count.div_ceil(WIDTH));
        for cells in self.cells.chunks_mut(CELLS_PER_READ) {
            let numbers = cells[0].index..cells[0].index + cells.len();
            let mut values =
                saved.split("cells", numbers, CellSizes { packs, ..sizes }.lasting())?.into_iter();
            for part in cells.iter_mut().flat_map(Cell::lasting) {
                match part {
                    Lasting::Numbers(numbers) => {
                        numbers.iter_mut().zip(&mut values).for_each(|(slot, value)| *slot = value)
                    }
                    Lasting::Rows(rows) => rows.chunks_mut(members.packs()).for_each(|row| {
                        let whole = packs_from(&Vec::from_iter(values.by_ref().take(packs * WIDTH)));
                        row.copy_from_slice(&whole[members.pack_range()]);
                    }),
                }
            }
        }
        for Cell { index, differences, .. } in &mut self.cells {
            differences
                .iter_mut()
                .for_each(|differences| differences.models.rebuild(&decomposition.columns[*index]));
        }
        self.skill.restore(saved.replicated("probes")?);
        Ok(())
    }

    /// For rank 0: makes sure, before more work is done, that the rows of the `finished` segments are whole.
    pub fn restore_rows(&self, saved: &Saved, folder: &Path, finished: &[Days]) -> Result<()> {
        if let Some(released) = saved.record::<Option<ReleasedRows>>("rows")? {
            return released.migrate(folder, finished, &self.rows);
        }
        let mut periods = finished.iter().flat_map(|days| self.rows.ending_in(days));
        periods
            .try_for_each(|period| self.rows.store.read(period, |_| ()))
            .map_err(|_| Error::in_file(folder, DAMAGED))
    }
}
