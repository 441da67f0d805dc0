//! Terms of the covariance that no band can hold, added by the Woodbury formula: earthquakes, and the noise of
//! coefficients from tables.
//!
//! With M the bands' covariance and V Vᵀ these terms, (M + V Vᵀ)⁻¹ = M⁻¹ − M⁻¹ V (I + Vᵀ M⁻¹ V)⁻¹ Vᵀ M⁻¹. Each column of
//! V is a pattern in space times a function of time, and its amplitudes come by term, then by function, then by pattern.

use std::ops::Range;

use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatMut, MatRef, Par};

use super::patterns::Patterns;
use crate::error::{Error, Result};
use crate::linalg::dense::{all_threads, cholesky, cholesky_inverse, cholesky_solve, columns, columns_mut};
use crate::mascon::prior::components::model::Model;

/// M⁻¹ is known to single precision. Taking a little less away from it keeps the difference positive.
const SAFETY: f64 = 1.001;

pub struct LowRankTerm {
    /// Coefficient by pattern in space.
    pub space: Mat<f64>,
    /// Epoch by function of time.
    pub time: Mat<f64>,
}

impl LowRankTerm {
    pub fn of_earthquakes(model: Model) -> Vec<Self> {
        let each = model.resolution.ruptures.iter().zip(model.earthquake_histories(model.scene.spans));
        each.map(|(space, time)| Self { space: space.clone(), time }).collect()
    }
}

/// One term's places, and its functions of time as amplitudes of the bands' patterns.
struct Placed {
    columns: Range<usize>,
    amplitudes: Range<usize>,
    /// Pattern in time by function.
    functions: Mat<f64>,
}

pub struct LowRank {
    /// Every term's patterns in space, side by side.
    pub space: Mat<f64>,
    terms: Vec<Placed>,
    /// Of I + Vᵀ M⁻¹ V.
    factor: Mat<f64>,
}

impl LowRank {
    /// It serves once [`Self::factor`] has been called.
    pub fn new(terms: &[LowRankTerm], patterns: &Patterns, size: usize) -> Self {
        let mut space = Mat::zeros(size, terms.iter().map(|term| term.space.ncols()).sum());
        let (mut column, mut amplitude) = (0, 0);
        let terms = terms.iter().map(|term| {
            let (columns, amplitudes) = (
                column..column + term.space.ncols(),
                amplitude..amplitude + term.space.ncols() * term.time.ncols(),
            );
            (column, amplitude) = (columns.end, amplitudes.end);
            space.get_mut(.., columns.clone()).copy_from(&term.space);
            Placed { columns, amplitudes, functions: patterns.analysis.transpose() * &term.time }
        });
        Self { terms: terms.collect(), space, factor: Mat::new() }
    }

    /// The number of columns of V.
    pub fn rank(&self) -> usize {
        self.terms.last().map_or(0, |term| term.amplitudes.end)
    }

    /// The amplitudes of one function of time of one term.
    pub fn amplitudes_of(&self, term: usize, function: usize) -> Range<usize> {
        let Placed { columns, amplitudes, .. } = &self.terms[term];
        amplitudes.start + function * columns.len()..amplitudes.start + (function + 1) * columns.len()
    }

    /// `overlaps` holds spaceᵀ H⁻¹ space for each band, column after column.
    pub fn factor(&mut self, patterns: &Patterns, overlaps: &[Vec<f64>]) -> Result<()> {
        let mut matrix = Mat::identity(self.rank(), self.rank());
        for (band, overlaps) in patterns.bands.iter().zip(overlaps) {
            let overlaps = columns(overlaps, self.space.ncols());
            for (index, below) in self.terms.iter().enumerate() {
                for beside in &self.terms[..=index] {
                    let in_time = below.functions.get(band.patterns.clone(), ..).transpose()
                        * beside.functions.get(band.patterns.clone(), ..);
                    let in_space = overlaps.get(below.columns.clone(), beside.columns.clone());
                    add_kronecker(
                        matrix.get_mut(below.amplitudes.clone(), beside.amplitudes.clone()),
                        in_time.as_ref(),
                        in_space,
                    );
                }
            }
        }
        cholesky(matrix.as_mut(), all_threads())
            .map_err(|_| Error::input("the earthquakes cannot be told apart; check their table"))?;
        self.factor = matrix;
        Ok(())
    }

    /// Adds to Vᵀ M⁻¹ r the share of some patterns in time, from spaceᵀ H⁻¹ times their amplitudes, a column each.
    pub fn add_projection(&self, patterns: Range<usize>, seen: MatRef<f64>, sums: &mut [f64]) {
        for Placed { columns, amplitudes, functions } in &self.terms {
            let mut sums = columns_mut(&mut sums[amplitudes.clone()], columns.len());
            sums += seen.get(columns.clone(), ..) * functions.get(patterns.clone(), ..);
        }
    }

    /// Turns each Vᵀ M⁻¹ r into the amplitudes that the data r give the columns of V.
    pub fn solve(&self, projections: &mut [f64]) {
        cholesky_solve(self.factor.as_ref(), columns_mut(projections, self.rank()), Par::Seq);
    }

    /// Turns white noise into errors of those amplitudes.
    pub fn colour(&self, white: &mut [f64]) {
        solve_upper_triangular_in_place(self.factor.transpose(), columns_mut(white, self.rank()), Par::Seq);
    }

    /// The variance of each amplitude's error. It is 1 before there are data.
    pub fn variances(&self) -> Vec<f64> {
        cholesky_inverse(self.factor.as_ref(), Par::Seq).diagonal().column_vector().iter().copied().collect()
    }

    /// V times amplitudes, as the weight of each pattern in space in some patterns in time, a column each.
    pub fn weights(&self, patterns: Range<usize>, of_amplitudes: &[f64]) -> Mat<f64> {
        let mut weights = Mat::zeros(self.space.ncols(), patterns.len());
        for Placed { columns: own, amplitudes, functions } in &self.terms {
            let amplitudes = columns(&of_amplitudes[amplitudes.clone()], own.len());
            weights
                .get_mut(own.clone(), ..)
                .copy_from(amplitudes * functions.get(patterns.clone(), ..).transpose());
        }
        weights
    }
}

fn add_kronecker(mut target: MatMut<f64>, in_time: MatRef<f64>, in_space: MatRef<f64>) {
    let (rows, columns) = in_space.shape();
    for (function, column) in
        (0..in_time.ncols()).flat_map(|function| (0..columns).map(move |column| (function, column)))
    {
        for other in 0..in_time.nrows() {
            let scale = SAFETY * in_time[(other, function)];
            (0..rows).for_each(|row| {
                target[(other * rows + row, function * columns + column)] += scale * in_space[(row, column)]
            });
        }
    }
}
