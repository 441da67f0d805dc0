//! The quantities that a run reports, derived from the members' states.

use super::forecast::UNMODELLED;
use super::members::Members;
use super::models::MemberConstants;
use super::noise::Key;
use super::schedule::Days;
use super::slow_noise::SlowNoise;
use crate::assimilate::w3::{FlowError, LEAF_WATER, OUTPUTS, row};
use crate::linalg::lanes::{Kernel, Lanes, Pack, dispatch};

/// What each member's trees and grass count for.
pub struct UnitWeights {
    areas: [Vec<Pack>; 2],
    wetness_per_mm: [Vec<Pack>; 2],
}

impl UnitWeights {
    pub fn new(constants: MemberConstants) -> Self {
        Self { areas: constants.areas(), wetness_per_mm: constants.wetness_per_mm() }
    }
}

/// Fills `outputs` with a row for each of `Output::ALL` from one day's `rows`.
pub fn derive(weights: &UnitWeights, rows: &[Pack], outputs: &mut [Pack]) {
    dispatch(Derive { weights, packs: outputs.len() / OUTPUTS, rows, outputs });
}

/// The error that a calibration left in the flow, as far as the members' own spread does not hold it.
pub struct FlowNoise {
    error: FlowError,
    noise: SlowNoise,
}

impl FlowNoise {
    /// Neighbouring members get opposite draws, which leaves the mean and the water balance as they are. Every
    /// cell gets the same ones, because the error is that of their sum.
    pub fn new(error: FlowError, key: Key, members: &Members, days: &Days) -> Self {
        let mut noise = SlowNoise::with_persistence(error.persistence);
        noise.cover(days, |knot| {
            let mut draws = key.at(knot).draws(members.pack_range());
            for (pair, draws) in bytemuck::cast_slice_mut::<_, [f64; 2]>(&mut draws).iter_mut().enumerate() {
                *draws = if members.first() + 2 * pair + 1 < members.count {
                    [draws[0], -draws[0]]
                } else {
                    [0.0; 2]
                };
            }
            draws
        });
        Self { error, noise }
    }

    /// Raises the spread of a day's `flows`, which have these moments, to the size of the error.
    pub fn add(&self, day: i64, [mean, spread]: [f64; 2], flows: &mut [Pack]) {
        self.noise.on(day).add_to(flows, (self.error.sigma(mean).powi(2) - spread * spread).max(0.0).sqrt());
    }
}

struct Derive<'a> {
    weights: &'a UnitWeights,
    packs: usize,
    rows: &'a [Pack],
    outputs: &'a mut [Pack],
}

impl Derive<'_> {
    #[inline(always)]
    fn get<L: Lanes>(&self, row: usize, pack: usize) -> L {
        L::load(&self.rows[row * self.packs + pack])
    }

    #[inline(always)]
    fn both_units<L: Lanes>(&self, row: usize, pack: usize, weights: &[Vec<Pack>; 2]) -> L {
        let grass = self.get::<L>(row + 1, pack) * L::load(&weights[1][pack]);
        self.get::<L>(row, pack).mul_add(L::load(&weights[0][pack]), grass)
    }
}

impl Kernel for Derive<'_> {
    type Output = ();

    #[inline(always)]
    fn run<L: Lanes>(self) {
        let (packs, area, per_mm) = (self.packs, &self.weights.areas, &self.weights.wetness_per_mm);
        for pack in 0..packs {
            let snow = self.both_units::<L>(row::FROZEN_SNOW, pack, area)
                + self.both_units::<L>(row::LIQUID_SNOW, pack, area);
            let top = self.both_units::<L>(row::TOP_SOIL, pack, area);
            let shallow = self.both_units::<L>(row::SHALLOW_SOIL, pack, area);
            let deep = self.both_units::<L>(row::DEEP_SOIL, pack, area);
            let (streams, groundwater) =
                (self.get::<L>(row::STREAMS, pack), self.get::<L>(row::GROUNDWATER, pack));
            let leaves = self.both_units::<L>(row::LEAVES, pack, area) * LEAF_WATER;
            let tws = (snow + streams)
                + (top + shallow)
                + (deep + groundwater)
                + leaves
                + self.get::<L>(UNMODELLED, pack);
            // Equation 5 of the paper.
            let soil = self.both_units::<L>(row::TOP_SOIL, pack, per_mm);
            let wetness = (L::splat(1.0) - soil).mul_add(self.get(row::SATURATED, pack), soil).at_most(1.0);
            let (flow, evaporation) = (self.get(row::STREAMFLOW, pack), self.get(row::EVAPORATION, pack));
            let values = [tws, snow, streams, top, shallow, deep, groundwater, wetness, flow, evaporation];
            for output in 0..OUTPUTS {
                self.outputs[output * packs + pack] = values[output].pack();
            }
        }
    }
}
