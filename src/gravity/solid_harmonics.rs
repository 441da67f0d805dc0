//! The gradient of every solid harmonic at one position, and the derivatives of a field as new fields.
//!
//! With lengths in Earth radii, a solid harmonic is E_nm = r^-(n+1) P_nm(sin φ) e^(imλ). Its Cartesian derivatives
//! are solid harmonics of the next degree (Cunningham 1970), so nothing is divided by cos φ and the poles are
//! ordinary points:
//!
//! ```text
//! ∂x E_nm = down E_(n+1)(m−1) − up E_(n+1)(m+1)
//! ∂y E_nm = i (down E_(n+1)(m−1) + up E_(n+1)(m+1))
//! ∂z E_nm = −level E_(n+1)m
//! ```

use nalgebra::Vector3;

use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::{Legendre, count, index, legendre_count, legendre_index};
use crate::linalg::simd::instruction_set;

/// GM / R², in m/s².
pub const SURFACE_GRAVITY: f64 = REFERENCE_GM / (REFERENCE_RADIUS_M * REFERENCE_RADIUS_M);

/// The degree of a field that has these coefficients, from degree 0.
pub fn degree_of(coefficients: &[f64]) -> usize {
    coefficients.len().isqrt().saturating_sub(1)
}

/// The factors `[up, down, level]` for fully normalised harmonics. Order 0 has no `down`, and a doubled `up`.
fn derivative_factors(degree: usize, order: usize) -> [f64; 3] {
    let (n, m) = (degree as f64, order as f64);
    let ratio = (2.0 * n + 1.0) / (2.0 * n + 3.0);
    let (up, down) = [(0.5, 0.0), (0.25, 0.5), (0.25, 0.25)][order.min(2)];
    [up * (n + m + 1.0) * (n + m + 2.0), down * (n - m + 1.0) * (n - m + 2.0), (n + m + 1.0) * (n - m + 1.0)]
        .map(|square| (ratio * square).sqrt())
}

/// The derivatives of a field along x, y and z, per Earth radius. Each is a field of one degree more.
pub fn differentiate(coefficients: &[f64]) -> [Vec<f64>; 3] {
    let max_degree = degree_of(coefficients);
    let mut derivatives = [(); 3].map(|()| vec![0.0; count(max_degree + 1)]);
    let [x, y, z] = &mut derivatives;
    for degree in 0..=max_degree {
        let add = |field: &mut [f64], order: usize, factor: f64, cos: f64, sin: f64| {
            field[index(degree + 1, order, Cos)] += factor * cos;
            if order > 0 {
                field[index(degree + 1, order, Sin)] += factor * sin;
            }
        };
        for order in 0..=degree {
            let [up, down, level] = derivative_factors(degree, order);
            let cos = coefficients[index(degree, order, Cos)];
            let sin = if order > 0 { coefficients[index(degree, order, Sin)] } else { 0.0 };
            add(x, order + 1, -up, cos, sin);
            add(y, order + 1, up, sin, -cos);
            add(z, order, -level, cos, sin);
            if order > 0 {
                add(x, order - 1, down, cos, sin);
                add(y, order - 1, down, sin, -cos);
            }
        }
    }
    derivatives
}

/// The acceleration that each coefficient causes at one Earth-fixed position, in m/s² for a coefficient of 1.
#[derive(Clone)]
pub struct SolidHarmonics {
    max_degree: usize,
    /// These go one degree higher than the gradients.
    legendre: Legendre,
    functions: Vec<f64>,
    /// `up`, `down` and `level`, each by [`legendre_index`].
    factors: [Vec<f64>; 3],
    /// cos mλ and sin mλ.
    waves: [Vec<f64>; 2],
    /// The real and imaginary parts of one degree's harmonics.
    row: [Vec<f64>; 2],
    gradients: [Vec<f64>; 3],
}

impl SolidHarmonics {
    pub fn new(max_degree: usize) -> Self {
        let all: Vec<_> = (0..=max_degree)
            .flat_map(|degree| (0..=degree).map(move |order| derivative_factors(degree, order)))
            .collect();
        let by_order = [(); 2].map(|()| vec![0.0; max_degree + 2]);
        Self {
            max_degree,
            legendre: Legendre::new(max_degree + 1),
            functions: vec![0.0; legendre_count(max_degree + 1)],
            factors: [0, 1, 2].map(|which| all.iter().map(|factors| factors[which]).collect()),
            waves: by_order.clone(),
            row: by_order,
            gradients: [(); 3].map(|()| vec![0.0; count(max_degree)]),
        }
    }

    pub fn set_position(&mut self, position: &Vector3<f64>) {
        let (radius, from_axis) = (position.norm(), position.xy().norm());
        self.legendre.fill(position.z / radius, from_axis / radius, &mut self.functions);
        // On the axis every longitude gives the same harmonics.
        let (cos, sin) =
            if from_axis > 0.0 { (position.x / from_axis, position.y / from_axis) } else { (1.0, 0.0) };
        let mut wave = (1.0, 0.0);
        for order in 0..self.max_degree + 2 {
            (self.waves[0][order], self.waves[1][order]) = wave;
            wave = (wave.0 * cos - wave.1 * sin, wave.1 * cos + wave.0 * sin);
        }
        let ratio = REFERENCE_RADIUS_M / radius;
        instruction_set().dispatch(
            #[inline(always)]
            || {
                let mut scale = SURFACE_GRAVITY * ratio;
                for degree in 0..=self.max_degree {
                    scale *= ratio;
                    self.fill_degree(degree, scale);
                }
            },
        );
    }

    /// `scale` is GM / R² times (R / r)^(n+2).
    #[inline(always)]
    fn fill_degree(&mut self, degree: usize, scale: f64) {
        let orders = degree + 2;
        let functions = &self.functions[legendre_index(degree + 1, 0)..][..orders];
        for (row, waves) in self.row.iter_mut().zip(&self.waves) {
            for ((value, function), wave) in row.iter_mut().zip(functions).zip(waves) {
                *value = scale * function * wave;
            }
        }
        let (real, imaginary) = (&self.row[0][..orders], &self.row[1][..orders]);
        let (zonal, first) = (legendre_index(degree, 0), degree * degree);
        let ([up, down, level], [x, y, z]) = (&self.factors, &mut self.gradients);
        (x[first], y[first], z[first]) =
            (-up[zonal] * real[1], -up[zonal] * imaginary[1], -level[zonal] * real[0]);
        let (up, down) = (&up[zonal + 1..][..degree], &down[zonal + 1..][..degree]);
        fill_tesseral(&mut x[first + 1..], up, down, real, imaginary, |[above, below]| {
            [below[0] - above[0], below[1] - above[1]]
        });
        fill_tesseral(&mut y[first + 1..], up, down, real, imaginary, |[above, below]| {
            [-below[1] - above[1], below[0] + above[0]]
        });
        let own = level[zonal + 1..][..degree].iter().zip(&real[1..]).zip(&imaginary[1..]);
        for (pair, ((level, real), imaginary)) in z[first + 1..].as_chunks_mut().0.iter_mut().zip(own) {
            *pair = [-level * real, -level * imaginary];
        }
    }

    /// Adds `direction · gradient` of each coefficient, from degree 0, to `row`.
    pub fn add_along(&self, direction: &Vector3<f64>, row: &mut [f64]) {
        let [x, y, z] = &self.gradients;
        assert_eq!(row.len(), x.len());
        let [along_x, along_y, along_z] = [direction.x, direction.y, direction.z];
        instruction_set().dispatch(
            #[inline(always)]
            || {
                for (((value, x), y), z) in row.iter_mut().zip(x).zip(y).zip(z) {
                    *value += along_x * x + along_y * y + along_z * z;
                }
            },
        );
    }
}

/// Writes the pairs for C and S of orders 1 and up. `combine` is given `up E_(m+1)` and `down E_(m−1)`.
#[inline(always)]
fn fill_tesseral(
    target: &mut [f64],
    up: &[f64],
    down: &[f64],
    real: &[f64],
    imaginary: &[f64],
    combine: impl Fn([[f64; 2]; 2]) -> [f64; 2],
) {
    let orders = up.len();
    let (pairs, down) = (&mut target.as_chunks_mut::<2>().0[..orders], &down[..orders]);
    let (above, below) =
        ((&real[2..][..orders], &imaginary[2..][..orders]), (&real[..orders], &imaginary[..orders]));
    for m in 0..orders {
        pairs[m] =
            combine([[up[m] * above.0[m], up[m] * above.1[m]], [down[m] * below.0[m], down[m] * below.1[m]]]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::Harmonic;

    /// GM / r (R / r)^n P_nm(sin φ) times cos mλ or sin mλ.
    fn potential(harmonic: Harmonic, position: Vector3<f64>) -> f64 {
        let Harmonic { degree, order, cos_sin } = harmonic;
        let radius = position.norm();
        let mut functions = vec![0.0; legendre_count(degree)];
        Legendre::new(degree).fill(position.z / radius, position.xy().norm() / radius, &mut functions);
        let (sin, cos) = (order as f64 * position.y.atan2(position.x)).sin_cos();
        let radial = REFERENCE_GM / radius * (REFERENCE_RADIUS_M / radius).powi(degree as i32);
        radial * functions[legendre_index(degree, order)] * cos_sin.pick(cos, sin)
    }

    #[test]
    fn gradients_equal_finite_differences_everywhere_and_on_the_axis() {
        let mut harmonics = SolidHarmonics::new(19);
        let direction = Vector3::new(0.3, -1.2, 0.7);
        for position in [[3.1e6, -4.4e6, 4.2e6], [0.0, 0.0, -6.8e6], [-6.8e6, 1.0, 0.0]].map(Vector3::from) {
            harmonics.set_position(&position);
            let mut row = vec![1.0; count(19)];
            harmonics.add_along(&direction, &mut row);
            for place in 0..count(19) {
                let expected = Vector3::from_fn(|axis, _| {
                    let at = |step: f64| potential(Harmonic::at(place), position + Vector3::ith(axis, step));
                    (at(5.0) - at(-5.0)) / 10.0
                });
                let error = row[place] - 1.0 - direction.dot(&expected);
                assert!(error.abs() < 1e-6, "{}: {error:e}", Harmonic::at(place));
            }
        }
    }
}
