//! The smoothing that Level-2 fields need before they can be mapped.

use super::field::Field;
use crate::earth::constants::MEAN_RADIUS_KM;
use crate::earth::harmonics::{CosSin, count, index};

/// The part of a filter that mixes the degrees of one order's cosine, or sine, coefficients.
#[derive(Clone, Debug, PartialEq)]
pub struct OrderBlock {
    pub order: usize,
    pub cos_sin: CosSin,
    pub first_degree: usize,
    /// A square matrix by columns, from `first_degree` to the filter's last.
    pub weights: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    /// The kernel of Jekeli (1981), which falls to half at this distance.
    Gaussian { radius_km: f64 },
    /// Block diagonal, as the DDK filters of Kusche et al. (2009). Degrees below the blocks pass through.
    ByOrder { max_degree: usize, blocks: Vec<OrderBlock> },
}

impl Filter {
    /// Sigmas are carried along as if the errors were independent. Degrees above the filter's are cut.
    pub fn apply(&self, field: &mut Field) {
        match self {
            Self::Gaussian { radius_km } => {
                for (degree, weight) in gaussian_weights(*radius_km, field.max_degree).into_iter().enumerate()
                {
                    for i in degree * degree..count(degree) {
                        field.coefficients[i] *= weight;
                        field.sigmas[i] *= weight;
                    }
                }
            }
            Self::ByOrder { max_degree, blocks } => {
                field.resize(field.max_degree.min(*max_degree));
                blocks.iter().for_each(|block| block.apply(max_degree + 1 - block.first_degree, field));
            }
        }
    }
}

impl OrderBlock {
    /// A field of lower degree meets the block's leading corner.
    fn apply(&self, side: usize, field: &mut Field) {
        let places: Vec<usize> = (self.first_degree..=field.max_degree)
            .map(|degree| index(degree, self.order, self.cos_sin))
            .collect();
        let (mut values, mut variances) = (vec![0.0; places.len()], vec![0.0; places.len()]);
        for (&place, column) in places.iter().zip(self.weights.chunks_exact(side)) {
            for row in 0..places.len() {
                values[row] += column[row] * field.coefficients[place];
                variances[row] += (column[row] * field.sigmas[place]).powi(2);
            }
        }
        for (row, place) in places.into_iter().enumerate() {
            (field.coefficients[place], field.sigmas[place]) = (values[row], variances[row].sqrt());
        }
    }
}

/// W_(n+1) = W_(n−1) − (2n + 1) / b · W_n loses all its digits when run upwards, so the ratios
/// W_n / W_(n−1) are run downwards, from a degree so high that their start no longer matters.
pub fn gaussian_weights(radius_km: f64, max_degree: usize) -> Vec<f64> {
    let b = std::f64::consts::LN_2 / (2.0 * (0.5 * radius_km / MEAN_RADIUS_KM).sin().powi(2));
    let start = max_degree + 20 + (40.0 * b).sqrt() as usize;
    let mut weights = vec![1.0; max_degree + 1];
    let mut ratio = 0.0;
    for degree in (1..=start).rev() {
        ratio = 1.0 / ((2 * degree + 1) as f64 / b + ratio);
        if degree <= max_degree {
            weights[degree] = ratio;
        }
    }
    for degree in 1..=max_degree {
        weights[degree] *= weights[degree - 1];
    }
    weights
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::CosSin::Sin;
    use crate::earth::harmonics::{Legendre, legendre_index};

    #[test]
    fn the_gaussian_sums_to_its_kernel_in_space() {
        let degree = 300;
        let functions = Legendre::new(degree);
        for radius_km in [300.0, 1500.0] {
            let weights = gaussian_weights(radius_km, degree);
            let kernel = |km: f64| -> f64 {
                let values = functions.values(90.0 - (km / MEAN_RADIUS_KM).to_degrees());
                (0..=degree)
                    .map(|n| ((2 * n + 1) as f64).sqrt() * weights[n] * values[legendre_index(n, 0)])
                    .sum()
            };
            assert!((kernel(radius_km) / kernel(0.0) - 0.5).abs() < 1e-10);
            assert!((kernel(8.0 * radius_km) / kernel(0.0)).abs() < 1e-10);
            assert!(weights[0] == 1.0 && weights.is_sorted_by(|a, b| a >= b && *b >= 0.0));
        }
    }

    #[test]
    fn a_block_is_not_symmetric_and_is_cut_to_the_field() {
        let weights = vec![1.0, 2.0, 9.0, 3.0, 4.0, 9.0, 9.0, 9.0, 9.0];
        let blocks = vec![OrderBlock { order: 1, cos_sin: Sin, first_degree: 2, weights }];
        let mut field = Field::zeros(1, 3, None);
        let places = [1, 2, 3].map(|degree| index(degree, 1, Sin));
        for (place, value) in places.into_iter().zip([7.0, 10.0, 100.0]) {
            (field.coefficients[place], field.sigmas[place]) = (value, 1.0);
        }
        Filter::ByOrder { max_degree: 4, blocks }.apply(&mut field);
        assert_eq!(places.map(|place| field.coefficients[place]), [7.0, 310.0, 420.0]);
        assert_eq!(field.sigmas[places[2]], 20f64.sqrt());
    }
}
