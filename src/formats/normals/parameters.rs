//! The unknowns that a file of normal equations may have.

use crate::earth::harmonics::CosSin::Sin;
use crate::earth::harmonics::Harmonic;
use crate::gravity::system::Parameter;

/// At this degree one packed matrix takes 4 GiB.
pub(super) const MAX_DEGREE: usize = 180;
/// This allows for the coefficients to that degree and some thousands of other parameters.
pub(super) const MAX_PARAMETERS: usize = 40_000;
/// Degrees 0 and 1 of the load are not seen from orbit, so a file's are treated like any degree that is cut.
pub(super) const MIN_DEGREE: usize = 2;

/// The Stokes coefficients among `parameters`, each with its index.
pub(super) fn coefficients(parameters: &[Parameter]) -> impl Iterator<Item = (usize, Harmonic)> {
    parameters.iter().enumerate().filter_map(|(index, parameter)| match parameter {
        Parameter::Coefficient(harmonic) => Some((index, *harmonic)),
        Parameter::Other(_) => None,
    })
}

/// The parameter for a degree and order that a file names, or what is wrong with them.
pub(super) fn coefficient(harmonic: Harmonic) -> Result<Parameter, String> {
    match harmonic {
        Harmonic { degree, order, .. } if order > degree => {
            Err(format!("the order of {harmonic} exceeds its degree"))
        }
        Harmonic { degree, .. } if degree > MAX_DEGREE => {
            Err(format!("{harmonic} is above the limit of degree {MAX_DEGREE}"))
        }
        // Some producers list these, though they multiply sin 0.
        Harmonic { order: 0, cos_sin: Sin, .. } => Ok(Parameter::Other(harmonic.to_string())),
        _ => Ok(Parameter::Coefficient(harmonic)),
    }
}
