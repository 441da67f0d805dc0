//! The two published sets of parameters.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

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
/// °C at which snow starts to melt and half of the precipitation is snow, on a ramp 1 °C wide.
const THRESHOLD: [f64; 2] = [-1.41934; 2];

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
    SnowThreshold "TT" [-10.0, 10.0], THRESHOLD, THRESHOLD;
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
pub struct Parameters<T = f64>(pub(super) [[T; 2]; COUNT]);

impl Parameters {
    pub fn of(set: ParameterSet) -> Self {
        Self(if set == ParameterSet::V05 { V05 } else { GLOBAL })
    }
}

impl<T> Index<Parameter> for Parameters<T> {
    type Output = [T; 2];

    fn index(&self, parameter: Parameter) -> &[T; 2] {
        &self.0[parameter as usize]
    }
}

impl IndexMut<Parameter> for Parameters {
    fn index_mut(&mut self, parameter: Parameter) -> &mut [f64; 2] {
        &mut self.0[parameter as usize]
    }
}
