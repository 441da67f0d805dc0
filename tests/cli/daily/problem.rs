//! A small problem written as a user would write it, and its answer by one dense least-squares solve.

use std::fmt::Write;

use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat, Side};
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};

use crate::support::{ResultFile, Workspace};

pub const MAX_DEGREE: usize = 3;
pub const SIZE: usize = 12;
pub const DAYS: usize = 20;
pub const GAPS: [usize; 6] = [0, 1, 9, 10, 18, 19];
pub const SIGNAL: f64 = 1e-11;
const CONFIG: &str = "[input]
normals = ['days/*']
start = 2008-01-01
end = 2008-01-21
baseline = false
[process]
file = 'process.h5'
[output]
resolution_deg = 10
";

pub fn random(rows: usize, columns: usize, seed: usize) -> Mat<f64> {
    let mut stream = rand_chacha::ChaCha8Rng::seed_from_u64(seed as u64);
    Mat::from_fn(rows, columns, |_, _| StandardNormal.sample(&mut stream))
}

/// Degree, order and whether it is the sine, in the order C20, C21, S21, C22, ...
pub fn coefficients(max_degree: usize) -> Vec<(usize, usize, bool)> {
    let of_degree =
        |degree| (1..2 * degree + 2).map(move |slot| (degree, slot / 2, slot > 1 && slot % 2 == 1));
    (2..=max_degree).flat_map(of_degree).collect()
}

/// The variables `{prefix}clm{suffix}` and `{prefix}slm{suffix}`, as one vector a day, end to end.
pub fn fields(result: &ResultFile, prefix: &str, suffix: &str) -> Vec<f64> {
    let names = ["clm", "slm"].map(|name| format!("{prefix}{name}{suffix}"));
    let (squares, side) =
        (names.each_ref().map(|name| result.values(name)), *result.shape(&names[0]).last().unwrap());
    let mut values = Vec::new();
    for start in (0..squares[0].len()).step_by(side * side) {
        let value = |(degree, order, sine)| squares[usize::from(sine)][start + degree * side + order];
        values.extend(coefficients(side - 1).into_iter().map(value));
    }
    values
}

fn inverse(matrix: &Mat<f64>) -> Mat<f64> {
    matrix.llt(Side::Lower).unwrap().inverse()
}

pub struct Problem {
    pub transition: Mat<f64>,
    pub noise: Mat<f64>,
    pub initial: Mat<f64>,
}

impl Problem {
    pub fn new() -> Self {
        let covariance = |seed| {
            let root = random(SIZE, 2 * SIZE, seed) * (SIGNAL / 5.0);
            &root * root.transpose()
        };
        let transition = Mat::<f64>::identity(SIZE, SIZE) * 0.5 + random(SIZE, SIZE, 100) * 0.08;
        Self { transition, noise: covariance(101), initial: covariance(102) }
    }

    /// Half as many observations as unknowns, so that no day stands alone.
    fn equations(day: usize) -> (Mat<f64>, Col<f64>) {
        let design = random(SIZE / 2, SIZE, day) * SIGNAL.recip();
        (design.transpose() * &design, design.transpose() * random(SIZE / 2, 1, 1000 + day).col(0))
    }

    /// Writes `job.toml`, the process model and the days. Each file has an a-priori field of its own, and
    /// `offset` is added to it and to the truth.
    pub fn workspace(&self, offset: &[f64; SIZE]) -> Workspace {
        let workspace = Workspace::new();
        workspace.write("job.toml", CONFIG);
        self.write_process(&workspace);
        for day in (0..DAYS).filter(|day| !GAPS.contains(day)) {
            let (matrix, right_side) = Self::equations(day);
            // The first file's is the field that the process model varies about, if it is a static one.
            let apriori =
                random(SIZE, 1, 2000 + day).col(0) * if offset[0] == 0.0 || day > 2 { SIGNAL } else { 0.0 };
            let right_side = right_side - &matrix * &apriori;
            let apriori = apriori + Col::from_fn(SIZE, |row| offset[row]);
            workspace.write(&format!("days/{day:02}.snx"), sinex(day, &matrix, &right_side, &apriori));
        }
        workspace
    }

    pub fn write_process(&self, workspace: &Workspace) {
        let file = hdf5::File::create(workspace.path("process.h5")).unwrap();
        for (name, matrix) in
            [("transition", &self.transition), ("noise", &self.noise), ("initial", &self.initial)]
        {
            let rows: Vec<f64> = matrix.row_iter().flat_map(|row| row.iter().copied()).collect();
            file.new_dataset::<f64>().shape(matrix.shape()).create(name).unwrap().write_raw(&rows).unwrap();
        }
    }

    /// The fields and sigmas of the first `days` days, given the data of those days.
    pub fn solve(&self, days: usize) -> [Vec<f64>; 2] {
        let (fields, covariance) = self.posterior(days);
        [fields, (0..days * SIZE).map(|i| covariance[(i, i)].sqrt()).collect()]
    }

    /// The same fields, and their covariance.
    pub fn posterior(&self, days: usize) -> (Vec<f64>, Mat<f64>) {
        let total = days * SIZE;
        let (mut design, mut weights) = (Mat::<f64>::identity(total, total), Mat::<f64>::zeros(total, total));
        let (mut normal, mut right) = (Mat::<f64>::zeros(total, total), Col::<f64>::zeros(total));
        for (day, at) in (0..total).step_by(SIZE).enumerate() {
            let covariance = if day == 0 { &self.initial } else { &self.noise };
            weights.submatrix_mut(at, at, SIZE, SIZE).copy_from(inverse(covariance));
            if day > 0 {
                design.submatrix_mut(at, at - SIZE, SIZE, SIZE).copy_from(-&self.transition);
            }
            if !GAPS.contains(&day) {
                let (matrix, right_side) = Self::equations(day);
                normal.submatrix_mut(at, at, SIZE, SIZE).copy_from(matrix);
                right.subrows_mut(at, SIZE).copy_from(right_side);
            }
        }
        let covariance = inverse(&(normal + design.transpose() * weights * &design));
        ((&covariance * right).iter().copied().collect(), covariance)
    }
}

fn sinex(day: usize, matrix: &Mat<f64>, right_side: &Col<f64>, apriori: &Col<f64>) -> String {
    let (start, end) = (day + 1, day + 2);
    let mut text =
        format!("%=SNX 2.02 TST 20:001:00000 TST 08:{start:03}:00000 08:{end:03}:00000 C {SIZE:05} 2\n");
    for (block, values) in [("APRIORI", apriori), ("NORMAL_EQUATION_VECTOR", right_side)] {
        writeln!(text, "+SOLUTION/{block}").unwrap();
        for (index, (degree, order, sine)) in coefficients(MAX_DEGREE).into_iter().enumerate() {
            let (number, kind, value) = (index + 1, if sine { "SN" } else { "CN" }, values[index]);
            let sigma = if block == "APRIORI" { " 0.00000e+00" } else { "" };
            writeln!(text, " {number:5} {kind}     {degree:4} -- {order:4} 08:{start:03}:43200 ---- 2 {value:.17e}{sigma}").unwrap();
        }
        writeln!(text, "-SOLUTION/{block}").unwrap();
    }
    text += "+SOLUTION/NORMAL_EQUATION_MATRIX U\n";
    for row in 0..SIZE {
        (row..SIZE).for_each(|column| {
            writeln!(text, " {:5} {:5} {:.17e}", row + 1, column + 1, matrix[(row, column)]).unwrap()
        });
    }
    text + "-SOLUTION/NORMAL_EQUATION_MATRIX U\n%ENDSNX\n"
}
