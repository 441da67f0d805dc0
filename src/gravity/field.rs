//! Stokes coefficients of one epoch, and the constants that they refer to.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::processing::Processing;
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::earth::harmonics::CosSin::Cos;
use crate::earth::harmonics::{count, index};
use crate::earth::love;
use crate::earth::time::Span;

pub const C20: usize = index(2, 0, Cos);
pub const C21: usize = index(2, 1, Cos);
pub const C30: usize = index(3, 0, Cos);

/// The permanent tide's own C20, A₀H₀ of the IERS Conventions 2010.
const PERMANENT_TIDE_C20: f64 = 4.4228e-8 * -0.31460;
/// The Love number with which tide-free fields leave out the Earth's response to that tide.
const TIDE_FREE_K20: f64 = 0.30190;

/// Fully normalised coefficients for the reference GM and radius and the zero-tide system.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    /// Lower degrees carry no information.
    pub min_degree: usize,
    pub max_degree: usize,
    /// C00, C10, C11, S11, C20, C21, S21, ..., always from degree 0.
    pub coefficients: Vec<f64>,
    /// In the same order; zero where none is known.
    pub sigmas: Vec<f64>,
    /// `None` for static fields and for rates.
    pub span: Option<Span>,
    /// What has been done to it. The fields of a series mostly share one record.
    #[serde(skip)]
    pub processing: Arc<Processing>,
}

impl Field {
    pub fn zeros(min_degree: usize, max_degree: usize, span: Option<Span>) -> Self {
        let zeros = vec![0.0; count(max_degree)];
        Self {
            min_degree,
            max_degree,
            coefficients: zeros.clone(),
            sigmas: zeros,
            span,
            processing: Arc::default(),
        }
    }

    /// Cuts the field at `max_degree`, or fills it up with zeros.
    pub fn resize(&mut self, max_degree: usize) {
        self.max_degree = max_degree;
        self.coefficients.resize(count(max_degree), 0.0);
        self.sigmas.resize(count(max_degree), 0.0);
    }

    /// Zeroes the degrees below `min_degree` and marks them as absent.
    pub fn drop_below(&mut self, min_degree: usize) {
        let dropped = min_degree.pow(2).min(self.coefficients.len());
        self.coefficients[..dropped].fill(0.0);
        self.sigmas[..dropped].fill(0.0);
        self.min_degree = self.min_degree.max(min_degree);
    }

    /// Whether this is the Earth's whole field, flattening included, and not an anomaly or a rate.
    pub fn is_whole(&self) -> bool {
        self.coefficients.get(C20).is_some_and(|&c20| is_whole_c20(c20))
    }

    /// The coefficients of the layer of water, in cm, that would cause this field on an elastic Earth.
    pub fn water_cm(&self) -> impl Iterator<Item = f64> {
        let per_cm = |i: usize| love::stokes_per_cm(i.isqrt());
        self.coefficients.iter().enumerate().map(move |(i, value)| value / per_cm(i))
    }

    /// Adds `factor` times `other`, in the degrees that both have.
    pub fn add_scaled(&mut self, factor: f64, other: &Field) {
        let first = self.min_degree.max(other.min_degree).pow(2);
        for (value, addend) in self.coefficients.iter_mut().zip(&other.coefficients).skip(first) {
            *value += factor * addend;
        }
    }
}

/// The record of a whole series.
pub fn processing_of<'a>(fields: impl IntoIterator<Item = &'a Field>) -> Processing {
    Processing::merged(fields.into_iter().map(|field| &*field.processing))
}

pub fn is_whole_c20(c20: f64) -> bool {
    c20.abs() > 1e-4
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TideSystem {
    ZeroTide,
    TideFree,
    MeanTide,
}

impl TideSystem {
    /// As ICGEM files spell it.
    pub fn name(self) -> &'static str {
        match self {
            Self::ZeroTide => "zero_tide",
            Self::TideFree => "tide_free",
            Self::MeanTide => "mean_tide",
        }
    }

    /// What to add to C20 in this system to get the zero-tide value.
    pub fn shift_to_zero_tide(self) -> f64 {
        match self {
            Self::ZeroTide => 0.0,
            Self::TideFree => TIDE_FREE_K20 * PERMANENT_TIDE_C20,
            Self::MeanTide => -PERMANENT_TIDE_C20,
        }
    }

    /// The system that a whole field's C20 points to. The systems lie at least 4.2e-9 apart, and
    /// the Earth's own C20 has stayed within 1e-9 of one value since it was first measured from orbit.
    pub fn shown_by(c20: f64) -> Option<Self> {
        const ZERO_TIDE_C20: f64 = -4.841_695e-4;
        let fits = |system: &Self| (c20 + system.shift_to_zero_tide() - ZERO_TIDE_C20).abs() < 1.5e-9;
        [Self::ZeroTide, Self::TideFree, Self::MeanTide].into_iter().find(fits)
    }
}

/// What a file's coefficients refer to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conventions {
    /// In m³/s².
    pub gm: f64,
    pub radius_m: f64,
    pub tide_system: TideSystem,
}

impl Conventions {
    pub const REFERENCE: Self =
        Self { gm: REFERENCE_GM, radius_m: REFERENCE_RADIUS_M, tide_system: TideSystem::ZeroTide };

    /// The factor that takes a coefficient of this degree to the reference GM and radius.
    pub fn scale(&self, degree: usize) -> f64 {
        self.gm / REFERENCE_GM * (self.radius_m / REFERENCE_RADIUS_M).powi(degree as i32)
    }

    /// Takes `field` from these conventions to the reference ones. An anomaly has no permanent tide.
    pub fn convert(&self, field: &mut Field) {
        for degree in 0..=field.max_degree {
            let scale = self.scale(degree);
            for i in degree * degree..count(degree) {
                field.coefficients[i] *= scale;
                field.sigmas[i] *= scale;
            }
        }
        if field.is_whole() {
            field.coefficients[C20] += self.tide_system.shift_to_zero_tide();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::CosSin::Sin;

    #[test]
    fn conversion_keeps_the_potential() {
        let stated = Conventions { gm: 3.986e14, radius_m: 6_371_000.0, ..Conventions::REFERENCE };
        let mut field = Field::zeros(2, 30, None);
        field.coefficients[index(30, 7, Sin)] = 2e-9;
        stated.convert(&mut field);
        let potential = |gm: f64, radius: f64, value: f64| gm / 6.8e6 * (radius / 6.8e6).powi(30) * value;
        let converted = potential(REFERENCE_GM, REFERENCE_RADIUS_M, field.coefficients[index(30, 7, Sin)]);
        assert!((converted / potential(stated.gm, stated.radius_m, 2e-9) - 1.0).abs() < 1e-13);
    }

    #[test]
    fn only_whole_fields_have_a_permanent_tide() {
        let tide_free = Conventions { tide_system: TideSystem::TideFree, ..Conventions::REFERENCE };
        for (c20, shift) in [(-4.841_653e-4, -4.2007e-9), (3e-10, 0.0)] {
            let mut field = Field::zeros(2, 2, None);
            field.coefficients[C20] = c20;
            tide_free.convert(&mut field);
            assert!((field.coefficients[C20] - c20 - shift).abs() < 1e-13);
        }
    }
}
