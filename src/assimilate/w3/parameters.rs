//! The two published sets of parameters, and the constants that a step takes from them.

use std::f64::consts::{LN_2, LOG2_E};
use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use super::row;

/// Leaves are 80 % water: mm for each kg/m² of dry mass.
pub const LEAF_WATER: f64 = 4.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ParameterSet {
    /// The Australian defaults of AWRA-L v0.5.
    #[default]
    V05,
    /// The calibration of the 0.5° W3RA.
    Global,
}

/// Each line: the name here, the customary name, the range allowed, and the values for trees and
/// grass in the sets v05 and global.
macro_rules! parameters {
    ($($variant:ident $name:literal $range:expr, $v05:expr, $global:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Parameter { $($variant),* }

        impl Parameter {
            pub const ALL: [Self; COUNT] = [$(Self::$variant),*];
        }

        const COUNT: usize = [$($name),*].len();
        const NAMES: [&str; COUNT] = [$($name),*];
        const RANGES: [[f64; 2]; COUNT] = [$($range),*];
        const V05: [[f64; 2]; COUNT] = [$($v05),*];
        const GLOBAL: [[f64; 2]; COUNT] = [$($global),*];
    };
}

const SHARE: [f64; 2] = [0.0, 1.0];
const SOME_SHARE: [f64; 2] = [1e-3, 1.0];
const DEPTH: [f64; 2] = [0.02, 1e6];
const AMOUNT: [f64; 2] = [0.0, 1e3];
const SOME_AMOUNT: [f64; 2] = [1e-3, 1e3];
const DAYS: [f64; 2] = [1.0, 1e6];
const MELT: [f64; 2] = [0.6 * 3.75653, 3.75653];

parameters! {
    TopCapacity "S0FC" DEPTH, [30.0; 2], [9.203, 88.38];
    ShallowCapacity "SsFC" DEPTH, [200.0; 2], [3.221, 35.26];
    DeepCapacity "SdFC" DEPTH, [1000.0; 2], [458.9, 320.56];
    Drainage "FdrainFC" SHARE, [0.029; 2], [0.029; 2];
    DrainageExponent "beta" [0.0, 100.0], [4.5; 2], [1.21, 13.55];
    InitialLoss "InitLoss" AMOUNT, [5.0; 2], [25.28, 7.346];
    RunoffReference "PrefR" DEPTH, [150.0; 2], [148.1, 732.6];
    ShallowUptake "Us0" AMOUNT, [6.0; 2], [6.0; 2];
    DeepUptake "Ud0" AMOUNT, [4.0, 0.0], [4.0, 0.001];
    ShallowLimit "wslimU" SOME_SHARE, [0.3; 2], [0.3; 2];
    DeepLimit "wdlimU" SOME_SHARE, [0.3; 2], [0.3; 2];
    TopLimit "w0limE" SOME_SHARE, [0.85; 2], [0.85; 2];
    SoilEvaporation "FsoilEmax" [0.0, 2.0], [0.2, 0.5], [0.719, 0.9533];
    WaterEvaporation "FwaterE" [0.0, 2.0], [0.7; 2], [0.7; 2];
    GroundwaterLink "Fgw_conn" SHARE, [1.0; 2], [1.0; 2];
    Photosynthesis "Vc" SOME_AMOUNT, [0.35, 0.65], [0.05238, 0.06899];
    Conductance "cGsmax" SOME_AMOUNT, [0.03; 2], [0.03; 2];
    CanopyHeight "hveg" [0.01, 100.0], [10.0, 0.5], [10.0, 0.5];
    CanopyStorage "S_sls" AMOUNT, [0.1; 2], [0.03926, 0.1272];
    CanopyEvaporation "ER_frac_ref" [1e-3, 0.999], [0.2, 0.05], [0.1445, 0.04413];
    SpecificLeafArea "SLA" SOME_AMOUNT, [3.0, 10.0], [3.0, 10.0];
    ReferenceLeafArea "LAIref" [0.5, 20.0], [2.5, 1.4], [2.5, 1.4];
    LargestLeafArea "LAImax" [0.1, 15.0], [8.0; 2], [8.0; 2];
    GrowthTime "Tgrow" DAYS, [1000.0, 150.0], [1000.0, 150.0];
    SheddingTime "Tsenc" DAYS, [60.0, 10.0], [60.0, 10.0];
    GroundHeat "Gfrac_max" SHARE, [0.3; 2], [0.3; 2];
    GroundHeatScale "fvegref_G" [0.01, 1e3], [0.22; 2], [0.15; 2];
    MeltFactor "Cfmax" AMOUNT, MELT, MELT;
    TreeCover "Fhru" SHARE, [0.5; 2], [0.5; 2];
    Saturation "Sgref" DEPTH, [20.0; 2], [20.0; 2];
    GroundwaterRecession "K_gw" AMOUNT, [0.06; 2], [0.06; 2];
    StreamRecession "K_rout" AMOUNT, [0.77; 2], [0.77; 2];
}

impl Parameter {
    /// Those that the global set takes from maps, or else from the climate.
    pub const FROM_CLIMATE: [Self; 4] =
        [Self::Saturation, Self::GroundwaterRecession, Self::StreamRecession, Self::Drainage];

    pub fn name(self) -> &'static str {
        NAMES[self as usize]
    }

    pub fn range(self) -> [f64; 2] {
        RANGES[self as usize]
    }

    /// Whether trees and grass share one value, which is then the first of the two.
    pub fn belongs_to_cell(self) -> bool {
        self as usize >= Self::TreeCover as usize
    }
}

/// Long-term means in mm/d.
#[derive(Clone, Copy)]
pub struct Climate {
    pub precipitation: f64,
    pub potential_evaporation: f64,
}

impl Climate {
    /// The global set's value for one of [`Parameter::FROM_CLIMATE`].
    pub fn rule(self, parameter: Parameter) -> f64 {
        let humidity = self.precipitation.max(1e-3) / self.potential_evaporation.max(1e-3);
        match parameter {
            Parameter::Saturation => (3.222 * self.precipitation.powf(3.286)).max(3.0),
            Parameter::GroundwaterRecession => 0.0146 * humidity.powf(-0.0709),
            Parameter::StreamRecession => 0.0589 + 0.1943 * self.potential_evaporation,
            _ => (0.2909 * humidity.powf(0.5154)).min(0.3),
        }
    }
}

/// One cell's parameters, for trees and grass.
#[derive(Clone, Debug, PartialEq)]
pub struct Parameters([[f64; 2]; COUNT]);

impl Parameters {
    pub fn of(set: ParameterSet) -> Self {
        Self(if set == ParameterSet::V05 { V05 } else { GLOBAL })
    }
}

impl Index<Parameter> for Parameters {
    type Output = [f64; 2];

    fn index(&self, parameter: Parameter) -> &[f64; 2] {
        &self.0[parameter as usize]
    }
}

impl IndexMut<Parameter> for Parameters {
    fn index_mut(&mut self, parameter: Parameter) -> &mut [f64; 2] {
        &mut self.0[parameter as usize]
    }
}

/// The parameters with everything worked out that does not change from day to day.
#[derive(Clone)]
pub struct Constants {
    pub(super) given: Parameters,
    /// The areas of trees and grass as shares of the cell.
    pub area: [f64; 2],
    /// Cover is 1 − 2 to the power of this times the leaf mass. The other exponents are of 2 as well.
    pub(super) extinction: [f64; 2],
    pub(super) mass_per_extinction: [f64; 2],
    pub(super) largest_cover: [f64; 2],
    pub(super) ground_heat_decay: [f64; 2],
    /// Aerodynamic conductance for each m/s of wind.
    pub(super) roughness: [f64; 2],
    pub(super) canopy_resistance: [f64; 2],
    /// Uptake, or the evaporation ratio, for each mm in the top, shallow and deep soil.
    pub(super) supply: [[f64; 2]; 3],
    /// β over the capacity of each layer.
    pub(super) drainage_slope: [[f64; 2]; 3],
    /// Interception by a canopy that fills, apart from its share of the rain, for each kg/m² of leaves.
    pub(super) canopy_loss: [f64; 2],
    pub(super) capillary_level: [f64; 2],
    pub(super) growth_rate: [f64; 2],
    pub(super) shedding_rate: [f64; 2],
    pub(super) saturation_per_mm: f64,
    pub(super) groundwater_outflow: f64,
    pub(super) stream_outflow: f64,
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
        Self {
            area: [given[TreeCover][0], 1.0 - given[TreeCover][0]],
            extinction: each(&|p| -LOG2_E * p(SpecificLeafArea) / p(ReferenceLeafArea)),
            mass_per_extinction: each(&|p| -LN_2 * p(ReferenceLeafArea) / p(SpecificLeafArea)),
            largest_cover: each(&|p| 1.0 - (-p(LargestLeafArea) / p(ReferenceLeafArea)).exp()),
            ground_heat_decay: each(&|p| -LOG2_E / p(GroundHeatScale)),
            roughness: given[CanopyHeight].map(roughness),
            canopy_resistance: each(&|p| 1.0 / (p(Conductance) * p(Photosynthesis))),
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

    /// Half-full soil, a leaf area index of 2, and 100 mm of groundwater.
    pub fn cold_start(&self) -> [f64; row::STATES] {
        std::array::from_fn(|state| match state {
            ..row::FROZEN_SNOW => 0.5 * self.bounds(state)[1],
            row::LEAVES..row::GROUNDWATER => 2.0 / self.given[Parameter::SpecificLeafArea][state % 2],
            row::GROUNDWATER => 100.0,
            _ => 0.0,
        })
    }

    /// The range of a state, or of the saturated share.
    pub fn bounds(&self, state: usize) -> [f64; 2] {
        match state {
            ..row::FROZEN_SNOW => [0.0, self.given[CAPACITIES[state / 2]][state % 2]],
            row::LEAVES..row::GROUNDWATER => {
                [1e-6, 20.0 / self.given[Parameter::SpecificLeafArea][state % 2]]
            }
            row::SATURATED => [0.0, 1.0],
            _ => [0.0, f64::MAX],
        }
    }

    /// The mm of water over the cell that one unit of a state stands for.
    pub fn water_per_unit(&self, state: usize) -> f64 {
        match state {
            ..row::LEAVES => self.area[state % 2],
            row::LEAVES..row::GROUNDWATER => LEAF_WATER * self.area[state % 2],
            _ => 1.0,
        }
    }

    /// What each mm of top soil under trees and under grass adds to the soil's wetness.
    pub fn wetness_per_mm(&self) -> [f64; 2] {
        [0, 1].map(|unit| self.area[unit] / self.given[Parameter::TopCapacity][unit])
    }
}

pub(super) const CAPACITIES: [Parameter; 3] =
    [Parameter::TopCapacity, Parameter::ShallowCapacity, Parameter::DeepCapacity];
