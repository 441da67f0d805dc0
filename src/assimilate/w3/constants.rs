//! The constants that a step takes from the parameters, for all members alike or for each its own.

use std::array::from_fn;
use std::f64::consts::{LN_2, LOG2_E};

use super::parameters::{Parameter, Parameters};
use super::row;
use crate::linalg::lanes::{Lanes, Pack, WIDTH};

/// Leaves are 80 % water: mm for each kg/m² of dry mass.
pub const LEAF_WATER: f64 = 4.0;

pub(super) const CAPACITIES: [Parameter; 3] =
    [Parameter::TopCapacity, Parameter::ShallowCapacity, Parameter::DeepCapacity];

/// One number for all lanes, or a pack with one for each.
pub trait LaneValue: Copy {
    fn from_lanes(value: impl Fn(usize) -> f64) -> Self;
    fn lane(&self, lane: usize) -> f64;
    fn lanes<L: Lanes>(&self) -> L;
    /// The constants of a pack of members, out of one for all packs or one for each.
    fn of_pack(constants: &[Constants<Self>], pack: usize) -> &Constants<Self>;
}

impl LaneValue for f64 {
    fn from_lanes(value: impl Fn(usize) -> f64) -> Self {
        value(0)
    }

    fn lane(&self, _: usize) -> f64 {
        *self
    }

    #[inline(always)]
    fn lanes<L: Lanes>(&self) -> L {
        L::splat(*self)
    }

    #[inline(always)]
    fn of_pack(constants: &[Constants], _: usize) -> &Constants {
        &constants[0]
    }
}

impl LaneValue for Pack {
    fn from_lanes(value: impl Fn(usize) -> f64) -> Self {
        Self(from_fn(value))
    }

    fn lane(&self, lane: usize) -> f64 {
        self.0[lane]
    }

    #[inline(always)]
    fn lanes<L: Lanes>(&self) -> L {
        L::load(self)
    }

    #[inline(always)]
    fn of_pack(constants: &[Constants<Self>], pack: usize) -> &Constants<Self> {
        &constants[pack]
    }
}

/// The parameters with everything worked out that does not change from day to day. With `T` = `f64` all
/// members share them, and with `T` = [`Pack`] each of eight members has its own.
#[derive(Clone)]
pub struct Constants<T = f64> {
    pub(super) given: Parameters<T>,
    /// The areas of trees and grass as shares of the cell.
    pub area: [T; 2],
    /// Cover is 1 − 2 to the power of this times the leaf mass. The other exponents are of 2 as well.
    pub(super) extinction: [T; 2],
    pub(super) mass_per_extinction: [T; 2],
    pub(super) largest_cover: [T; 2],
    pub(super) ground_heat_decay: [T; 2],
    /// Aerodynamic conductance for each m/s of wind.
    pub(super) roughness: [T; 2],
    /// The canopy's resistance over the air's, for each m/s of wind.
    pub(super) canopy_resistance: [T; 2],
    /// Uptake, or the evaporation ratio, for each mm in the top, shallow and deep soil.
    pub(super) supply: [[T; 2]; 3],
    /// β over the capacity of each layer.
    pub(super) drainage_slope: [[T; 2]; 3],
    /// Interception by a canopy that fills, apart from its share of the rain, for each kg/m² of leaves.
    pub(super) canopy_loss: [T; 2],
    pub(super) capillary_level: [T; 2],
    pub(super) growth_rate: [T; 2],
    pub(super) shedding_rate: [T; 2],
    pub(super) saturation_per_mm: T,
    pub(super) groundwater_outflow: T,
    pub(super) stream_outflow: T,
}

impl Constants {
    pub fn new(given: Parameters) -> Self {
        use Parameter::*;
        type Lookup<'a> = &'a dyn Fn(Parameter) -> f64;
        let each =
            |formula: &dyn Fn(Lookup) -> f64| [0, 1].map(|unit| formula(&|parameter| given[parameter][unit]));
        let roughness = |height: f64| {
            let profile = (813.0 / height - 5.45).ln();
            0.305 / (profile * (profile + 2.3))
        };
        let filling = |ratio: f64| -(1.0 - ratio).ln() * (1.0 - ratio) / ratio;
        let roughness = given[CanopyHeight].map(roughness);
        let resistance = each(&|p| 1.0 / (p(Conductance) * p(Photosynthesis)));
        Self {
            area: [given[TreeCover][0], 1.0 - given[TreeCover][0]],
            extinction: each(&|p| -LOG2_E * p(SpecificLeafArea) / p(ReferenceLeafArea)),
            mass_per_extinction: each(&|p| -LN_2 * p(ReferenceLeafArea) / p(SpecificLeafArea)),
            largest_cover: each(&|p| 1.0 - (-p(LargestLeafArea) / p(ReferenceLeafArea)).exp()),
            ground_heat_decay: each(&|p| -LOG2_E / p(GroundHeatScale)),
            roughness,
            canopy_resistance: [0, 1].map(|unit| roughness[unit] * resistance[unit]),
            supply: [
                each(&|p| p(SoilEvaporation) / (p(TopCapacity) * p(TopLimit))),
                each(&|p| p(ShallowUptake) / (p(ShallowCapacity) * p(ShallowLimit))),
                each(&|p| p(DeepUptake) / (p(DeepCapacity) * p(DeepLimit))),
            ],
            drainage_slope: CAPACITIES.map(|capacity| each(&|p| LOG2_E * p(DrainageExponent) / p(capacity))),
            canopy_loss: each(&|p| filling(p(CanopyEvaporation)) * p(CanopyStorage) * p(SpecificLeafArea)),
            capillary_level: each(&|p| p(DeepLimit) * p(DeepCapacity)),
            growth_rate: given[GrowthTime].map(f64::recip),
            shedding_rate: given[SheddingTime].map(f64::recip),
            saturation_per_mm: given[Saturation][0].recip(),
            groundwater_outflow: 1.0 - (-given[GroundwaterRecession][0]).exp(),
            stream_outflow: 1.0 - (-given[StreamRecession][0]).exp(),
            given,
        }
    }
}

impl Constants<Pack> {
    /// One for each pack, from the parameters of each member.
    pub fn of_members(packs: usize, parameters: impl Fn(usize) -> Parameters) -> Vec<Self> {
        let members = |pack: usize| from_fn(|lane| Constants::new(parameters(pack * WIDTH + lane)));
        (0..packs).map(|pack| Self::side_by_side(&members(pack))).collect()
    }

    fn side_by_side(members: &[Constants; WIDTH]) -> Self {
        let one = |field: &dyn Fn(&Constants) -> f64| Pack(members.each_ref().map(field));
        let both = |field: &dyn Fn(&Constants) -> [f64; 2]| [0, 1].map(|unit| one(&|c| field(c)[unit]));
        Self {
            given: Parameters(Parameter::ALL.map(|parameter| both(&|c| c.given[parameter]))),
            area: both(&|c| c.area),
            extinction: both(&|c| c.extinction),
            mass_per_extinction: both(&|c| c.mass_per_extinction),
            largest_cover: both(&|c| c.largest_cover),
            ground_heat_decay: both(&|c| c.ground_heat_decay),
            roughness: both(&|c| c.roughness),
            canopy_resistance: both(&|c| c.canopy_resistance),
            supply: from_fn(|layer| both(&|c| c.supply[layer])),
            drainage_slope: from_fn(|layer| both(&|c| c.drainage_slope[layer])),
            canopy_loss: both(&|c| c.canopy_loss),
            capillary_level: both(&|c| c.capillary_level),
            growth_rate: both(&|c| c.growth_rate),
            shedding_rate: both(&|c| c.shedding_rate),
            saturation_per_mm: one(&|c| c.saturation_per_mm),
            groundwater_outflow: one(&|c| c.groundwater_outflow),
            stream_outflow: one(&|c| c.stream_outflow),
        }
    }
}

impl<T: LaneValue> Constants<T> {
    pub fn parameters(&self) -> &Parameters<T> {
        &self.given
    }

    /// Half-full soil, a leaf area index of 2, and 100 mm of groundwater.
    pub fn cold_start(&self) -> [T; row::STATES] {
        let start = |state: usize, lane: usize| match state {
            ..row::FROZEN_SNOW => 0.5 * self.given[CAPACITIES[state / 2]][state % 2].lane(lane),
            row::LEAVES..row::GROUNDWATER => {
                2.0 / self.given[Parameter::SpecificLeafArea][state % 2].lane(lane)
            }
            row::GROUNDWATER => 100.0,
            _ => 0.0,
        };
        from_fn(|state| T::from_lanes(|lane| start(state, lane)))
    }

    /// The range of a state, or of the saturated share.
    pub fn bounds(&self, state: usize) -> [T; 2] {
        let all = |value: f64| T::from_lanes(|_| value);
        match state {
            ..row::FROZEN_SNOW => [all(0.0), self.given[CAPACITIES[state / 2]][state % 2]],
            row::LEAVES..row::GROUNDWATER => {
                let area_per_mass = &self.given[Parameter::SpecificLeafArea][state % 2];
                [all(1e-6), T::from_lanes(|lane| 20.0 / area_per_mass.lane(lane))]
            }
            row::SATURATED => [all(0.0), all(1.0)],
            _ => [all(0.0), all(f64::MAX)],
        }
    }

    /// The mm of water over the cell that one unit of a state stands for.
    pub fn water_per_unit(&self, state: usize) -> T {
        T::from_lanes(|lane| match state {
            ..row::LEAVES => self.area[state % 2].lane(lane),
            row::LEAVES..row::GROUNDWATER => LEAF_WATER * self.area[state % 2].lane(lane),
            _ => 1.0,
        })
    }

    /// What each mm of top soil under trees and under grass adds to the soil's wetness.
    pub fn wetness_per_mm(&self) -> [T; 2] {
        let capacity = &self.given[Parameter::TopCapacity];
        [0, 1].map(|unit| T::from_lanes(|lane| self.area[unit].lane(lane) / capacity[unit].lane(lane)))
    }
}
