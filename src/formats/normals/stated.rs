//! The GM, radius and tide system of normal equations, for which no format has a field.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::parameters::coefficients;
use crate::earth::harmonics::CosSin::Cos;
use crate::earth::harmonics::Harmonic;
use crate::error::Result;
use crate::formats::assumption::assumed;
use crate::formats::field_file::assume_tide_system;
use crate::formats::text::{Line, quoted};
use crate::gravity::field::{Conventions, TideSystem, is_whole_c20};
use crate::gravity::system::{Parameter, System};

const FLATTENING: Parameter = Parameter::Coefficient(Harmonic { degree: 2, order: 0, cos_sin: Cos });

/// The constants that a file's comments or the user's settings state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StatedConstants {
    /// The Earth's gravitational constant in m³/s².
    pub gm: Option<f64>,
    pub radius_m: Option<f64>,
    pub tide_system: Option<TideSystem>,
}

impl StatedConstants {
    pub(super) const OURS: Self = Self {
        gm: Some(Conventions::REFERENCE.gm),
        radius_m: Some(Conventions::REFERENCE.radius_m),
        tide_system: Some(Conventions::REFERENCE.tide_system),
    };

    /// Takes note of an ICGEM keyword and its value, which some producers put among their comments.
    pub(super) fn read_keyword(&mut self, line: Line) -> Result<()> {
        let text = line.text.to_ascii_lowercase();
        match text.split_ascii_whitespace().collect::<Vec<_>>()[..] {
            ["earth_gravity_constant" | "gravity_constant", value] => {
                self.gm = Some(line.float(value, "GM")?)
            }
            ["radius", value] => self.radius_m = Some(line.float(value, "the radius")?),
            ["tide_system", value] => {
                let systems = [TideSystem::ZeroTide, TideSystem::TideFree, TideSystem::MeanTide];
                self.tide_system =
                    systems.into_iter().find(|system| system.name() == value.replace('-', "_"));
            }
            ["norm", value] if value.starts_with("un") => {
                return Err(
                    line.error(format!("the coefficients must be fully normalised, not {}", quoted(value)))
                );
            }
            _ => {}
        }
        Ok(())
    }

    /// Fills the gaps from `fallback`, then with our own constants and the tide system that `c20` betrays.
    pub(super) fn resolve(
        self,
        fallback: Self,
        c20: Option<f64>,
        path: &Path,
    ) -> Result<Conventions, String> {
        let earthlike = |name: &str, stated: Option<f64>, usual: f64| match stated {
            Some(value) if !(0.99..1.01).contains(&(value / usual)) => {
                Err(format!("the {name} {value:e} is not the Earth's in SI units ({usual:e})"))
            }
            _ => Ok(stated.unwrap_or(usual)),
        };
        let mut conventions = Conventions::REFERENCE;
        conventions.gm = earthlike("GM", self.gm.or(fallback.gm), conventions.gm)?;
        conventions.radius_m =
            earthlike("radius", self.radius_m.or(fallback.radius_m), conventions.radius_m)?;
        let shown = c20.and_then(|c20| TideSystem::shown_by(c20 * conventions.scale(2)));
        conventions.tide_system =
            self.tide_system.or(fallback.tide_system).or(shown).unwrap_or(TideSystem::ZeroTide);
        if self.gm.or(fallback.gm).is_none() {
            assumed(path, format_args!("its GM is {:e} m³/s²", conventions.gm));
        }
        if self.radius_m.or(fallback.radius_m).is_none() {
            assumed(path, format_args!("its reference radius is {} m", conventions.radius_m));
        }
        if self.tide_system.or(fallback.tide_system).is_none() && c20.is_some_and(is_whole_c20) {
            assume_tide_system(path, shown);
        }
        Ok(conventions)
    }
}

/// The index of C20 among `parameters`.
pub(super) fn flattening(parameters: &[Parameter]) -> Option<usize> {
    parameters.iter().position(|parameter| *parameter == FLATTENING)
}

/// Takes the unknowns from `conventions` to the reference ones. Anomalies have no permanent tide.
pub(super) fn convert(system: &mut System, conventions: Conventions) {
    let mut factors = vec![1.0; system.parameters.len()];
    coefficients(&system.parameters)
        .for_each(|(index, harmonic)| factors[index] = conventions.scale(harmonic.degree));
    system.rescale(&factors);
    if let Some(index) = flattening(&system.parameters) {
        let roughly = system.apriori[index] + system.right_side[index] / system.matrix.get(index, index);
        if is_whole_c20(system.apriori[index]) || is_whole_c20(roughly) {
            system.apriori[index] += conventions.tide_system.shift_to_zero_tide();
        }
    }
}
