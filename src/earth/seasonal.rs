//! Least-squares fit of a bias, a trend and annual and semi-annual cycles to a series.

use std::f64::consts::TAU;

use nalgebra::{Matrix6, Vector6};

use super::constants::DAYS_PER_YEAR;

/// Each choice includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Terms {
    Bias,
    Trend,
    Annual,
    SemiAnnual,
}

impl Terms {
    /// The number of parameters.
    pub fn count(self) -> usize {
        [1, 2, 4, 6][self as usize]
    }
}

pub const MAX_TERMS: usize = 6;
/// A cycle cannot be told from a trend in less time than this: twelve monthly mid-points.
const SHORTEST_CYCLE_DAYS: f64 = 330.0;
/// A cycle is dropped if the sampling inflates its variance more than this, as yearly samples do.
const WORST_INFLATION: f64 = 25.0;

/// The fit's design for one set of times, made once for any number of series.
pub struct SeasonalModel {
    terms: Terms,
    /// The rows of the design matrix A, one for each time.
    rows: Vec<Vector6<f64>>,
    /// (AᵀA)⁻¹, padded with zeros.
    cofactors: Matrix6<f64>,
}

impl SeasonalModel {
    /// Takes as many of the `wanted` terms as `times`, in days since 2002-01-01, can determine.
    pub fn new(times: &[f64], wanted: Terms) -> Self {
        let mean_time = times.iter().sum::<f64>() / times.len() as f64;
        let extent =
            times.iter().copied().fold(f64::MIN, f64::max) - times.iter().copied().fold(f64::MAX, f64::min);
        let rows: Vec<_> = times.iter().map(|&time| design_row(time, mean_time).into()).collect();
        let is_long_enough = |terms: Terms| match terms {
            Terms::Bias => true,
            Terms::Trend => extent > 0.0,
            Terms::Annual | Terms::SemiAnnual => {
                extent >= SHORTEST_CYCLE_DAYS && times.len() > terms.count() + 1
            }
        };
        let (terms, cofactors) = [Terms::SemiAnnual, Terms::Annual, Terms::Trend, Terms::Bias]
            .into_iter()
            .filter(|&terms| terms <= wanted && is_long_enough(terms))
            .find_map(|terms| Some((terms, cofactors(&rows, terms.count())?)))
            .unwrap_or((Terms::Bias, Matrix6::repeat(f64::NAN)));
        Self { terms, rows, cofactors }
    }

    /// The terms that were kept.
    pub fn terms(&self) -> Terms {
        self.terms
    }

    /// The parameters are Σ_k weights(k) · values\[k\], in the order of [`SeasonalFit::parameters`].
    /// This lets a caller fit many series while it reads one epoch at a time.
    pub fn weights(&self, epoch: usize) -> [f64; MAX_TERMS] {
        (self.cofactors * self.rows[epoch]).into()
    }

    /// What `parameters` give at one of the model's times.
    pub fn predict(&self, parameters: &[f64; MAX_TERMS], epoch: usize) -> f64 {
        self.rows[epoch].dot(&Vector6::from(*parameters))
    }

    pub fn fit(&self, values: &[f64]) -> SeasonalFit {
        assert_eq!(values.len(), self.rows.len());
        let projections: Vector6<f64> = self.rows.iter().zip(values).map(|(row, &value)| row * value).sum();
        let parameters = self.cofactors * projections;
        let squares: f64 =
            self.rows.iter().zip(values).map(|(row, value)| (value - row.dot(&parameters)).powi(2)).sum();
        SeasonalFit {
            terms: self.terms,
            parameters: parameters.into(),
            residual_rms: (squares / values.len() as f64).sqrt(),
        }
    }

    /// `values` minus the fitted curve.
    pub fn residuals(&self, values: &[f64]) -> Vec<f64> {
        let parameters = Vector6::from(self.fit(values).parameters);
        self.rows.iter().zip(values).map(|(row, value)| value - row.dot(&parameters)).collect()
    }
}

/// Fits one series, leaving out the values that are NaN.
pub fn fit(times: &[f64], values: &[f64], wanted: Terms) -> SeasonalFit {
    let (times, values): (Vec<f64>, Vec<f64>) =
        times.iter().zip(values).filter(|(_, value)| !value.is_nan()).unzip();
    SeasonalModel::new(&times, wanted).fit(&values)
}

#[derive(Clone, Debug)]
pub struct SeasonalFit {
    pub terms: Terms,
    /// Bias at the mean time, trend per year, annual cosine and sine, semi-annual cosine and sine.
    /// Phases count from 1 January. Dropped terms are zero.
    pub parameters: [f64; MAX_TERMS],
    pub residual_rms: f64,
}

impl SeasonalFit {
    /// The change per year.
    pub fn trend(&self) -> Option<f64> {
        (self.terms >= Terms::Trend).then_some(self.parameters[1])
    }
}

/// What multiplies each of [`SeasonalFit::parameters`] at `time`.
pub fn design_row(time: f64, mean_time: f64) -> [f64; MAX_TERMS] {
    let (sin, cos) = (TAU * time / DAYS_PER_YEAR).sin_cos();
    [1.0, (time - mean_time) / DAYS_PER_YEAR, cos, sin, cos * cos - sin * sin, 2.0 * sin * cos]
}

/// (AᵀA)⁻¹ of the first `size` columns, if the times determine them.
fn cofactors(rows: &[Vector6<f64>], size: usize) -> Option<Matrix6<f64>> {
    let normal: Matrix6<f64> = rows.iter().map(|row| row * row.transpose()).sum();
    // Unit rows and columns take the place of the dropped terms, and leave the inverse of the rest as it is.
    let padded = Matrix6::from_fn(|i, j| if i.max(j) < size { normal[(i, j)] } else { f64::from(i == j) });
    let inverse = padded.cholesky()?.inverse();
    // Even sampling of whole years gives each cosine and sine a cofactor of 2 / count.
    let is_resolved = (2..size).all(|i| inverse[(i, i)] * rows.len() as f64 / 2.0 < WORST_INFLATION);
    is_resolved.then(|| inverse.map_with_location(|i, j, value| if i.max(j) < size { value } else { 0.0 }))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn months(count: usize) -> Vec<f64> {
        (0..count).map(|month| (month as f64 + 0.5) * DAYS_PER_YEAR / 12.0).collect()
    }

    #[test]
    fn a_known_signal_is_recovered_through_gaps() {
        let times = months(40);
        let signal = |time: f64| {
            let cycle = |peak: f64, per_year: f64| (per_year * TAU * (time - peak) / DAYS_PER_YEAR).cos();
            7.0 - 3.0 * time / DAYS_PER_YEAR + 5.0 * cycle(250.0, 1.0) + 2.0 * cycle(40.0, 2.0)
        };
        let mut values: Vec<f64> = times.iter().map(|&time| signal(time)).collect();
        values[5..9].fill(f64::NAN);
        let fit = fit(&times, &values, Terms::SemiAnnual);
        let cycle = |first: usize, per_year: f64| {
            let (cosine, sine) = (fit.parameters[first], fit.parameters[first + 1]);
            [cosine.hypot(sine), sine.atan2(cosine).rem_euclid(TAU) / TAU * DAYS_PER_YEAR / per_year]
        };
        let found = [fit.trend().unwrap()].into_iter().chain(cycle(2, 1.0)).chain(cycle(4, 2.0));
        for (found, expected) in found.zip([-3.0, 5.0, 250.0, 2.0, 40.0]) {
            assert!((found - expected).abs() < 1e-9);
        }
    }

    #[test]
    fn terms_that_the_times_cannot_determine_are_dropped() {
        let kept = |times: &[f64]| SeasonalModel::new(times, Terms::SemiAnnual).terms();
        assert_eq!(
            [1, 2, 10, 12].map(|count| kept(&months(count))),
            [Terms::Bias, Terms::Trend, Terms::Trend, Terms::SemiAnnual]
        );
        let yearly: Vec<f64> = (0..20).map(|year| f64::from(year) * 365.0).collect();
        assert_eq!(kept(&yearly), Terms::Trend);
        assert!(fit(&[3.0], &[f64::NAN], Terms::Annual).parameters[0].is_nan());
    }
}
