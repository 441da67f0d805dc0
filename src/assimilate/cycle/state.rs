//! What changes as a run goes on, and its way into and out of a checkpoint.

use std::ops::Range;
use std::path::Path;

use super::released_rows::{DAMAGED, ReleasedRows};
use super::rows::Rows;
use crate::assimilate::ensemble::cell::{Cell, CellSizes};
use crate::assimilate::ensemble::schedule::Days;
use crate::assimilate::observations::skill::Skill;
use crate::error::{Error, Result};
use crate::run::{Saved, State};

pub struct RunState<'a> {
    /// This rank's.
    pub cells: Vec<Cell>,
    pub skill: Skill<'a>,
    pub rows: Rows,
}

impl RunState<'_> {
    /// The record `rows` is null, which tells this checkpoint from one that holds [`ReleasedRows`].
    pub fn checkpoint_state(&mut self) -> State<'static> {
        let mut cells = Vec::new();
        self.cells.iter_mut().flat_map(Cell::lasting).for_each(|part| cells.extend_from_slice(part));
        let state =
            State::new().split("cells", cells).replicated("probes", self.skill.saved()).record("rows", &());
        state.unless(self.rows.store.flush())
    }

    pub fn restore(&mut self, saved: &Saved, own: Range<usize>, sizes: CellSizes) -> Result<()> {
        let slots = self.cells.iter_mut().flat_map(Cell::lasting).flatten();
        slots.zip(saved.split("cells", own, sizes.lasting())?).for_each(|(slot, value)| *slot = value);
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
