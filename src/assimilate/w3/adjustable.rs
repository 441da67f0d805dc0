//! The parameters that may be fitted or perturbed, and the values between which they are physically sensible.

use std::ops::Range;

use super::constants::LaneValue;
use super::parameters::Parameter::{self, *};
use super::parameters::Parameters;
use Transform::{Log, Logit};

/// How a parameter is put on a scale where a normal error suits it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Transform {
    /// For one that is known to within a factor.
    Log,
    /// For one that is known to within a difference: the log of the odds of its place between the bounds.
    Logit,
}

#[derive(Debug, PartialEq)]
pub struct Adjustable {
    /// As in `model.values`.
    pub name: &'static str,
    pub parameter: Parameter,
    /// Trees are 0 and grass is 1.
    response_units: Range<usize>,
    pub bounds: [f64; 2],
    pub transform: Transform,
}

const BOTH: Range<usize> = 0..2;
const TREES: Range<usize> = 0..1;
const GRASS: Range<usize> = 1..2;
/// The logit of a value on a bound is taken this far inside, as a share of the range.
const MARGIN: f64 = 1e-3;

const fn entry(
    name: &'static str,
    parameter: Parameter,
    response_units: Range<usize>,
    bounds: [f64; 2],
    transform: Transform,
) -> Adjustable {
    Adjustable { name, parameter, response_units, bounds, transform }
}

pub static ADJUSTABLE: [Adjustable; 21] = [
    entry("S0FC", TopCapacity, BOTH, [5.0, 150.0], Log),
    entry("SsFC", ShallowCapacity, BOTH, [10.0, 1000.0], Log),
    entry("SdFC", DeepCapacity, BOTH, [30.0, 3000.0], Log),
    entry("FdrainFC", Drainage, BOTH, [0.002, 0.8], Log),
    entry("beta", DrainageExponent, BOTH, [0.7, 20.0], Log),
    entry("InitLoss", InitialLoss, BOTH, [0.0, 60.0], Logit),
    entry("PrefR", RunoffReference, BOTH, [20.0, 5000.0], Log),
    entry("Us0", ShallowUptake, BOTH, [0.5, 10.0], Log),
    entry("Ud0_1", DeepUptake, TREES, [0.1, 10.0], Log),
    entry("FsoilEmax", SoilEvaporation, BOTH, [0.02, 1.0], Logit),
    entry("Fgw_conn", GroundwaterLink, BOTH, [1e-4, 1.0], Log),
    entry("Vc", Photosynthesis, BOTH, [0.03, 1.5], Log),
    entry("S_sls", CanopyStorage, BOTH, [0.02, 0.8], Log),
    // No energy limits interception in W3, so a higher ratio would let a fit evaporate a storm in a day.
    entry("ER_frac_ref_1", CanopyEvaporation, TREES, [0.02, 0.25], Logit),
    entry("Cfmax_1", MeltFactor, TREES, [0.5, 8.0], Log),
    entry("Cfmax_2", MeltFactor, GRASS, [1.0, 10.0], Log),
    entry("TT", SnowThreshold, BOTH, [-4.0, 4.0], Logit),
    entry("Fhru", TreeCover, BOTH, [0.0, 1.0], Logit),
    entry("Sgref", Saturation, BOTH, [3.0, 10_000.0], Log),
    entry("K_gw", GroundwaterRecession, BOTH, [0.001, 0.5], Log),
    entry("K_rout", StreamRecession, BOTH, [0.03, 5.0], Log),
];

impl Adjustable {
    pub fn named(name: &str) -> Option<&'static Self> {
        ADJUSTABLE.iter().find(|known| known.is_named(name))
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// What the model allows, but above 0 for a parameter whose logarithm is taken.
    pub fn widest_bounds(&self) -> [f64; 2] {
        let [least, most] = self.parameter.range();
        [if self.transform == Log { least.max(1e-6) } else { least }, most]
    }

    /// The mean of trees and grass, if it stands for both.
    pub fn get<T: LaneValue>(&self, parameters: &Parameters<T>) -> T {
        let values = &parameters[self.parameter][self.response_units.clone()];
        T::from_lanes(|lane| values.iter().map(|value| value.lane(lane)).sum::<f64>() / values.len() as f64)
    }

    pub fn set(&self, parameters: &mut Parameters, value: f64) {
        parameters[self.parameter][self.response_units.clone()].fill(value);
    }

    /// Moves trees and grass, each from its own value, by a step on the transformed scale. A value that
    /// lies beyond a bound may move towards the bounds, but no further away.
    pub fn shift(&self, parameters: &mut Parameters, by: f64) {
        let [least, most] = self.bounds;
        for value in &mut parameters[self.parameter][self.response_units.clone()] {
            let start = self.unbounded(*value);
            let moved = match self.transform {
                Log => *value * by.exp(),
                Logit => *value + (self.bounded(start + by) - self.bounded(start)),
            };
            *value = moved.clamp(least.min(*value), most.max(*value));
        }
    }

    /// The transform of a value, which is first brought within the bounds.
    pub fn unbounded(&self, value: f64) -> f64 {
        let [least, most] = self.bounds;
        match self.transform {
            Log => value.clamp(least, most).ln(),
            Logit => {
                let share = ((value - least) / (most - least)).clamp(MARGIN, 1.0 - MARGIN);
                (share / (1.0 - share)).ln()
            }
        }
    }

    /// The inverse of [`Self::unbounded`].
    pub fn bounded(&self, transformed: f64) -> f64 {
        let [least, most] = self.bounds;
        match self.transform {
            Log => transformed.exp().clamp(least, most),
            Logit => least + (most - least) / (1.0 + (-transformed).exp()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assimilate::w3::ParameterSet;

    #[test]
    fn transforms_are_undone_and_shifts_keep_to_what_the_model_allows() {
        for adjustable in &ADJUSTABLE {
            let ([least, most], name) = (adjustable.bounds, adjustable.name);
            assert!(
                name.starts_with(adjustable.parameter.name()) && Adjustable::named(name) == Some(adjustable)
            );
            let value = 0.7 * least + 0.3 * most;
            assert!((adjustable.bounded(adjustable.unbounded(value)) / value - 1.0).abs() < 1e-12, "{name}");
            for published in [ParameterSet::V05, ParameterSet::Global].map(Parameters::of) {
                let shifted = [-50.0, 0.0, 50.0].map(|by| {
                    let mut parameters = published.clone();
                    adjustable.shift(&mut parameters, by);
                    parameters
                });
                assert_eq!(shifted[1], published, "{name}");
                let ([low, _, high], allowed) =
                    (shifted.each_ref().map(|set| adjustable.get(set)), adjustable.parameter.range());
                assert!(allowed[0] <= low && low < high && high <= allowed[1], "{name}");
            }
        }
    }
}
