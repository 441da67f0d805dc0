//! Small least-squares problems by QR. The arcs' parameters differ too much in strength for normal equations.

use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatRef, Par};

use crate::linalg::dense::{columns, columns_mut, product};

/// Weighted observation equations, with a row each.
pub struct Equations {
    pub design: Mat<f64>,
    pub observed: Vec<f64>,
}

/// The design is `basis · root`, with orthonormal columns in `basis`.
pub struct Factored {
    pub basis: Mat<f64>,
    pub root: Mat<f64>,
}

impl Factored {
    pub fn new(design: MatRef<f64>) -> Self {
        let factors = design.qr();
        Self { basis: factors.compute_thin_Q(), root: factors.thin_R().to_owned() }
    }

    fn project(&self, observed: &[f64]) -> Vec<f64> {
        times(self.basis.transpose(), observed)
    }

    pub fn solve(&self, observed: &[f64]) -> Vec<f64> {
        let mut solution = self.project(observed);
        solve_upper_triangular_in_place(
            self.root.as_ref(),
            columns_mut(&mut solution, self.root.ncols()),
            Par::Seq,
        );
        solution
    }
}

impl Equations {
    /// Square equations that hold the same information.
    pub fn condensed(&self) -> Self {
        let factored = Factored::new(self.design.as_ref());
        Self { observed: factored.project(&self.observed), design: factored.root }
    }
}

pub fn times(matrix: MatRef<f64>, vector: &[f64]) -> Vec<f64> {
    let mut result = vec![0.0; matrix.nrows()];
    product(columns_mut(&mut result, matrix.nrows()), matrix, columns(vector, vector.len()), Par::Seq);
    result
}
