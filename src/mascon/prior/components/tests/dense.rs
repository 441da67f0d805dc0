//! The prior and its estimate as dense matrices on the cells, written straight from the equations.

use std::f64::consts::TAU;

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, Side};

use crate::earth::cover::Cover;
use crate::earth::earthquakes::Earthquake;
use crate::earth::love::stokes_per_cm;
use crate::earth::seasonal::design_row;
use crate::earth::time::Span;
use crate::earth::transform::CellTransform;
use crate::linalg::dense::columns;
use crate::mascon::data::Information;
use crate::mascon::prior::NamedArray;
use crate::mascon::prior::components::space::Earth;
use crate::mascon::problem::Problem;

/// Coefficients are in cm and in the usual order, from degree 0.
pub struct Dense<'a> {
    problem: &'a Problem,
    learnt: &'a [NamedArray],
    /// Coefficient by cell.
    pub l: Mat<f64>,
    /// Each part's S on the cells' means, and the covariance of the land's part of each cell with those.
    pub in_space: Vec<[Mat<f64>; 2]>,
    /// Each part's T among the epochs of the data and then those of the result.
    pub in_time: Vec<Mat<f64>>,
    /// S and T of each earthquake.
    pub earthquakes: Vec<(Mat<f64>, Mat<f64>)>,
}

pub fn flat(matrix: &Mat<f64>) -> Vec<f64> {
    matrix.col_iter().flat_map(|column| column.iter().copied()).collect()
}

fn values<'a>(learnt: &'a [NamedArray], name: &str) -> &'a [f64] {
    &learnt.iter().find(|array| array.name == name).unwrap().values
}

/// `series` has a column an epoch, starting with those of the data.
fn about_baseline(problem: &Problem, series: Mat<f64>) -> Mat<f64> {
    let mean = |row: usize| {
        problem
            .baseline
            .clone()
            .map_or(0.0, |epochs| series.row(row).get(epochs.clone()).sum() / epochs.len() as f64)
    };
    Mat::from_fn(series.nrows(), series.ncols(), |row, epoch| series[(row, epoch)] - mean(row))
}

fn outer(left: &[f64], right: &[f64]) -> Mat<f64> {
    columns(left, left.len()) * columns(right, right.len()).transpose()
}

impl<'a> Dense<'a> {
    /// `problem` is that of a lone rank.
    pub fn new(problem: &'a Problem, learnt: &'a [NamedArray], quakes: &[Earthquake]) -> Self {
        let (layout, top) = (&problem.layout, problem.loads.degrees.max);
        let cells = layout.grid.cell_count();
        let l =
            CellTransform::on(layout.shape, &layout.grid, top).analyse(&flat(&Mat::identity(cells, cells)));
        let l = columns(&l, (top + 1).pow(2)).to_owned();
        let spans: Vec<Span> = [&problem.spans[..], &problem.result_epochs.spans].concat();
        let earth = Earth::new(layout, problem.loads.degrees, quakes);
        let of_quake = |(at, quake): (usize, &Earthquake)| {
            let mut patterns = Mat::zeros(cells, earth.ruptures[at].len());
            for (index, pattern) in earth.ruptures[at].iter().enumerate() {
                pattern.iter().for_each(|&(cell, height)| patterns[(cell, index)] = height);
            }
            let day = quake.date.days() + 0.5;
            let sigmas = &values(learnt, "earthquake_sigma")[3 * at..];
            let log = |span: Span, days: f64| (1.0 + (span.mid() - day).max(0.0) / days).ln();
            let terms = Mat::from_fn(spans.len(), 3, |epoch, term| {
                let span = spans[epoch];
                sigmas[term]
                    * [span.overlap(Span::new(day, 1e9)) / span.length(), log(span, 100.0), log(span, 2000.0)]
                        [term]
            });
            let terms = about_baseline(problem, terms.transpose().to_owned()).transpose().to_owned();
            (&patterns * patterns.transpose(), &terms * terms.transpose())
        };
        let earthquakes = quakes.iter().enumerate().map(of_quake).collect();
        let mut dense = Self { problem, learnt, l, in_space: Vec::new(), in_time: Vec::new(), earthquakes };
        let cover = Cover::new(&layout.grid);
        dense.in_space = (0..4).map(|part| dense.spatial(part, &cover)).collect();
        dense.in_time = dense.temporal(&spans);
        dense
    }

    pub fn epochs(&self) -> usize {
        self.problem.spans.len()
    }

    fn spatial(&self, part: usize, cover: &Cover) -> [Mat<f64>; 2] {
        let (l, top) = (&self.l, self.problem.loads.degrees.max);
        let (cells, smooth) = (l.ncols(), top / 2);
        let share = |surface: usize, cell: usize| match [
            cover.land[cell] - cover.ice[cell],
            1.0 - cover.land[cell],
            cover.ice[cell],
        ][surface]
        {
            share if share > 1e-6 => share,
            _ => 0.0,
        };
        let [mut whole, mut land] = [(); 2].map(|()| Mat::zeros(cells, cells));
        for surface in 0..3 {
            let length = values(self.learnt, "prior_length")[3 * part + surface];
            let shape = |degree: f64| (1.0 + (degree * length / 6371.0).powi(2)).powf(-1.5);
            let k = |degree: f64| {
                shape(degree) / (0..=60).map(|n| f64::from(2 * n + 1) * shape(f64::from(n))).sum::<f64>()
            };
            let white = k((smooth + top) as f64 / 2.0);
            let sigmas = &values(self.learnt, "prior_sigma")[(3 * part + surface) * cells..][..cells];
            let sigma = |cell: usize| if share(surface, cell) > 0.0 { sigmas[cell] } else { 0.0 };
            let root = Mat::from_fn(cells, (smooth + 1).pow(2), |cell, at| {
                share(surface, cell) * sigma(cell) * l[(at, cell)] / l[(0, cell)]
                    * (k(at.isqrt() as f64) - white).sqrt()
            });
            let noise = |cell: usize| share(surface, cell) * sigma(cell).powi(2) * white / l[(0, cell)];
            let own =
                &root * root.transpose() + Mat::from_fn(cells, cells, |i, j| f64::from(i == j) * noise(i));
            land += f64::from(surface != 1) * &own;
            whole += own;
        }
        let ocean: Vec<f64> = (0..cells)
            .map(|cell| share(1, cell) - cover.caspian[cell])
            .map(|share| if share > 1e-6 { share } else { 0.0 })
            .collect();
        let lake = |shares: &Vec<(usize, f64)>| {
            (0..cells).map(|cell| shares.iter().find(|own| own.0 == cell).map_or(0.0, |own| own.1)).collect()
        };
        let bodies: Vec<Vec<f64>> =
            [ocean, cover.caspian.clone()].into_iter().chain(cover.lakes.iter().map(lake)).collect();
        for (at, body) in bodies.iter().enumerate() {
            let own = values(self.learnt, "prior_level_sigma")[part * bodies.len() + at].powi(2)
                * outer(body, body);
            land += f64::from(at > 1) * &own;
            whole += own;
        }
        [whole, land]
    }

    fn temporal(&self, spans: &[Span]) -> Vec<Mat<f64>> {
        let (epochs, one) = (self.epochs(), |name: &str| values(self.learnt, name)[0]);
        let mean = spans[..epochs].iter().map(|span| span.mid()).sum::<f64>() / epochs as f64;
        let years: Vec<f64> = spans.iter().map(|span| (span.mid() - mean) / 365.25).collect();
        let offset = self.problem.baseline_span.map_or(0.0, |span| (span.mid() - mean) / 365.25);
        let constant = 1.0
            + years[..epochs].iter().map(|year| year * year).sum::<f64>() / epochs as f64
            + offset * offset;
        let by_lag = |of: &dyn Fn(f64) -> f64| {
            Mat::from_fn(years.len(), years.len(), |k, l| of((years[k] - years[l]).abs()))
        };
        let slow = by_lag(&|lag| 3.0_f64.sqrt() * lag * 365.25 / one("prior_slow_days"));
        let slow =
            Mat::from_fn(years.len(), years.len(), |k, l| (1.0 + slow[(k, l)]) * (-slow[(k, l)]).exp());
        // The slow part keeps the larger eigenvalues that it has among the data.
        let eigen = slow.get(..epochs, ..epochs).self_adjoint_eigen(Side::Lower).unwrap();
        let kept = |at: usize| {
            if eigen.S()[at] > 3e-4 * eigen.S()[epochs - 1] { eigen.S()[at].sqrt().recip() } else { 0.0 }
        };
        let root = slow.get(.., ..epochs)
            * Mat::from_fn(epochs, epochs, |epoch, at| eigen.U()[(epoch, at)] * kept(at));
        vec![
            outer(&years, &years) + by_lag(&|_| constant),
            by_lag(&|lag| (TAU * lag).cos() + one("prior_semiannual_share") * (2.0 * TAU * lag).cos()),
            &root * root.transpose(),
            by_lag(&|lag| (-lag * 365.25 / one("prior_fast_days")).exp()),
        ]
    }

    /// The Stokes coefficient of 1 cm, for each of the input's coefficients.
    fn per_cm(&self) -> Vec<f64> {
        (1..self.l.nrows()).map(|at| stokes_per_cm(at.isqrt())).collect()
    }

    /// One epoch's normal matrix as it was read, with the total mass observed to 1e-4 cm.
    pub fn normals(&self, epoch: usize) -> Mat<f64> {
        let (per_cm, size) = (self.per_cm(), self.l.nrows());
        let stokes = match &self.problem.data.information {
            Information::Dense(dense) => dense.matrix(epoch).unwrap().to_dense(),
            banded => {
                let mut product = vec![0.0; (size - 1).pow(2)];
                banded.add_product(epoch, &flat(&Mat::identity(size - 1, size - 1)), &mut product).unwrap();
                columns(&product, size - 1).to_owned()
            }
        };
        Mat::from_fn(size, size, |i, j| {
            if i * j == 0 {
                1e8 * f64::from(i == j)
            } else {
                per_cm[i - 1] * per_cm[j - 1] * stokes[(i - 1, j - 1)]
            }
        })
    }

    /// The coefficients that the data alone give, epoch after epoch.
    fn fields(&self) -> Mat<f64> {
        let of_epoch = |(epoch, side): (usize, &[f64])| {
            let side: Vec<f64> = [0.0]
                .into_iter()
                .chain(side.iter().zip(self.per_cm()).map(|(b, per_cm)| b * per_cm))
                .collect();
            flat(&self.normals(epoch).llt(Side::Lower).unwrap().solve(columns(&side, side.len())))
        };
        let all: Vec<f64> = self.problem.data.right_sides.epochs().enumerate().flat_map(of_epoch).collect();
        columns(&all, all.len()).to_owned()
    }

    /// The covariance of the noise of all epochs.
    pub fn noise(&self) -> Mat<f64> {
        let (size, epochs, top) = (self.l.nrows(), self.epochs(), self.problem.loads.degrees.max);
        let factor = |at: usize| {
            values(self.learnt, "noise_factor")[at.isqrt() * (top + 1) + (at - at.isqrt().pow(2)).div_ceil(2)]
        };
        let each: Vec<Mat<f64>> =
            (0..epochs).map(|epoch| self.normals(epoch).llt(Side::Lower).unwrap().inverse()).collect();
        let noise = Mat::from_fn(size * epochs, size * epochs, |i, j| {
            f64::from(i / size == j / size)
                * factor(i % size)
                * factor(j % size)
                * each[i / size][(i % size, j % size)]
        });
        if matches!(self.problem.data.information, Information::Dense(_)) {
            return noise;
        }
        let mean_of = |logs: Vec<f64>| (logs.iter().sum::<f64>() / logs.len() as f64).exp();
        let sigma = |epoch: usize, at: usize| each[epoch][(at, at)].sqrt();
        let levels: Vec<f64> = (0..epochs)
            .map(|epoch| mean_of(((top / 2 + 1).pow(2)..size).map(|at| sigma(epoch, at).ln()).collect()))
            .collect();
        let scales: Vec<f64> = (0..size)
            .map(|at| {
                factor(at) / sigma(0, at)
                    * mean_of((0..epochs).map(|epoch| (sigma(epoch, at) / levels[epoch]).ln()).collect())
            })
            .collect();
        let typical = Mat::from_fn(size, size, |i, j| scales[i] * scales[j] * each[0][(i, j)]);
        let terms = if epochs >= 12 { 6 } else { 2 };
        let design = Mat::from_fn(epochs, terms, |epoch, term| {
            design_row(self.problem.spans[epoch].mid(), 600.0)[term]
        });
        let weighted =
            Mat::from_fn(epochs, terms, |epoch, term| design[(epoch, term)] / levels[epoch].powi(2));
        let of_the_fit =
            &design * (design.transpose() * weighted).llt(Side::Lower).unwrap().solve(design.transpose());
        noise + (epochs as f64 * values(self.learnt, "lasting_noise")[0] * of_the_fit).kron(&typical)
    }

    /// The covariance of all the data.
    fn of_data(&self) -> Mat<f64> {
        let epochs = self.epochs();
        let parts = self
            .in_space
            .iter()
            .map(|[whole, _]| whole)
            .zip(&self.in_time)
            .chain(self.earthquakes.iter().map(|(s, t)| (s, t)));
        parts.fold(self.noise(), |sum, (s, t)| {
            sum + t.get(..epochs, ..epochs).kron(&(&self.l * s * self.l.transpose()))
        })
    }

    /// Σ S Lᵀ A T at the result's epochs: the cells' means, the land's part of them, and the earthquakes.
    pub fn estimate(&self) -> [Mat<f64>; 3] {
        let (epochs, amplitudes) =
            (self.epochs(), self.of_data().llt(Side::Lower).unwrap().solve(self.fields()));
        let seen = self.l.transpose() * columns(amplitudes.col_as_slice(0), self.l.nrows());
        let zeros = Mat::zeros(seen.nrows(), self.problem.result_epochs.spans.len());
        let term = |s: &Mat<f64>, t: &Mat<f64>| s * &seen * t.get(..epochs, epochs..);
        let water = |which: usize| {
            self.in_space
                .iter()
                .zip(&self.in_time)
                .fold(zeros.clone(), |sum, (s, t)| sum + term(&s[which], t))
        };
        [water(0), water(1), self.earthquakes.iter().fold(zeros.clone(), |sum, (s, t)| sum + term(s, t))]
            .map(|series| about_baseline(self.problem, series))
    }

    /// The posterior sigma of each cell at each of the result's epochs.
    pub fn sigmas(&self) -> Vec<f64> {
        let (epochs, cells) = (self.epochs(), self.l.ncols());
        let parts = || self.in_space.iter().map(|[whole, _]| whole).zip(&self.in_time);
        let cross = parts()
            .map(|(s, t)| t.get(..epochs, epochs..).kron(&(&self.l * s)))
            .reduce(|sum, term| sum + term)
            .unwrap();
        let solved = self.of_data().llt(Side::Lower).unwrap().solve(&cross);
        let sigma = |at: usize| {
            let before: f64 = parts()
                .map(|(s, t)| s[(at % cells, at % cells)] * t[(epochs + at / cells, epochs + at / cells)])
                .sum();
            (before - cross.col(at).transpose() * solved.col(at)).sqrt()
        };
        (0..cross.ncols()).map(sigma).collect()
    }
}
