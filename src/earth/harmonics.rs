//! The order of spherical-harmonic coefficients, and fully normalised Legendre functions.
//!
//! Coefficients run C00, C10, C11, S11, C20, C21, S21, C22, S22, ... Each harmonic has a mean square
//! of 1 over the sphere, and there is no Condon-Shortley phase.

use std::fmt::{self, Display};

use CosSin::{Cos, Sin};

/// The number of coefficients from degree 0 to `max_degree`.
pub const fn count(max_degree: usize) -> usize {
    (max_degree + 1) * (max_degree + 1)
}

/// Whether a coefficient multiplies cos mλ, as C_nm does, or sin mλ, as S_nm does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CosSin {
    Cos,
    Sin,
}

impl CosSin {
    /// Chooses the one of two values that goes with this kind of coefficient.
    pub fn pick<T>(self, for_cos: T, for_sin: T) -> T {
        if self == Cos { for_cos } else { for_sin }
    }
}

/// The order and the kind at a place in the sequence cos 0λ, cos 1λ, sin 1λ, cos 2λ, ...
pub fn wave_at(place: usize) -> (usize, CosSin) {
    (place.div_ceil(2), if place > 0 && place.is_multiple_of(2) { Sin } else { Cos })
}

/// The place of a coefficient. Order 0 has no sine.
pub const fn index(degree: usize, order: usize, cos_sin: CosSin) -> usize {
    debug_assert!(order <= degree && (order > 0 || matches!(cos_sin, Cos)));
    degree * degree + if order == 0 { 0 } else { 2 * order - 1 + cos_sin as usize }
}

/// One coefficient. It prints as `C(2,0)` or `S(15,15)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Harmonic {
    pub degree: usize,
    pub order: usize,
    pub cos_sin: CosSin,
}

impl Harmonic {
    /// The inverse of [`index`].
    pub fn at(index: usize) -> Self {
        let degree = index.isqrt();
        let (order, cos_sin) = wave_at(index - degree * degree);
        Self { degree, order, cos_sin }
    }
}

impl Display for Harmonic {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}({},{})", self.cos_sin.pick('C', 'S'), self.degree, self.order)
    }
}

/// The number of Legendre functions up to `max_degree`.
pub const fn legendre_count(max_degree: usize) -> usize {
    (max_degree + 1) * (max_degree + 2) / 2
}

/// The place of P_nm in the tables of [`Legendre`].
pub const fn legendre_index(degree: usize, order: usize) -> usize {
    degree * (degree + 1) / 2 + order
}

/// Sectorial values below this stay negligible up to degree 1500, and would soon be slow subnormals.
const NEGLIGIBLE: f64 = 1e-280;

/// The factors of the recursion P_nm = a_nm sin φ P_(n-1)m − b_nm P_(n-2)m, made once for many latitudes.
#[derive(Clone)]
pub struct Legendre {
    max_degree: usize,
    a: Vec<f64>,
    b: Vec<f64>,
    /// P_mm / cos^m φ.
    sectorial: Vec<f64>,
}

impl Legendre {
    pub fn new(max_degree: usize) -> Self {
        let mut a = vec![0.0; legendre_count(max_degree)];
        let mut b = a.clone();
        let mut sectorial = vec![1.0; max_degree + 1];
        for degree in 1..=max_degree {
            let n = degree as f64;
            let growth = if degree == 1 { 3.0 } else { (2.0 * n + 1.0) / (2.0 * n) };
            sectorial[degree] = sectorial[degree - 1] * growth.sqrt();
            for order in 0..degree {
                let (m, at) = (order as f64, legendre_index(degree, order));
                a[at] = ((4.0 * n * n - 1.0) / (n * n - m * m)).sqrt();
                if order + 1 < degree {
                    b[at] = a[at] / a[legendre_index(degree - 1, order)];
                }
            }
        }
        Self { max_degree, a, b, sectorial }
    }

    pub fn max_degree(&self) -> usize {
        self.max_degree
    }

    /// a_nm and b_nm. Both are zero where the degree equals the order.
    pub fn recursion(&self, degree: usize, order: usize) -> (f64, f64) {
        let at = legendre_index(degree, order);
        (self.a[at], self.b[at])
    }

    /// P_mm / cos^m φ.
    pub fn sectorial(&self, order: usize) -> f64 {
        self.sectorial[order]
    }

    /// P_nm(sin φ), by [`legendre_index`].
    pub fn values(&self, lat_deg: f64) -> Vec<f64> {
        let (sin, cos) = lat_deg.to_radians().sin_cos();
        let mut values = vec![0.0; self.a.len()];
        self.fill(sin, cos, &mut values);
        values
    }

    /// Writes P_nm(sin φ) into the first [`legendre_count`] of `values`.
    pub fn fill(&self, sin_lat: f64, cos_lat: f64, values: &mut [f64]) {
        values[0] = 1.0;
        let mut cos_power = 1.0;
        for n in 1..=self.max_degree {
            let start = legendre_index(n, 0);
            let (lower, row) = values.split_at_mut(start);
            let (before, last) = (&lower[start + 1 - 2 * n..start - n], &lower[start - n..]);
            let (a, b) = (&self.a[start..start + n], &self.b[start..start + n]);
            for m in 0..n - 1 {
                row[m] = a[m] * sin_lat * last[m] - b[m] * before[m];
            }
            row[n - 1] = a[n - 1] * sin_lat * last[n - 1];
            cos_power = next_power(cos_power, cos_lat);
            row[n] = self.sectorial[n] * cos_power;
        }
    }

    /// ∫ P_nm(sin φ) cos φ dφ between two latitudes, by [`legendre_index`].
    ///
    /// These are the recursions of Paul (1978). They keep the absolute error near rounding at every
    /// latitude; the relative error of the vanishing high orders near a pole is not controlled.
    pub fn band_integrals(&self, south_deg: f64, north_deg: f64) -> Vec<f64> {
        let (south, north) = (south_deg.to_radians(), north_deg.to_radians());
        let ((sin_s, cos_s), (sin_n, cos_n)) = (south.sin_cos(), north.sin_cos());
        let (at_south, at_north) = (self.values(south_deg), self.values(north_deg));
        let mut integrals = vec![0.0; self.a.len()];
        // ∫ cos^(n+1) φ dφ for the latest even and odd n. The odd one starts from n = −1.
        let mut cos_integral = [sin_n - sin_s, north - south];
        let (mut power_s, mut power_n) = (1.0, 1.0);
        integrals[0] = cos_integral[0];
        for degree in 1..=self.max_degree {
            let n = degree as f64;
            for order in 0..degree {
                let (at, last) = (legendre_index(degree, order), legendre_index(degree - 1, order));
                let edge = cos_n * cos_n * at_north[last] - cos_s * cos_s * at_south[last];
                let before =
                    if order + 1 < degree { integrals[legendre_index(degree - 2, order)] } else { 0.0 };
                integrals[at] = ((n - 2.0) * self.b[at] * before - self.a[at] * edge) / (n + 1.0);
            }
            (power_s, power_n) = (next_power(power_s, cos_s), next_power(power_n, cos_n));
            let latest = &mut cos_integral[degree % 2];
            *latest = (power_n * sin_n - power_s * sin_s + n * *latest) / (n + 1.0);
            integrals[legendre_index(degree, degree)] = self.sectorial[degree] * *latest;
        }
        integrals
    }
}

fn next_power(power: f64, base: f64) -> f64 {
    let next = power * base;
    if next.abs() < NEGLIGIBLE { 0.0 } else { next }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coefficients_come_in_the_stated_order() {
        let names: Vec<String> = (0..7).map(|at| Harmonic::at(at).to_string()).collect();
        assert_eq!(names, ["C(0,0)", "C(1,0)", "C(1,1)", "S(1,1)", "C(2,0)", "C(2,1)", "S(2,1)"]);
        for at in 0..count(30) {
            let Harmonic { degree, order, cos_sin } = Harmonic::at(at);
            assert_eq!(index(degree, order, cos_sin), at);
        }
    }

    #[test]
    fn low_degrees_match_their_closed_forms() {
        let (x, u) = 37f64.to_radians().sin_cos();
        let values = Legendre::new(3).values(37.0);
        let closed = [
            (1, 1, 3f64.sqrt() * u),
            (2, 0, 5f64.sqrt() * (1.5 * x * x - 0.5)),
            (2, 1, 15f64.sqrt() * x * u),
            (3, 1, (21.0f64 / 8.0).sqrt() * u * (5.0 * x * x - 1.0)),
            (3, 3, (35.0f64 / 8.0).sqrt() * u.powi(3)),
        ];
        for (n, m, expected) in closed {
            assert!((values[legendre_index(n, m)] - expected).abs() < 1e-14, "P({n},{m})");
        }
    }

    #[test]
    fn the_addition_theorem_holds_at_degree_720() {
        let legendre = Legendre::new(720);
        for lat in [-90.0, -89.75, -68.4, 0.0, 21.0, 80.0] {
            let squares: f64 = legendre.values(lat)[legendre_index(720, 0)..].iter().map(|p| p * p).sum();
            assert!((squares / 1441.0 - 1.0).abs() < 1e-10, "latitude {lat}");
        }
    }

    #[test]
    fn band_integrals_match_quadrature() {
        for (degree, south, north) in [(720, 89.75, 90.0), (720, -40.25, -40.0), (40, -3.0, 2.0)] {
            let legendre = Legendre::new(degree);
            let steps = 40;
            let step = (north - south) / f64::from(steps);
            let mut expected = vec![0.0; legendre_count(degree)];
            // Three-point Gauss rule on each step.
            for (node, weight) in [(-0.6f64.sqrt(), 5.0), (0.0, 8.0), (0.6f64.sqrt(), 5.0)] {
                for k in 0..steps {
                    let lat: f64 = south + step * (f64::from(k) + 0.5 + 0.5 * node);
                    let scale = weight / 18.0 * step.to_radians() * lat.to_radians().cos();
                    expected.iter_mut().zip(legendre.values(lat)).for_each(|(sum, p)| *sum += scale * p);
                }
            }
            let found = legendre.band_integrals(south, north);
            let worst = found.iter().zip(&expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
            assert!(worst < 1e-9 * expected[0], "{south} to {north}: {worst:e}");
        }
    }
}
