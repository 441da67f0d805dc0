//! The difference of gravity between two satellites, along the line from one to the other (Ghobadi-Far et
//! al. 2018): `e · (∇V(x₂) − ∇V(x₁))`, with `e = (x₂ − x₁) / |x₂ − x₁|`.

use nalgebra::Vector3;

use super::solid_harmonics::SolidHarmonics;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GravityDifference {
    /// GPS seconds since 2002-01-01 00:00.
    pub seconds: f64,
    /// Earth-fixed, in m. Their order makes no difference to the value.
    pub positions: [Vector3<f64>; 2],
    /// In m/s².
    pub value: f64,
}

impl GravityDifference {
    pub fn midpoint(&self) -> Vector3<f64> {
        0.5 * (self.positions[0] + self.positions[1])
    }

    /// Writes the derivative of the value by each coefficient, from degree 0.
    pub fn fill_partials(&self, harmonics: &mut SolidHarmonics, partials: &mut [f64]) {
        let [first, second] = &self.positions;
        let direction = (second - first).normalize();
        partials.fill(0.0);
        harmonics.set_position(second);
        harmonics.add_along(&direction, partials);
        harmonics.set_position(first);
        harmonics.add_along(&-direction, partials);
    }
}
