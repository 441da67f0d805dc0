//! The stores that an update can change, and the quantities that a run reports.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::row;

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
    /// Those of which a simulation keeps the truth. The root zone is scored only if members differ in their models.
    pub const SIMULATED: [Self; 5] =
        [Self::Tws, Self::Wetness, Self::Groundwater, Self::ShallowSoil, Self::DeepSoil];
    pub const ALWAYS_SIMULATED: usize = 3;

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
