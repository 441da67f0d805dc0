//! Gaussian elimination of one day's field, in information form.
//!
//! The process model ties each day to the next by the quadratic form
//! `½ (x' − B x)ᵀ Q⁻¹ (x' − B x)`, and the observations add `½ xᵀ N x − bᵀ x`. Eliminating a day takes a
//! Cholesky factor, a triangular solve and a symmetric product, 2⅓ n³ operations, and is the same step
//! forwards and backwards in time. Only lower triangles are kept, so symmetry cannot be lost.

use faer::MatRef;

use crate::gravity::normals::Normals;
use crate::linalg::dense::{NotPositive, add_scaled, dot};
use crate::linalg::memory;
use crate::linalg::packed::{PackedSymmetric, add_packed_product, triangle};
use crate::linalg::tiled::{Precision, Tiled};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

impl Direction {
    pub fn reversed(self) -> Self {
        if self == Self::Forward { Self::Backward } else { Self::Forward }
    }
}

/// What is known about one day's field: an inverse covariance, packed, and then its product with the mean.
#[derive(Clone, Debug)]
pub struct Information {
    size: usize,
    pub values: Vec<f64>,
}

impl Information {
    pub const fn length(size: usize) -> usize {
        triangle(size) + size
    }

    pub const fn bytes(size: usize) -> u64 {
        (size_of::<f64>() * Self::length(size)) as u64
    }

    pub fn zeros(size: usize) -> Self {
        Self::from_values(size, memory::zeros(Self::length(size)))
    }

    pub fn from_values(size: usize, values: Vec<f64>) -> Self {
        assert_eq!(values.len(), Self::length(size));
        Self { size, values }
    }

    /// A zero mean, with the lower triangle of `matrix`.
    pub fn centred(matrix: MatRef<f64>) -> Self {
        let mut values = PackedSymmetric::from_lower(matrix).into_values();
        values.resize(Self::length(matrix.nrows()), 0.0);
        Self::from_values(matrix.nrows(), values)
    }

    pub fn of(normals: Normals) -> Self {
        let (size, mut values) = (normals.right_side.len(), normals.matrix.into_values());
        values.reserve_exact(size);
        values.extend(normals.right_side);
        Self::from_values(size, values)
    }

    /// What it knows about the field's departure from `centre`.
    pub fn about(mut self, centre: &[f64]) -> Self {
        if centre.iter().any(|&value| value != 0.0) {
            let shift: Vec<f64> = centre.iter().map(|value| -value).collect();
            let (matrix, vector) = self.values.split_at_mut(triangle(self.size));
            add_packed_product(matrix, self.size, &shift, vector);
        }
        self
    }

    pub fn matrix(&self) -> &[f64] {
        &self.values[..triangle(self.size)]
    }

    pub fn vector(&self) -> &[f64] {
        &self.values[triangle(self.size)..]
    }

    pub fn matrix_mut(&mut self) -> &mut [f64] {
        &mut self.values[..triangle(self.size)]
    }

    pub fn vector_mut(&mut self) -> &mut [f64] {
        &mut self.values[triangle(self.size)..]
    }

    fn row(&self, row: usize) -> &[f64] {
        &self.values[triangle(row)..triangle(row + 1)]
    }

    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.size).map(|row| self.row(row)[row]).collect()
    }
}

/// The quadratic form that ties an earlier day x to a later day y: their own terms, and `−yᵀ C x`.
pub struct Link {
    pub earlier: Information,
    pub later: Information,
    /// C, with a row for each coefficient of the later day.
    coupling: Tiled,
    /// Cᵀ, so that either direction starts from a plain copy.
    pub transposed: Tiled,
}

impl Link {
    pub fn new(earlier: Information, later: Information, coupling: Tiled) -> Self {
        Self { earlier, later, transposed: coupling.transposed(), coupling }
    }

    /// The terms of the day that is left and of the day that is reached, and their coupling,
    /// whose rows belong to the day that is reached.
    fn seen(&self, direction: Direction) -> (&Information, &Information, &Tiled) {
        match direction {
            Direction::Forward => (&self.earlier, &self.later, &self.coupling),
            Direction::Backward => (&self.later, &self.earlier, &self.transposed),
        }
    }

    /// What a known field adds to the right side of the next day in `direction`.
    pub fn pull(&self, direction: Direction, field: &[f64]) -> Vec<f64> {
        let mut pull = vec![0.0; field.len()];
        self.seen(direction).2.add_times_vector(field, &mut pull);
        pull
    }
}

/// The Cholesky factor L of an eliminated day, packed, and then L⁻¹ times its right side.
pub struct Factor(pub Information);

impl Factor {
    /// The day's field, once `pull` has joined its right side.
    pub fn field(&self, pull: Vec<f64>) -> Vec<f64> {
        let mut values = solve_lower(self.0.matrix(), pull);
        add_scaled(&mut values, 1.0, self.0.vector());
        solve_upper(self.0.matrix(), values)
    }

    /// L⁻ᵀz: a draw of the error from standard normal `deviates` z, if L is the factor of an inverse covariance.
    pub fn error_by_information(&self, deviates: Vec<f64>) -> Vec<f64> {
        solve_upper(self.0.matrix(), deviates)
    }

    /// Lz: the same if L is the factor of a covariance.
    pub fn error_by_covariance(&self, deviates: &[f64]) -> Vec<f64> {
        (0..deviates.len()).map(|index| dot(self.0.row(index), &deviates[..=index])).collect()
    }
}

/// By how much `pull` alone moves the field of the day whose stored factor is `record`.
pub fn response(record: &[f64], pull: Vec<f64>) -> Vec<f64> {
    solve_upper(record, solve_lower(record, pull))
}

fn solve_lower(packed: &[f64], mut values: Vec<f64>) -> Vec<f64> {
    for index in 0..values.len() {
        let row = &packed[triangle(index)..];
        values[index] = (values[index] - dot(&row[..index], &values[..index])) / row[index];
    }
    values
}

fn solve_upper(packed: &[f64], mut values: Vec<f64>) -> Vec<f64> {
    for index in (0..values.len()).rev() {
        let row = &packed[triangle(index)..];
        let solved = values[index] / row[index];
        values[index] = solved;
        add_scaled(&mut values[..index], -solved, &row[..index]);
    }
    values
}

/// The square matrices in which days are eliminated.
pub struct Workspace {
    /// The day last factorised.
    pub factor: Factor,
    /// Its L again, as the kernels read it.
    triangle: Tiled,
    /// Its coupling with the day that was reached, times L⁻ᵀ.
    solved: Tiled,
    spare: Tiled,
}

impl Workspace {
    pub fn new(size: usize, precision: Precision) -> Self {
        let [triangle, solved, spare] = [(); 3].map(|()| Tiled::zeros(size, precision));
        Self { factor: Factor(Information::zeros(size)), triangle, solved, spare }
    }

    /// Eliminates the day that `known` describes, and leaves in it what follows for the link's other day.
    pub fn pass(
        &mut self,
        link: &Link,
        direction: Direction,
        known: &mut Information,
    ) -> Result<(), NotPositive> {
        let (left, reached, coupling) = link.seen(direction);
        self.factorise(&[known, left])?;
        self.solved.copy_from(coupling);
        self.solved.solve_rows(&self.triangle);
        self.spare.unpack_sum(&[reached.matrix()]);
        self.spare.subtract_gram(&self.solved);
        self.spare.pack(known.matrix_mut());
        known.vector_mut().copy_from_slice(reached.vector());
        self.solved.add_times_vector(self.factor.0.vector(), known.vector_mut());
        Ok(())
    }

    /// Follows a forward pass whose eliminated day was also tied to an earlier day with the terms `anchor`,
    /// by `coupling`, anchor by day. Both are brought up to date: `coupling` then ties in the day reached.
    pub fn carry(&mut self, anchor: &mut Information, coupling: &mut Tiled) {
        coupling.solve_rows(&self.triangle);
        self.spare.unpack_sum(&[anchor.matrix()]);
        self.spare.subtract_gram(coupling);
        self.spare.pack(anchor.matrix_mut());
        coupling.add_times_vector(self.factor.0.vector(), anchor.vector_mut());
        self.spare.clear();
        self.spare.add_product(coupling, &self.solved);
        std::mem::swap(coupling, &mut self.spare);
    }

    /// The field that the sum of `terms` gives.
    pub fn mean(&mut self, terms: &[&Information]) -> Result<Vec<f64>, NotPositive> {
        self.factorise(terms)?;
        Ok(solve_upper(self.factor.0.matrix(), self.factor.0.vector().to_vec()))
    }

    /// The sigmas of the last mean.
    pub fn sigmas(&mut self) -> Vec<f64> {
        self.spare.inverse_diagonal(&self.triangle).into_iter().map(f64::sqrt).collect()
    }

    fn factorise(&mut self, terms: &[&Information]) -> Result<(), NotPositive> {
        self.triangle.unpack_sum(&Vec::from_iter(terms.iter().map(|term| term.matrix())));
        self.triangle.cholesky()?;
        self.triangle.pack(self.factor.0.matrix_mut());
        let mut right_side = vec![0.0; self.triangle.size()];
        terms.iter().for_each(|term| add_scaled(&mut right_side, 1.0, term.vector()));
        let whitened = solve_lower(self.factor.0.matrix(), right_side);
        self.factor.0.vector_mut().copy_from_slice(&whitened);
        Ok(())
    }
}
