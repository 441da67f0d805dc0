//! Dense products and factorisations on faer. Of a symmetric matrix only the lower triangle is read.

use faer::diag::Diag;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::evd::{self, ComputeEigenvectors};
use faer::linalg::matmul::triangular;
use faer::linalg::matmul::triangular::BlockStructure::{Rectangular as Full, TriangularLower as Lower};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::traits::RealField;
use faer::{Accum, Mat, MatMut, MatRef, Par};

/// A Cholesky factorisation met a pivot that is not positive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NotPositive {
    pub pivot: usize,
}

/// Every thread that this rank was given.
pub fn all_threads() -> Par {
    match rayon::current_num_threads() {
        1 => Par::Seq,
        threads => Par::rayon(threads),
    }
}

/// Consecutive columns of `rows` values each, as a matrix.
pub fn columns<T>(values: &[T], rows: usize) -> MatRef<'_, T> {
    MatRef::from_column_major_slice(values, rows, values.len().checked_div(rows).unwrap_or(0))
}

pub fn columns_mut<T>(values: &mut [T], rows: usize) -> MatMut<'_, T> {
    let count = values.len().checked_div(rows).unwrap_or(0);
    MatMut::from_column_major_slice_mut(values, rows, count)
}

/// The inverse of [`columns`].
pub fn end_to_end(matrix: MatRef<f64>) -> Vec<f64> {
    let mut values = vec![0.0; matrix.nrows() * matrix.ncols()];
    MatMut::from_column_major_slice_mut(&mut values, matrix.nrows(), matrix.ncols()).copy_from(matrix);
    values
}

/// `target = left · right`.
pub fn product<T: RealField>(target: MatMut<T>, left: MatRef<T>, right: MatRef<T>, par: Par) {
    faer::linalg::matmul::matmul(target, Accum::Replace, left, right, T::one_impl(), par);
}

/// `target += scale · left · right`.
pub fn add_product<T: RealField>(target: MatMut<T>, scale: T, left: MatRef<T>, right: MatRef<T>, par: Par) {
    faer::linalg::matmul::matmul(target, Accum::Add, left, right, scale, par);
}

/// `target += scale · left · right` in the lower triangle alone, at half the cost.
pub fn add_product_lower<T: RealField>(
    target: MatMut<T>,
    scale: T,
    left: MatRef<T>,
    right: MatRef<T>,
    par: Par,
) {
    triangular::matmul(target, Lower, Accum::Add, left, Full, right, Full, scale, par);
}

/// `target = lower triangle of factor · right`.
pub fn lower_product(target: MatMut<f64>, factor: MatRef<f64>, right: MatRef<f64>, par: Par) {
    triangular::matmul(target, Full, Accum::Replace, factor, Lower, right, Full, 1.0, par);
}

/// Replaces the lower triangle by its Cholesky factor. The upper triangle is left undefined.
pub fn cholesky<T: RealField>(matrix: MatMut<T>, par: Par) -> Result<(), NotPositive> {
    let scratch = llt::factor::cholesky_in_place_scratch::<T>(matrix.nrows(), par, Default::default());
    let mut buffer = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut buffer);
    match llt::factor::cholesky_in_place(matrix, Default::default(), par, stack, Default::default()) {
        Ok(_) => Ok(()),
        Err(llt::factor::LltError::NonPositivePivot { index }) => Err(NotPositive { pivot: index }),
    }
}

/// `right = (factor · factorᵀ)⁻¹ right`.
pub fn cholesky_solve(factor: MatRef<f64>, mut right: MatMut<f64>, par: Par) {
    solve_lower_triangular_in_place(factor, right.rb_mut(), par);
    solve_upper_triangular_in_place(factor.transpose(), right, par);
}

/// `(factor · factorᵀ)⁻¹`, with both triangles filled.
pub fn cholesky_inverse(factor: MatRef<f64>, par: Par) -> Mat<f64> {
    let size = factor.nrows();
    let mut inverse = Mat::zeros(size, size);
    let mut buffer = MemBuffer::new(llt::inverse::inverse_scratch::<f64>(size, par));
    llt::inverse::inverse(inverse.as_mut(), factor, par, MemStack::new(&mut buffer));
    mirror_lower(inverse.as_mut());
    inverse
}

/// The eigenvectors of a symmetric matrix as columns, by rising eigenvalue; `None` if it is not finite.
pub fn symmetric_eigenvectors(matrix: MatRef<f64>, par: Par) -> Option<Mat<f64>> {
    let size = matrix.nrows();
    let (mut values, mut vectors) = (Diag::zeros(size), Mat::zeros(size, size));
    let scratch =
        evd::self_adjoint_evd_scratch::<f64>(size, ComputeEigenvectors::Yes, par, Default::default());
    let mut buffer = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut buffer);
    evd::self_adjoint_evd(matrix, values.as_mut(), Some(vectors.as_mut()), par, stack, Default::default())
        .ok()?;
    Some(vectors)
}

/// An orthogonal matrix whose first j columns span those of `columns`, for every j. They must be independent.
pub fn orthogonal_completion(columns: MatRef<f64>) -> Mat<f64> {
    let (size, mut reflected) = (columns.nrows(), columns.to_owned());
    let mut basis = Mat::identity(size, size);
    for index in 0..columns.ncols() {
        // A Householder reflection takes this column, from its diagonal down, onto the diagonal.
        let mut normal =
            Mat::from_fn(size, 1, |row, _| if row < index { 0.0 } else { reflected[(row, index)] });
        let length = normal.norm_l2();
        normal[(index, 0)] += length.copysign(normal[(index, 0)]);
        let doubled = (2.0 / normal.squared_norm_l2()) * normal.transpose();
        reflected -= &normal * (&doubled * &reflected);
        basis -= (&basis * &normal) * &doubled;
    }
    basis
}

/// Copies the lower triangle onto the upper.
pub fn mirror_lower<T: Copy>(mut matrix: MatMut<T>) {
    const BLOCK: usize = 32;
    let size = matrix.nrows();
    for left in (0..size).step_by(BLOCK) {
        for top in (left..size).step_by(BLOCK) {
            for row in top..size.min(top + BLOCK) {
                for column in left..row.min(left + BLOCK) {
                    matrix[(column, row)] = matrix.rb()[(row, column)];
                }
            }
        }
    }
}

pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    // Eight running sums let the compiler use vector lanes without changing the order of additions.
    let (left_lanes, left_rest) = left.as_chunks::<8>();
    let (right_lanes, right_rest) = right.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for (left, right) in left_lanes.iter().zip(right_lanes) {
        for lane in 0..8 {
            sums[lane] += left[lane] * right[lane];
        }
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// `target += scale · source`.
pub fn add_scaled(target: &mut [f64], scale: f64, source: &[f64]) {
    assert_eq!(target.len(), source.len());
    for (target, source) in target.iter_mut().zip(source) {
        *target += scale * source;
    }
}

#[cfg(test)]
pub mod testing {
    use super::*;
    use crate::linalg::random;

    /// A well-conditioned symmetric positive definite matrix.
    pub fn positive_definite(size: usize, seed: u64) -> Mat<f64> {
        let values = random::normals(&mut random::stream(seed, "test matrix", 0, 0), size * size);
        let root = columns(&values, size);
        let mut matrix = Mat::identity(size, size);
        add_product(matrix.as_mut(), 1.0 / size as f64, root, root.transpose(), Par::Seq);
        matrix
    }

    /// |found − expected| / |expected|.
    pub fn relative_error(found: &[f64], expected: &[f64]) -> f64 {
        assert_eq!(found.len(), expected.len());
        let squares: f64 = found.iter().zip(expected).map(|(a, b)| (a - b).powi(2)).sum();
        (squares / dot(expected, expected)).sqrt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inverse_undoes_the_matrix() {
        let matrix = testing::positive_definite(150, 1);
        let mut factor = matrix.clone();
        cholesky(factor.as_mut(), Par::Seq).unwrap();
        let inverse = cholesky_inverse(factor.as_ref(), Par::Seq);
        assert!((&inverse * &matrix - Mat::<f64>::identity(150, 150)).norm_max() < 1e-12);
    }

    #[test]
    fn a_failed_factorisation_names_its_pivot() {
        let mut matrix = testing::positive_definite(300, 2);
        matrix[(211, 211)] = -1.0;
        assert_eq!(cholesky(matrix.as_mut(), Par::Seq), Err(NotPositive { pivot: 211 }));
    }
}
