//! Storage that W3 has no store for, such as slow aquifers, lakes and floodplains. It feeds no flux.

use bytemuck::{cast_slice, cast_slice_mut};

use super::forecast::{Trajectory, UNMODELLED};
use super::noise::Key;
use crate::assimilate::w3::row;
use crate::linalg::lanes::Pack;

/// A first-order Gauss-Markov process about zero.
#[derive(Clone, Copy, Debug)]
pub struct GaussMarkov {
    /// The standard deviation in mm.
    pub sigma: f64,
    /// The correlation falls by a factor e in this time.
    pub days: f64,
}

/// The process in one footprint. All its cells get the same draws, so that they do not average out.
#[derive(Clone, Copy)]
pub struct Unmodelled {
    pub process: GaussMarkov,
    pub key: Key,
    /// The place of this rank's members in the whole ensemble.
    pub first_pack: usize,
}

impl Unmodelled {
    fn draws(&self, day: i64, packs: usize) -> Vec<Pack> {
        self.key.at(day).draws(self.first_pack..self.first_pack + packs)
    }

    /// Draws the members' values on the eve of `day`.
    pub fn start(&self, day: i64, state: &mut [Pack]) {
        let draws = self.draws(day - 1, state.len());
        for (value, draws) in state.iter_mut().zip(draws) {
            *value = Pack(draws.0.map(|draw| self.process.sigma * draw));
        }
    }

    /// Runs the process from `state` through the days of `trajectory`, and adds it to their total storage.
    pub fn run(&self, first_day: i64, state: &[Pack], trajectory: &mut Trajectory) {
        let kept = (-self.process.days.recip()).exp();
        let (step, mut values) = (self.process.sigma * (1.0 - kept * kept).sqrt(), state.to_vec());
        for day in 0..trajectory.days() {
            let draws = self.draws(first_day + day as i64, state.len());
            let totals = cast_slice_mut::<_, f64>(trajectory.row_mut(day, row::STORAGE));
            let members = cast_slice_mut::<_, f64>(&mut values).iter_mut().zip(cast_slice::<_, f64>(&draws));
            for ((value, draw), total) in members.zip(totals) {
                *value = kept * *value + step * draw;
                *total += *value;
            }
            trajectory.row_mut(day, UNMODELLED).copy_from_slice(&values);
        }
    }
}
