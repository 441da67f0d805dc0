//! The quantities that a run reports, derived from the members' states.

use super::members::Members;
use crate::assimilate::w3::{Constants, LEAF_WATER, OUTPUTS, row};
use crate::linalg::lanes::{Kernel, Lanes, Pack, dispatch};

/// Fills `outputs` with a row for each of `Output::ALL` from one day's `rows`, and returns their
/// means and spreads.
pub fn derive(
    constants: &Constants,
    members: &Members,
    rows: &[Pack],
    outputs: &mut [Pack],
) -> [[f64; 2]; OUTPUTS] {
    dispatch(Derive { constants, members, rows, outputs })
}

struct Derive<'a> {
    constants: &'a Constants,
    members: &'a Members,
    rows: &'a [Pack],
    outputs: &'a mut [Pack],
}

impl Derive<'_> {
    #[inline(always)]
    fn get<L: Lanes>(&self, row: usize, pack: usize) -> L {
        L::load(&self.rows[row * self.members.packs() + pack])
    }

    #[inline(always)]
    fn both_units<L: Lanes>(&self, row: usize, pack: usize, weights: [f64; 2]) -> L {
        self.get::<L>(row, pack).mul_add(L::splat(weights[0]), self.get::<L>(row + 1, pack) * weights[1])
    }
}

impl Kernel for Derive<'_> {
    type Output = [[f64; 2]; OUTPUTS];

    #[inline(always)]
    fn run<L: Lanes>(self) -> Self::Output {
        let (packs, area, per_mm) =
            (self.members.packs(), self.constants.area, self.constants.wetness_per_mm());
        for pack in 0..packs {
            let snow = self.both_units::<L>(row::FROZEN_SNOW, pack, area)
                + self.both_units::<L>(row::LIQUID_SNOW, pack, area);
            let top = self.both_units::<L>(row::TOP_SOIL, pack, area);
            let shallow = self.both_units::<L>(row::SHALLOW_SOIL, pack, area);
            let deep = self.both_units::<L>(row::DEEP_SOIL, pack, area);
            let (streams, groundwater) =
                (self.get::<L>(row::STREAMS, pack), self.get::<L>(row::GROUNDWATER, pack));
            let leaves = self.both_units::<L>(row::LEAVES, pack, area) * LEAF_WATER;
            let tws = (snow + streams) + (top + shallow) + (deep + groundwater) + leaves;
            // Equation 5 of the paper.
            let soil = self.both_units::<L>(row::TOP_SOIL, pack, per_mm);
            let wetness = (L::splat(1.0) - soil).mul_add(self.get(row::SATURATED, pack), soil).at_most(1.0);
            let (flow, evaporation) = (self.get(row::STREAMFLOW, pack), self.get(row::EVAPORATION, pack));
            let values = [tws, snow, streams, top, shallow, deep, groundwater, wetness, flow, evaporation];
            for output in 0..OUTPUTS {
                self.outputs[output * packs + pack] = values[output].pack();
            }
        }
        let mut moments = [[0.0; 2]; OUTPUTS];
        for output in 0..OUTPUTS {
            moments[output] = self.members.moments_with::<L>(&self.outputs[output * packs..][..packs]);
        }
        moments
    }
}
