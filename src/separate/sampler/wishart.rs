//! Draws from the inverse-Wishart distribution.

use rand::Rng;
use rand_distr::{ChiSquared, Distribution};

use super::square::Square;
use crate::linalg::random::normal;

pub struct InverseWishart {
    /// The squares on the diagonal of Bartlett's factor.
    diagonal: Vec<ChiSquared<f64>>,
}

impl InverseWishart {
    pub fn new(size: usize, degrees_of_freedom: f64) -> Self {
        let chi_squared = |i: usize| {
            ChiSquared::new(degrees_of_freedom - (size - 1 - i) as f64)
                .expect("the config allows no degrees of freedom below the size")
        };
        Self { diagonal: (0..size).map(chi_squared).collect() }
    }

    /// The lower Cholesky factor of a draw.
    ///
    /// With scale = C Cᵀ and an upper triangular U such that U Uᵀ is Wishart, that factor is C U⁻ᵀ.
    pub fn draw_root(&self, scale: &Square, stream: &mut impl Rng) -> Square {
        let bartlett = Square::from_fn(scale.size, |i, j| match j.cmp(&i) {
            std::cmp::Ordering::Less => 0.0,
            std::cmp::Ordering::Equal => self.diagonal[i].sample(stream).sqrt(),
            std::cmp::Ordering::Greater => normal(stream),
        });
        bartlett.solve_upper(scale.upper_root()).transposed()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::stream;

    #[test]
    fn draws_have_the_mean_and_variance_of_the_closed_form() {
        let entries = [[4.0, 1.0, -1.0], [1.0, 2.0, 0.5], [-1.0, 0.5, 3.0]];
        let scale = Square::from_fn(3, |i, j| entries[i][j]);
        let (freedom, count) = (20.0, 40_000);
        let distribution = InverseWishart::new(3, freedom);
        let mut stream = stream(1, "test", 0, 0);
        let draws: Vec<_> =
            (0..count).map(|_| distribution.draw_root(&scale, &mut stream).squared()).collect();
        let spare = freedom - 3.0;
        for (i, j) in [(0, 0), (1, 0), (1, 1), (2, 0), (2, 2)] {
            let mean = draws.iter().map(|q| q[(i, j)]).sum::<f64>() / count as f64;
            let variance = draws.iter().map(|q| (q[(i, j)] - mean).powi(2)).sum::<f64>() / count as f64;
            let expected = ((spare + 1.0) * scale[(i, j)].powi(2)
                + (spare - 1.0) * scale[(i, i)] * scale[(j, j)])
                / (spare * (spare - 1.0).powi(2) * (spare - 3.0));
            assert!((mean - scale[(i, j)] / (spare - 1.0)).abs() < 4.0 * (expected / count as f64).sqrt());
            assert!((variance / expected - 1.0).abs() < 0.08, "{i} {j}: {variance} against {expected}");
        }
    }
}
