//! Tiled eliminations against dense ones, in both precisions and with every instruction set.

use super::*;
use crate::linalg::dense::testing::positive_definite;
use crate::linalg::dense::{cholesky_inverse, mirror_lower};
use crate::linalg::simd::on_each_instruction_set;

fn dense(tiled: &Tiled) -> Mat<f64> {
    let mut rows = Mat::zeros(tiled.size(), tiled.size());
    (0..tiled.size()).for_each(|row| tiled.read_row(row, rows.col_as_slice_mut(row)));
    rows.transpose().to_owned()
}

#[test]
fn an_elimination_equals_the_dense_one() {
    for (precision, tolerance) in [(Precision::Double, 1e-12), (Precision::Single, 1e-4)] {
        let side = precision.block_side();
        [1, 13, side, 2 * side + 5].into_iter().for_each(|size| eliminate(size, precision, tolerance));
    }
}

fn eliminate(size: usize, precision: Precision, tolerance: f64) {
    let (matrix, other) = (positive_definite(size, 1), positive_definite(size, 2));
    let coupling = &other * &matrix * &other * positive_definite(size, 3) * 0.1;
    let mut factor = matrix.clone();
    cholesky(factor.as_mut(), Par::Seq).unwrap();
    let inverse = cholesky_inverse(factor.as_ref(), Par::Seq);
    let removed = &coupling * &inverse * coupling.transpose();

    let [mut factor, mut rows, mut rest] =
        [&matrix, &coupling, &other].map(|matrix| Tiled::from_dense(matrix.as_ref(), precision));
    factor.cholesky().unwrap();
    rows.solve_rows(&factor);
    rest.subtract_gram(&rows);
    let mut found = dense(&rest);
    mirror_lower(found.as_mut());
    assert!((found - &other + &removed).norm_max() < tolerance, "{size}");

    let mut product = Tiled::from_dense(other.as_ref(), precision);
    product.add_product(&rows, &Tiled::from_dense(coupling.as_ref(), precision));
    let expected = &other + dense(&rows) * coupling.transpose();
    assert!((dense(&product) - expected).norm_max() < tolerance);
    for (index, variance) in rest.inverse_diagonal(&factor).into_iter().enumerate() {
        assert!((variance / inverse[(index, index)] - 1.0).abs() < tolerance / 10.0);
    }
}

#[test]
fn every_instruction_set_gives_the_same_bits() {
    let eliminate = |precision: Precision| {
        let [mut factor, mut rows, mut rest] = [1, 2, 3].map(|seed| {
            Tiled::from_dense(positive_definite(precision.block_side() + 29, seed).as_ref(), precision)
        });
        factor.cholesky().unwrap();
        rows.solve_rows(&factor);
        rest.add_product(&rows, &rows);
        rest.subtract_gram(&rows);
        let mut rest = dense(&rest);
        mirror_lower(rest.as_mut());
        (dense(&rows), rest)
    };
    let results = on_each_instruction_set(|| eliminate(Precision::Double));
    assert!(results.iter().all(|result| *result == results[0]));
    let results = on_each_instruction_set(|| eliminate(Precision::Single));
    assert!(results.iter().all(|result| *result == results[0]));
}

#[test]
fn tiles_of_one_and_of_three_panels_give_the_same_bits() {
    struct Shaped<'a, const PANELS: usize>(BlockTask<'a>);
    impl<const PANELS: usize> pulp::WithSimd for Shaped<'_, PANELS> {
        type Output = ();
        #[inline(always)]
        fn with_simd<S: pulp::Simd>(self, simd: S) {
            self.0.by_width::<f64, S, PANELS>(simd);
        }
    }
    let (size, precision) = (2 * WIDE_PANELS * f64::ROWS, Precision::Double);
    let [left, right] =
        [1, 2].map(|seed| Tiled::from_dense(positive_definite(size, seed).as_ref(), precision));
    let product = Operation::AddProduct {
        scale: 0.3,
        left: left.values(),
        right: right.values(),
        depth: size,
        part: Part::Whole,
    };
    for operation in [product, Operation::Solve { factor: right.values() }] {
        let (mut narrow, mut wide) = (left.clone(), left.clone());
        let task = |target| BlockTask { operation, target, rows: size, columns: size, stride: size };
        instruction_set().dispatch(Shaped::<1>(task(narrow.values_mut())));
        instruction_set().dispatch(Shaped::<3>(task(wide.values_mut())));
        assert!(narrow.values() == wide.values() && narrow.values() != left.values());
    }
}

#[test]
fn a_failed_factorisation_names_its_pivot() {
    let mut matrix = positive_definite(200, 2);
    matrix[(181, 181)] = -1.0;
    for precision in [Precision::Double, Precision::Single] {
        assert_eq!(Tiled::from_dense(matrix.as_ref(), precision).cholesky(), Err(NotPositive { pivot: 181 }));
    }
}
