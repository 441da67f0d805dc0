//! The parameters that are fitted, as a unit cube for the search.

use crate::assimilate::config::Calibration;
use crate::assimilate::w3::{ADJUSTABLE, Adjustable, Parameter, Parameters, Transform};
use crate::error::{Error, Result};

/// One side of the cube. A position on it is linear in the parameter, or in its logarithm.
#[derive(Clone, Copy)]
pub struct Axis {
    pub adjustable: &'static Adjustable,
    pub bounds: [f64; 2],
}

impl Axis {
    /// `given` are the parameters that maps or single values have set.
    pub fn all(settings: &Calibration, given: &[Parameter]) -> Result<Vec<Self>> {
        let is_fitted = |adjustable: &&Adjustable| match &settings.parameters {
            Some(names) => names.iter().any(|name| adjustable.is_named(name)),
            None => !given.contains(&adjustable.parameter),
        };
        let axis = |adjustable: &'static Adjustable| {
            let own = settings.bounds.iter().find(|(name, _)| adjustable.is_named(name));
            Self { adjustable, bounds: own.map_or(adjustable.bounds, |(_, &bounds)| bounds) }
        };
        let axes = Vec::from_iter(ADJUSTABLE.iter().filter(is_fitted).map(axis));
        if axes.is_empty() {
            return Err(Error::at_key("calibration.parameters", "must name some, since none is left to fit"));
        }
        match settings.bounds.keys().find(|name| !axes.iter().any(|axis| axis.adjustable.is_named(name))) {
            Some(name) => Err(Error::at_key(
                &format!("calibration.bounds.{name}"),
                "is of a parameter that is not fitted; name it in calibration.parameters",
            )),
            None => Ok(axes),
        }
    }

    pub fn value(self, position: f64) -> f64 {
        let [least, most] = self.bounds;
        let value = match self.adjustable.transform {
            Transform::Log => least * (most / least).powf(position),
            Transform::Logit => least + (most - least) * position,
        };
        value.clamp(least, most)
    }

    /// The inverse of [`Self::value`]. A value beyond a bound is put on it.
    pub fn position(self, value: f64) -> f64 {
        let [least, most] = self.bounds;
        let value = value.clamp(least, most);
        match self.adjustable.transform {
            Transform::Log => (value / least).ln() / (most / least).ln(),
            Transform::Logit => (value - least) / (most - least),
        }
    }
}

pub fn values(axes: &[Axis], position: &[f64]) -> Vec<f64> {
    axes.iter().zip(position).map(|(axis, &along)| axis.value(along)).collect()
}

/// A cell's `own` parameters with those of a candidate.
pub fn applied(axes: &[Axis], position: &[f64], own: &Parameters) -> Parameters {
    let mut parameters = own.clone();
    for (axis, &along) in axes.iter().zip(position) {
        axis.adjustable.set(&mut parameters, axis.value(along));
    }
    parameters
}
