//! T, each part's covariance in time.

use std::f64::consts::TAU;

use faer::{Mat, MatRef, Par};

use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::earthquakes::Earthquake;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::linalg::dense::symmetric_eigenvectors;
use crate::linalg::statistics::median;

/// The slow part leaves out patterns with less than this share of its largest eigenvalue. They are fast ones.
const SLOW_CUT: f64 = 3e-4;
/// An eigenvalue under this share of the largest is rounding.
const ROUNDING: f64 = 1e-12;
/// After an earthquake the ground goes on moving, as ln(1 + t / τ) for each of these τ: afterslip, and the mantle's flow.
const RELAXATION_DAYS: [f64; 2] = [100.0, 2000.0];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Trend,
    Seasons,
    Slow,
    Fast,
}

pub const PARTS: [Part; 4] = [Part::Trend, Part::Seasons, Part::Slow, Part::Fast];

#[derive(Clone, Copy)]
pub struct TimeScales {
    /// The variance of the semi-annual terms over that of the annual ones.
    pub semiannual_share: f64,
    /// Of a Matérn 3/2 covariance.
    pub slow_days: f64,
    /// Of an exponential covariance.
    pub fast_days: f64,
}

/// The epochs of the data.
pub struct TimeAxis {
    /// Mid-points.
    pub times: Vec<f64>,
    mean: f64,
    /// The median length of an epoch.
    usual_days: f64,
    /// The variance of the constant that goes with the trend, in years².
    constant: f64,
}

/// T as a product of columns, which stand for independent fields.
pub struct Roots {
    /// T among the epochs of the data is this times its transpose.
    pub data: Mat<f64>,
    /// The same columns at the epochs of the result.
    pub result: Mat<f64>,
    /// Further columns for what happens at those epochs alone, as in a gap.
    pub unseen: Mat<f64>,
}

impl TimeAxis {
    /// The data are anomalies about the time `reference`.
    pub fn new(spans: &[Span], reference: Option<f64>) -> Self {
        let times: Vec<f64> = spans.iter().map(|span| span.mid()).collect();
        let mean = times.iter().sum::<f64>() / times.len() as f64;
        let squared_years = |time: f64| ((time - mean) / DAYS_PER_YEAR).powi(2);
        // The constant is what the trend has piled up since the reference, and as much again as it adds in the run.
        let spread = times.iter().map(|&time| squared_years(time)).sum::<f64>() / times.len() as f64;
        Self {
            constant: 1.0 + spread + reference.map_or(0.0, squared_years),
            times,
            mean,
            usual_days: median(spans.iter().map(|span| span.length())).unwrap_or(1.0),
        }
    }

    pub fn covariance(&self, part: Part, scales: TimeScales, rows: &[f64], columns: &[f64]) -> Mat<f64> {
        Mat::from_fn(rows.len(), columns.len(), |row, column| {
            let (first, second) = (rows[row], columns[column]);
            let days = (first - second).abs();
            match part {
                Part::Trend => {
                    self.constant + (first - self.mean) * (second - self.mean) / DAYS_PER_YEAR.powi(2)
                }
                Part::Seasons => {
                    let angle = TAU * days / DAYS_PER_YEAR;
                    angle.cos() + scales.semiannual_share * (2.0 * angle).cos()
                }
                Part::Slow => {
                    let distance = 3.0_f64.sqrt() * days / scales.slow_days;
                    (1.0 + distance) * (-distance).exp()
                }
                Part::Fast => (-days / scales.fast_days).exp(),
            }
        })
    }

    pub fn roots(&self, part: Part, scales: TimeScales, result_spans: &[Span]) -> Result<Roots> {
        let (values, vectors) = eigen(self.covariance(part, scales, &self.times, &self.times).as_ref())?;
        let least = values[0] * if part == Part::Slow { SLOW_CUT } else { ROUNDING };
        let powers = |values: &[f64], vectors: &Mat<f64>, least: f64, power: f64| {
            let kept = values.partition_point(|&value| value > least);
            Mat::from_fn(vectors.nrows(), kept, |row, column| {
                vectors[(row, column)] * values[column].powf(power)
            })
        };
        let data = powers(&values, &vectors, least, 0.5);
        if result_spans.iter().map(|span| span.mid()).eq(self.times.iter().copied()) {
            return Ok(Roots { result: data.clone(), unseen: Mat::zeros(result_spans.len(), 0), data });
        }
        // An epoch of the result is the mean of as many instants as epochs of the data would fit into it.
        let instants = |(epoch, span): (usize, &Span)| {
            let (Span { start, end }, count) = (*span, (span.length() / self.usual_days).round().max(1.0));
            (0..count as usize)
                .map(move |at| (epoch, start + (end - start) * (at as f64 + 0.5) / count, 1.0 / count))
        };
        let instants: Vec<(usize, f64, f64)> = result_spans.iter().enumerate().flat_map(instants).collect();
        let times: Vec<f64> = instants.iter().map(|&(_, time, _)| time).collect();
        let mean = Mat::from_fn(result_spans.len(), times.len(), |epoch, at| {
            if instants[at].0 == epoch { instants[at].2 } else { 0.0 }
        });
        let result = &mean
            * self.covariance(part, scales, &times, &self.times)
            * powers(&values, &vectors, least, -0.5);
        let whole = &mean * self.covariance(part, scales, &times, &times) * mean.transpose();
        let (left, vectors) = eigen((whole - &result * result.transpose()).as_ref())?;
        Ok(Roots { data, result, unseen: powers(&left, &vectors, least.max(1e-6 * values[0]), 0.5) })
    }
}

/// Falling eigenvalues, and their vectors as columns.
pub fn eigen(matrix: MatRef<f64>) -> Result<(Vec<f64>, Mat<f64>)> {
    if matrix.nrows() == 0 {
        return Ok((Vec::new(), Mat::new()));
    }
    let vectors = symmetric_eigenvectors(matrix, Par::Seq)
        .ok_or_else(|| Error::input("the prior's time scales or the data's sigmas are not finite"))?;
    let vectors = vectors.as_ref().reverse_cols().to_owned();
    Ok((quadratic_forms(matrix, vectors.as_ref()), vectors))
}

/// vᵀ `matrix` v for each column v.
pub fn quadratic_forms(matrix: MatRef<f64>, vectors: MatRef<f64>) -> Vec<f64> {
    let products = matrix * vectors;
    products
        .col_iter()
        .zip(vectors.col_iter())
        .map(|(product, vector)| product.transpose() * vector)
        .collect()
}

/// An earthquake's step and its two relaxations in each span, as columns scaled by `sigmas`.
pub fn earthquake_history(quake: &Earthquake, sigmas: [f64; 3], spans: &[Span]) -> Mat<f64> {
    let time = quake.date.days() + 0.5;
    Mat::from_fn(spans.len(), 3, |epoch, column| {
        let span = spans[epoch];
        let step = ((span.end - time) / span.length()).clamp(0.0, 1.0);
        sigmas[column]
            * if column == 0 {
                step
            } else {
                ((span.mid() - time).max(0.0) / RELAXATION_DAYS[column - 1]).ln_1p()
            }
    })
}
