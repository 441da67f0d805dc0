//! Elastic load Love numbers of PREM (Wang et al. 2012), and what they make of a layer of water.

use std::sync::LazyLock;

use super::constants::{EARTH_DENSITY, REFERENCE_RADIUS_M, WATER_DENSITY};

/// The last degree of the table. Higher degrees take its values.
pub const MAX_DEGREE: usize = 1024;

/// The k₁ of the centre-of-figure frame with which the degree-1 series of TN-13 are made.
const DEGREE_ONE_K: f64 = 0.021;

/// h, l and k by degree, from 0.
static TABLE: LazyLock<Vec<[f64; 3]>> = LazyLock::new(|| {
    let rows =
        include_str!("data/love_numbers.txt").lines().filter(|line| !line.starts_with('#')).map(|line| {
            let mut numbers = line.split(' ').skip(1).map(str::parse);
            std::array::from_fn(|_| {
                numbers.next().and_then(Result::ok).expect("the built-in table is well formed")
            })
        });
    let mut table: Vec<[f64; 3]> = std::iter::once([0.0; 3]).chain(rows).collect();
    // A change of frame adds the same amount to h₁, l₁ and k₁ (Blewitt 2003); the table has k₁ = 0.
    table[1] = table[1].map(|number| number + DEGREE_ONE_K);
    table
});

/// The vertical displacement under a load.
pub fn h(degree: usize) -> f64 {
    TABLE[degree.min(MAX_DEGREE)][0]
}

/// The potential of the deformation under a load.
pub fn k(degree: usize) -> f64 {
    TABLE[degree.min(MAX_DEGREE)][2]
}

/// The origin from which a displacement is measured. Only degree 1 depends on it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Frame {
    /// The mean of the solid Earth's surface, which a global GNSS network follows from season to season.
    CentreOfFigure,
    /// The centre of mass of the Earth with its load, about which satellites orbit.
    CentreOfMass,
}

impl Frame {
    pub fn name(self) -> &'static str {
        match self {
            Self::CentreOfFigure => "cf",
            Self::CentreOfMass => "cm",
        }
    }
}

/// The vertical and horizontal displacement under a load, h and l. Beyond the table, h and n l are constant.
pub fn displacement(degree: usize, frame: Frame) -> [f64; 2] {
    let [h, l, k] = TABLE[degree.min(MAX_DEGREE)];
    // The surface's mean does not move if h₁ + 2 l₁ = 0, and the centre of mass does not if 1 + k₁ = 0 (Blewitt 2003).
    let shift = match frame {
        _ if degree != 1 => 0.0,
        Frame::CentreOfFigure => (h + 2.0 * l) / 3.0,
        Frame::CentreOfMass => 1.0 + k,
    };
    [h - shift, (l - shift) * MAX_DEGREE as f64 / degree.max(MAX_DEGREE) as f64]
}

/// The Stokes coefficient of a water layer whose own coefficient of this degree is 1 cm.
pub fn stokes_per_cm(degree: usize) -> f64 {
    0.01 * 3.0 * WATER_DENSITY / (EARTH_DENSITY * REFERENCE_RADIUS_M) * (1.0 + k(degree))
        / (2 * degree + 1) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_agrees_with_an_independent_one() {
        // Han and Wahr (1995), also for PREM.
        for (degree, other_h, other_k) in [(2, -0.990, -0.3025), (5, -1.086, -0.1037), (15, -1.722, -0.0578)]
        {
            assert!((h(degree) / other_h - 1.0).abs() < 0.01 && (k(degree) / other_k - 1.0).abs() < 0.01);
        }
        assert_eq!((TABLE.len(), k(0), k(1)), (MAX_DEGREE + 1, 0.0, 0.021));
    }

    #[test]
    fn a_uniform_layer_adds_its_share_of_the_earths_mass() {
        let layer_kg = 4.0 * std::f64::consts::PI * REFERENCE_RADIUS_M.powi(2) * 10.0;
        assert!((stokes_per_cm(0) / (layer_kg / 5.972e24) - 1.0).abs() < 0.005);
    }
}
