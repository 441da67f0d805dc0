//! The stores that an update can change, and the quantities that a run reports.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::kalman::Members;
use super::w3::{Constants, LEAF_WATER, row};
use crate::linalg::lanes::{Kernel, Lanes, Pack, dispatch};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Store {
    Snow,
    SurfaceWater,
    TopSoil,
    ShallowSoil,
    DeepSoil,
    Groundwater,
    Leaves,
}

impl Store {
    pub const ALL: [Self; 7] = [
        Self::Snow,
        Self::SurfaceWater,
        Self::TopSoil,
        Self::ShallowSoil,
        Self::DeepSoil,
        Self::Groundwater,
        Self::Leaves,
    ];

    pub fn name(self) -> &'static str {
        if self == Self::Leaves { "leaves" } else { Output::ALL[self as usize + 1].name() }
    }

    pub fn rows(self) -> Range<usize> {
        match self {
            Self::Snow => row::FROZEN_SNOW..row::LEAVES,
            Self::SurfaceWater => row::STREAMS..row::STATES,
            Self::TopSoil => row::TOP_SOIL..row::SHALLOW_SOIL,
            Self::ShallowSoil => row::SHALLOW_SOIL..row::DEEP_SOIL,
            Self::DeepSoil => row::DEEP_SOIL..row::FROZEN_SNOW,
            Self::Groundwater => row::GROUNDWATER..row::STREAMS,
            Self::Leaves => row::LEAVES..row::GROUNDWATER,
        }
    }
}

/// What the result holds with its spread.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Output {
    Tws,
    Snow,
    SurfaceWater,
    TopSoil,
    ShallowSoil,
    DeepSoil,
    Groundwater,
    Wetness,
    Streamflow,
    Evaporation,
}

pub const OUTPUTS: usize = 10;

impl Output {
    pub const ALL: [Self; OUTPUTS] = [
        Self::Tws,
        Self::Snow,
        Self::SurfaceWater,
        Self::TopSoil,
        Self::ShallowSoil,
        Self::DeepSoil,
        Self::Groundwater,
        Self::Wetness,
        Self::Streamflow,
        Self::Evaporation,
    ];
    /// Those of which a simulation keeps the truth.
    pub const SIMULATED: [Self; 3] = [Self::Tws, Self::Wetness, Self::Groundwater];

    /// The name, the units and the description.
    pub fn texts(self) -> [&'static str; 3] {
        match self {
            Self::Tws => ["tws", "mm", "total water storage"],
            Self::Snow => ["snow", "mm", "water in the snow pack"],
            Self::SurfaceWater => ["surface_water", "mm", "water in streams"],
            Self::TopSoil => ["top_soil", "mm", "water in the top soil"],
            Self::ShallowSoil => ["shallow_soil", "mm", "water in the shallow root zone"],
            Self::DeepSoil => ["deep_soil", "mm", "water in the deep root zone"],
            Self::Groundwater => ["groundwater", "mm", "groundwater"],
            Self::Wetness => ["wetness", "1", "relative wetness of the surface"],
            Self::Streamflow => ["streamflow", "mm d-1", "streamflow"],
            Self::Evaporation => ["evaporation", "mm d-1", "evaporation and transpiration"],
        }
    }

    pub fn name(self) -> &'static str {
        self.texts()[0]
    }
}

/// Fills `outputs` with a row for each of [`Output::ALL`] from one day's `rows`, and returns their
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
