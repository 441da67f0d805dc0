//! The small problem as dense matrices, written straight from the paper's equations.

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, Side};

use super::{Case, SMALL};
use crate::cluster::Cluster;
use crate::earth::grid::arc_km;
use crate::earth::time::Date;
use crate::linalg::dense::columns;
use crate::mascon::config::{Lambda, TimeLinks};
use crate::mascon::data::Information;
use crate::mascon::problem::Problem;

pub struct Reference {
    pub problem: Problem,
    pub lambda: f64,
    pub l: Mat<f64>,
    pub s: Mat<f64>,
    pub z: Mat<f64>,
    pub normals: Vec<Mat<f64>>,
    /// A column an epoch.
    pub right_sides: Mat<f64>,
    /// What the program makes of the same settings, on one rank.
    pub found: Vec<f64>,
}

impl Reference {
    pub fn of(case: &Case, changes: &[&str]) -> Self {
        assert!(SMALL.contains("baseline = false"), "the dense system has no baseline");
        let problem = case.problem(changes, &Cluster::solo());
        let (grid, region, spans) = (&problem.layout.grid, &problem.layout.regions.of_cell, &problem.spans);
        let (cells, loads, data) = (grid.cell_count(), &problem.loads, &problem.data);
        let identity: Vec<f64> = (0..cells * cells).map(|at| f64::from(at % (cells + 1) == 0)).collect();
        let l = columns(&loads.to_stokes(&identity), loads.size()).to_owned();

        let constraint = case.config(changes).constraint;
        let s = Mat::from_fn(cells, cells, |i, j| {
            f64::from(region[i] == region[j])
                * (1.0 - arc_km(grid.centre(i), grid.centre(j)) / constraint.distance_km).exp()
        });
        let month = |k: usize| Date::from_days(spans[k].mid()).month();
        let z = Mat::from_fn(spans.len(), spans.len(), |k, l| {
            let tied = constraint.time == TimeLinks::Continuous || month(k) == month(l);
            f64::from(tied) * (1.0 - (spans[k].mid() - spans[l].mid()).abs() / constraint.time_days).exp()
        });

        let Information::Dense(dense) = &data.information else { panic!("simulated normals are dense") };
        let normals = (0..spans.len()).map(|k| dense.matrix(k).unwrap().to_dense()).collect();
        let right_sides = columns(&data.right_sides, dense.size).to_owned();
        let Lambda::Fixed(lambda) = constraint.lambda else { panic!("lambda is fixed") };
        Self { problem, lambda, l, s, z, normals, right_sides, found: case.mascons(1, changes) }
    }

    pub fn cells(&self) -> usize {
        self.s.nrows()
    }

    pub fn epochs(&self) -> usize {
        self.z.nrows()
    }

    /// Equations 26 and 29.
    pub fn constraint(&self) -> Mat<f64> {
        let (cells, count) = (self.cells(), self.cells() * self.epochs());
        let (s, z) = (row_sums(&self.s), row_sums(&self.z));
        Mat::from_fn(count, count, |a, b| {
            let (i, k, j, l) = (a % cells, a / cells, b % cells, b / cells);
            f64::from(a == b) * z[k] * s[i] - self.z[(k, l)] * self.s[(i, j)] + f64::from(k == l)
        })
    }

    /// Lᵀ N_k L.
    pub fn information(&self, epoch: usize) -> Mat<f64> {
        self.l.transpose() * &self.normals[epoch] * &self.l
    }

    pub fn matrix(&self) -> Mat<f64> {
        self.lambda * self.constraint()
            + block_diagonal((0..self.epochs()).map(|k| self.information(k)).collect())
    }

    /// Equation 11, by Cholesky.
    pub fn solution(&self) -> Vec<f64> {
        flat(&solve(&self.matrix(), &stacked(&(self.l.transpose() * &self.right_sides))))
    }
}

pub fn row_sums(matrix: &Mat<f64>) -> Vec<f64> {
    matrix.row_iter().map(|row| row.sum()).collect()
}

pub fn block_diagonal(blocks: Vec<Mat<f64>>) -> Mat<f64> {
    let (rows, columns) = blocks[0].shape();
    Mat::from_fn(blocks.len() * rows, blocks.len() * columns, |i, j| {
        if i / rows == j / columns { blocks[i / rows][(i % rows, j % columns)] } else { 0.0 }
    })
}

pub fn solve(matrix: &Mat<f64>, right: &Mat<f64>) -> Mat<f64> {
    matrix.llt(Side::Lower).unwrap().solve(right)
}

pub fn inverse(matrix: &Mat<f64>) -> Mat<f64> {
    matrix.llt(Side::Lower).unwrap().inverse()
}

/// The columns end to end.
pub fn flat(matrix: &Mat<f64>) -> Vec<f64> {
    (0..matrix.ncols()).flat_map(|column| matrix.col_as_slice(column).to_vec()).collect()
}

pub fn stacked(matrix: &Mat<f64>) -> Mat<f64> {
    columns(&flat(matrix), matrix.nrows() * matrix.ncols()).to_owned()
}
