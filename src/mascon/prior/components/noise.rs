//! The noise of a typical epoch, and how much noisier each epoch is.

use faer::{Mat, MatMut, MatRef};

use crate::linalg::random::{self, Stream};

/// R_k is about `levels[k]`² times `typical`.
#[derive(Clone)]
pub struct NoiseShape {
    pub levels: Vec<f64>,
    pub typical: Typical,
}

#[derive(Clone)]
pub enum Typical {
    Chains {
        sigmas: Vec<f64>,
        correlations: Correlations,
    },
    /// The covariance, with both triangles.
    Dense(Mat<f64>),
}

/// AR(1) in degree: the correlation of each coefficient with the one two rows before it, which is of its wave.
#[derive(Clone)]
pub struct Correlations(pub Vec<f64>);

impl Correlations {
    /// `target += scale · diag(sigmas) C diag(sigmas) · source`, by a recursion up and one down.
    pub fn add_product(&self, sigmas: &[f64], scale: f64, source: &[f64], target: &mut [f64]) {
        let mut carries = [0.0; 2];
        for (row, rho) in self.0.iter().enumerate() {
            carries[row % 2] = sigmas[row] * source[row] + rho * carries[row % 2];
            target[row] += scale * sigmas[row] * carries[row % 2];
        }
        carries = [0.0; 2];
        for (row, rho) in self.0.iter().enumerate().rev() {
            target[row] += scale * sigmas[row] * carries[row % 2];
            carries[row % 2] = rho * (sigmas[row] * source[row] + carries[row % 2]);
        }
    }

    /// A vector of covariance diag(sigmas) C diag(sigmas).
    pub fn draw(&self, sigmas: &[f64], stream: &mut Stream) -> Vec<f64> {
        let mut carries = [0.0; 2];
        let next = |(row, (rho, sigma)): (usize, (&f64, &f64))| {
            carries[row % 2] = rho * carries[row % 2] + (1.0 - rho * rho).sqrt() * random::normal(stream);
            sigma * carries[row % 2]
        };
        self.0.iter().zip(sigmas).enumerate().map(next).collect()
    }
}

impl Typical {
    /// The noise of some of the rows. Those of a chain must be its first ones.
    pub fn of_rows(&self, places: &[usize]) -> Self {
        let chosen = |values: &[f64]| places.iter().map(|&place| values[place]).collect();
        match self {
            Self::Chains { sigmas, correlations } => {
                Self::Chains { sigmas: chosen(sigmas), correlations: Correlations(chosen(&correlations.0)) }
            }
            Self::Dense(matrix) => Self::Dense(Mat::from_fn(places.len(), places.len(), |row, column| {
                matrix[(places[row], places[column])]
            })),
        }
    }

    pub fn variance(&self, row: usize) -> f64 {
        match self {
            Self::Chains { sigmas, .. } => sigmas[row].powi(2),
            Self::Dense(matrix) => matrix[(row, row)],
        }
    }

    /// Adds `scale` times one column, from its diagonal down, to `below`.
    pub fn add_column(&self, column: usize, scale: f64, below: &mut [f32]) {
        match self {
            Self::Chains { sigmas, correlations } => {
                let (mut row, mut entry) = (column, scale * sigmas[column]);
                while entry != 0.0 {
                    below[row - column] += (entry * sigmas[row]) as f32;
                    row += 2;
                    entry *= correlations.0.get(row).unwrap_or(&0.0);
                }
            }
            Self::Dense(matrix) => {
                below
                    .iter_mut()
                    .zip(&matrix.col_as_slice(column)[column..])
                    .for_each(|(sum, entry)| *sum += (scale * entry) as f32);
            }
        }
    }

    /// `target += typical · source`.
    pub fn add_product(&self, source: MatRef<f64>, mut target: MatMut<f64>) {
        match self {
            Self::Chains { sigmas, correlations } => {
                for (source, mut target) in source.col_iter().zip(target.col_iter_mut()) {
                    let mut product = vec![0.0; sigmas.len()];
                    correlations.add_product(
                        sigmas,
                        1.0,
                        &source.iter().copied().collect::<Vec<_>>(),
                        &mut product,
                    );
                    target += faer::ColRef::from_slice(&product);
                }
            }
            Self::Dense(matrix) => {
                crate::linalg::dense::add_product(
                    target.as_mut(),
                    1.0,
                    matrix.as_ref(),
                    source,
                    crate::linalg::dense::all_threads(),
                );
            }
        }
    }
}
