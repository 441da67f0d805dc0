//! The step in single precision, which takes sixteen members at a time.
//!
//! States come in and rows go out in double precision. A state that has only been stepped is exact in both,
//! so it makes no difference where a run is cut into windows.

use super::air::AirOfDay;
use super::step::{Forcing, Work, step_in};
use super::{Constants, Day, row};
use crate::linalg::lanes::{Lanes, Pack, narrow, widen};

/// Each pack here holds the members of two.
pub struct SingleStep {
    /// Empty if all members share the cell's.
    constants: Vec<Constants<Pack>>,
    work: Vec<Work>,
    before: Vec<Pack>,
    after: Vec<Pack>,
}

impl SingleStep {
    /// `states` are the rows before the first day, and `own` the members' constants if they differ.
    #[inline(always)]
    pub fn new(states: &[Pack], own: &[Constants<Pack>]) -> Self {
        let packs = states.len() / row::STATES;
        let mut before = Vec::with_capacity(row::COUNT * packs.div_ceil(2));
        // A last pack without a partner fills both halves.
        for row in states.chunks(packs) {
            for pair in row.chunks(2) {
                before.push(narrow(&pair[0], &pair[pair.len() - 1]));
            }
        }
        before.resize(row::COUNT * packs.div_ceil(2), Pack::ZERO);
        let mut constants = Vec::with_capacity(own.len().div_ceil(2));
        for pair in own.chunks(2) {
            constants.push(pair[0].narrowed_with(&pair[pair.len() - 1]));
        }
        Self { constants, work: vec![Work::default(); packs.div_ceil(2)], after: before.clone(), before }
    }

    /// As [`step`](super::step), of whose `work` only the forcing is used. `shared` are the cell's constants.
    #[inline(always)]
    pub fn step<L: Lanes>(
        &mut self,
        shared: &Constants,
        day: &Day,
        reach: f64,
        work: &[Work],
        rows: &mut [Pack],
    ) {
        for (own, pair) in self.work.iter_mut().zip(work.chunks(2)) {
            let (first, second) = (&pair[0].forcing, &pair[pair.len() - 1].forcing);
            own.forcing = Forcing {
                precipitation: narrow(&first.precipitation, &second.precipitation),
                shortwave: narrow(&first.shortwave, &second.shortwave),
                warming: narrow(&first.warming, &second.warming),
            };
        }
        let (Self { constants, work: own, before, after }, air) = (self, AirOfDay::new::<L>(day, reach));
        if constants.is_empty() {
            step_in::<L::Single, f64>(std::slice::from_ref(shared), day, &air, own, before, after);
        } else {
            step_in::<L::Single, Pack>(constants, day, &air, own, before, after);
        }
        for (wide, row) in rows.chunks_exact_mut(work.len()).zip(after.chunks_exact(own.len())) {
            for (pack, wide) in wide.iter_mut().enumerate() {
                *wide = widen(&row[pack / 2], pack % 2);
            }
        }
        std::mem::swap(before, after);
    }
}
