//! The noise of Level-2 fields, which come with sigmas of doubtful size and no covariance.
//!
//! At high degrees, what trend and seasons leave of a coefficient is nearly all noise. Those residuals
//! set the scale of each epoch's sigmas, and the correlation between degrees of one order and parity
//! that shows in maps as stripes.

use faer::{Mat, Par};
use rayon::prelude::*;

use crate::earth::harmonics::Harmonic;
use crate::earth::seasonal::{SeasonalModel, Terms, design_row};
use crate::gravity::field::Field;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{cholesky, cholesky_inverse};
use crate::linalg::statistics::median;

const FIRST_NOISY_DEGREE: usize = 40;
/// Fewer noisy degrees than this, or fewer epochs beyond the fit's terms, say too little.
const FEWEST_DEGREES: usize = 5;
const FEWEST_SPARE_EPOCHS: usize = 6;
const LARGEST_CORRELATION: f64 = 0.8;
/// Degrees up to 3 may come from tables, whose errors are not GRACE's.
const FIRST_LINKED_DEGREE: usize = 4;

pub struct NoiseModel {
    /// By epoch, then by coefficient.
    pub sigmas: Vec<Vec<f64>>,
    /// For each coefficient, the one two degrees below and the correlation with it.
    pub links: Vec<Option<(usize, f64)>>,
    /// The median factor on the files' sigmas; `None` if the residuals could not tell.
    pub scale: Option<f64>,
}

/// A typical GRACE month's sigma, for files that give none.
fn stated_sigma(degree: usize) -> f64 {
    (3e-11 / degree as f64).hypot(4e-13 * (degree as f64 / 17.5).exp())
}

/// A typical correlation between degrees n and n + 2, for series too short to show their own.
fn stated_correlation(order: usize) -> f64 {
    (0.04 * order as f64).min(0.6)
}

impl NoiseModel {
    /// `from_table(epoch, index)` tells the coefficients whose sigmas are taken as they are.
    pub fn estimate(
        fields: &[Field],
        degrees: Degrees,
        from_table: impl Fn(usize, Harmonic) -> bool,
    ) -> Self {
        let harmonics: Vec<Harmonic> = (0..degrees.count()).map(|index| degrees.harmonic(index)).collect();
        let given = |field: &Field| -> Vec<f64> {
            let sigmas = field.sigmas[degrees.offset()..].iter().zip(&harmonics);
            sigmas.map(|(&sigma, at)| if sigma > 0.0 { sigma } else { stated_sigma(at.degree) }).collect()
        };
        let mut sigmas: Vec<Vec<f64>> = fields.iter().map(given).collect();
        let times: Vec<f64> = fields.iter().filter_map(|field| field.span).map(|span| span.mid()).collect();
        let terms = SeasonalModel::new(&times, Terms::SemiAnnual).terms().count();
        let mut correlations: Vec<f64> = (0..=degrees.max).map(stated_correlation).collect();
        let mut scale = None;
        if degrees.max + 1 >= FIRST_NOISY_DEGREE + FEWEST_DEGREES
            && times.len() >= terms + FEWEST_SPARE_EPOCHS
        {
            let noisy = degrees.range_of(FIRST_NOISY_DEGREE).start..degrees.count();
            let mut scales = vec![1.0; times.len()];
            let mut residuals = Vec::new();
            // The second round fits with the weights that the first has corrected.
            for _ in 0..2 {
                let of_coefficient = |index: usize| {
                    let values = fields.iter().map(|field| field.coefficients[degrees.offset() + index]);
                    let sigmas = sigmas.iter().zip(&scales).map(|(sigmas, scale)| sigmas[index] * scale);
                    standard_residuals(
                        &times,
                        terms,
                        &values.collect::<Vec<_>>(),
                        &sigmas.collect::<Vec<_>>(),
                    )
                };
                residuals = noisy.clone().into_par_iter().map(of_coefficient).collect();
                for (epoch, scale) in scales.iter_mut().enumerate() {
                    let squares: f64 = residuals.iter().map(|series: &Vec<f64>| series[epoch].powi(2)).sum();
                    *scale *= (squares / residuals.len() as f64).sqrt();
                }
                // Fields without noise, such as a model's, leave no residual to go by.
                if !scales.iter().all(|&scale| scale > 1e-3) {
                    scales.clear();
                    break;
                }
            }
            if !scales.is_empty() {
                for (epoch, (sigmas, scale)) in sigmas.iter_mut().zip(&scales).enumerate() {
                    let own = sigmas.iter_mut().zip(&harmonics).filter(|(_, at)| !from_table(epoch, **at));
                    own.for_each(|(sigma, _)| *sigma *= scale);
                }
                correlations = order_correlations(&residuals, noisy.start, degrees);
                scale = median(scales);
            }
        }
        let link = |at: &Harmonic| {
            (at.degree >= FIRST_LINKED_DEGREE.max(at.order).max(degrees.min) + 2)
                .then(|| (degrees.index(at.degree - 2, at.order, at.cos_sin), correlations[at.order]))
        };
        Self { sigmas, links: harmonics.iter().map(link).collect(), scale }
    }
}

/// The residuals of a weighted fit, each divided by its own standard deviation.
///
/// The order of the arithmetic is fixed. Other last bits in the sigmas would round differently in the single-precision
/// preconditioner, and move the mascons of an unchanged config by 5e-8.
fn standard_residuals(times: &[f64], terms: usize, values: &[f64], sigmas: &[f64]) -> Vec<f64> {
    let mean_time = times.iter().sum::<f64>() / times.len() as f64;
    let rows: Vec<_> = times
        .iter()
        .zip(sigmas)
        .map(|(&time, sigma)| design_row(time, mean_time).map(|value| value / sigma))
        .collect();
    let mut normals = Mat::from_fn(terms, terms, |i, j| rows.iter().map(|row| row[i] * row[j]).sum::<f64>());
    if cholesky(normals.as_mut(), Par::Seq).is_err() {
        return vec![1.0; times.len()];
    }
    let cofactors = cholesky_inverse(normals.as_ref(), Par::Seq);
    let weighted: Vec<f64> = values.iter().zip(sigmas).map(|(value, sigma)| value / sigma).collect();
    let right: Vec<f64> =
        (0..terms).map(|i| rows.iter().zip(&weighted).map(|(row, value)| row[i] * value).sum()).collect();
    let form = |a: &[f64], b: &[f64]| {
        (0..terms).map(|i| a[i] * (0..terms).map(|j| cofactors[(i, j)] * b[j]).sum::<f64>()).sum::<f64>()
    };
    let standardise = |(row, value): (&[f64; _], &f64)| {
        (value - form(row, &right)) / (1.0 - form(row, row)).max(0.05).sqrt()
    };
    rows.iter().zip(&weighted).map(standardise).collect()
}

/// ρ of each order, from the residuals of the coefficients from `first` on.
fn order_correlations(residuals: &[Vec<f64>], first: usize, degrees: Degrees) -> Vec<f64> {
    let mut sums = vec![(0.0, f64::MIN_POSITIVE); degrees.max + 1];
    for (index, upper) in (first..).zip(residuals) {
        let at = degrees.harmonic(index);
        if at.degree >= FIRST_NOISY_DEGREE.max(at.order) + 2 {
            let lower = &residuals[degrees.index(at.degree - 2, at.order, at.cos_sin) - first];
            for (a, b) in upper.iter().zip(lower) {
                sums[at.order].0 += a * b;
                sums[at.order].1 += 0.5 * (a * a + b * b);
            }
        }
    }
    sums.into_iter().map(|(cross, own)| (cross / own).clamp(0.0, LARGEST_CORRELATION)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::harmonics::CosSin::{Cos, Sin};
    use crate::earth::time::Span;
    use crate::linalg::random;

    const DEGREES: Degrees = Degrees { min: 2, max: 50 };

    /// Trend and seasons, and AR(1) noise of 0.5 that is 3 times the stated sigma, and 12 times in epoch 7.
    fn simulated_fields(epochs: usize) -> Vec<Field> {
        let field = |epoch: usize| {
            let start = 30.4 * epoch as f64;
            let mut field = Field::zeros(2, DEGREES.max, Some(Span::new(start, start + 30.0)));
            let mut stream = random::stream(1, "noise", 0, epoch as u64);
            let mut noise = random::normals(&mut stream, field.sigmas.len());
            for index in 4..noise.len() {
                let at = Harmonic::at(index);
                if at.degree >= at.order + 2 {
                    let below = crate::earth::harmonics::index(at.degree - 2, at.order, at.cos_sin);
                    noise[index] = 0.5 * noise[below] + 0.75_f64.sqrt() * noise[index];
                }
                let signal = 1e-10 * (start / 365.25 + (std::f64::consts::TAU * start / 365.25).sin());
                field.sigmas[index] = 1e-12;
                field.coefficients[index] = signal + noise[index] * if epoch == 7 { 12e-12 } else { 3e-12 };
            }
            field
        };
        (0..epochs).map(field).collect()
    }

    #[test]
    fn known_scales_and_correlation_come_back() {
        let model = NoiseModel::estimate(&simulated_fields(48), DEGREES, |_, at| at.degree == 2);
        assert!((model.scale.unwrap() / 3.0 - 1.0).abs() < 0.03, "{:?}", model.scale);
        assert!((model.sigmas[7][100] / 12e-12 - 1.0).abs() < 0.1);
        assert_eq!(model.sigmas[7][0], 1e-12, "a table's sigma stays");
        let (below, rho) = model.links[DEGREES.index(30, 9, Sin)].unwrap();
        assert_eq!(below, DEGREES.index(28, 9, Sin));
        assert!((rho - 0.5).abs() < 0.08, "{rho}");
    }

    #[test]
    fn a_short_series_without_sigmas_takes_the_stated_model() {
        let mut fields = simulated_fields(3);
        fields.iter_mut().for_each(|field| field.sigmas.fill(0.0));
        let model = NoiseModel::estimate(&fields, DEGREES, |_, _| false);
        assert_eq!(model.scale, None);
        assert_eq!(model.sigmas[1][DEGREES.index(35, 3, Cos)], stated_sigma(35));
    }
}
