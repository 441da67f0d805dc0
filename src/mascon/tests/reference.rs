//! The small problem as dense matrices, written straight from the paper's equations.

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, Side};

use super::{Case, SMALL};
use crate::cluster::Cluster;
use crate::earth::grid::arc_km;
use crate::earth::time::Date;
use crate::linalg::dense::columns;
use crate::linalg::packed::unpack;
use crate::mascon::Mascon;
use crate::mascon::config::{Config, Lambda, TimeLinks};
use crate::mascon::data::Information;
use crate::mascon::loading::Loading;
use crate::mascon::source::simulated;
use crate::mascon::store::Room;
use crate::run::{Inputs, Job};

pub struct Reference {
    pub job: Mascon,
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
    /// Takes from the program's result the truth that it simulated, and the settings that it resolved.
    pub fn of(case: &Case, changes: &[&str]) -> Self {
        assert!(SMALL.contains("baseline = false"), "the dense system has no baseline");
        let result = case.run(1, changes);
        let settings = crate::run::config::Common::strip(&result.text("config").unwrap()).unwrap();
        let config: Config = settings.try_into().unwrap();
        let job = Mascon::prepare(config, &mut Inputs::new(case.0.path()), &Cluster::solo()).unwrap();
        let (grid, region, spans) = (&job.layout.grid, &job.layout.regions.of_cell, &job.source.spans);
        let (cells, loading) = (grid.cell_count(), Loading::new(grid, job.source.degrees));
        let identity: Vec<f64> = (0..cells * cells).map(|at| f64::from(at % (cells + 1) == 0)).collect();
        let l = columns(&loading.to_stokes(&identity), loading.size()).to_owned();

        let constraint = job.config.constraint;
        let s = Mat::from_fn(cells, cells, |i, j| {
            f64::from(region[i] == region[j])
                * (1.0 - arc_km(grid.centre(i), grid.centre(j)) / constraint.distance_km).exp()
        });
        let month = |k: usize| Date::from_days(spans[k].mid()).month();
        let z = Mat::from_fn(spans.len(), spans.len(), |k, l| {
            let tied = constraint.time == TimeLinks::Continuous || month(k) == month(l);
            f64::from(tied) * (1.0 - (spans[k].mid() - spans[l].mid()).abs() / constraint.time_days).exp()
        });

        let stokes = loading.to_stokes(&result.values("truth_lwe").unwrap());
        let data = simulated::observe(spans, job.source.degrees, &stokes, 1, &Room::unlimited()).unwrap();
        let Information::Dense(dense) = &data.information else { panic!("simulated normals are dense") };
        let normals = (0..spans.len())
            .map(|k| dense.matrices.read(k, |values| unpack(values, dense.size)).unwrap())
            .collect();
        let right_sides = columns(&data.right_sides, dense.size).to_owned();
        let Lambda::Fixed(lambda) = constraint.lambda else { panic!("lambda is fixed") };
        Self { job, lambda, l, s, z, normals, right_sides, found: result.values("mascon_lwe").unwrap() }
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
