//! The Kalman filter. Its covariances and gains do not depend on the data or on the rebound and ocean
//! models, so they are computed once; any number of series then pass forwards or backwards through them.
//!
//! Datums are exactly diffuse: the first value on a datum fixes that datum and says nothing else.

use std::f64::consts::TAU;
use std::ops::Range;

use faer::prelude::*;

use super::state::StateSpace;
use super::whitening::Whitening;
use crate::error::Result;
use crate::linalg::dense::{add_product, add_product_lower, all_threads, mirror_lower};
use crate::sealevel::model::network::{Network, Observation, Observations};
use crate::sealevel::model::noise::{Levels, NoiseShapes, Structure, Term};

/// The stationary covariance of the autoregressions sums their responses over so many years.
const MEMORY_YEARS: usize = 400;
/// The yearly step in the rate of a pattern of other melt, as a share of its size.
const OTHER_MELT_STEP: f64 = 0.1;

/// One year's analysis.
struct Gain {
    whitening: Whitening,
    /// The covariance of the state with the whitened innovations, P Hᵀ Mᵀ.
    cross_covariance: Mat<f64>,
    log_determinant: f64,
    /// This year's place among all the whitened innovations.
    innovations: Range<usize>,
}

pub struct Filter {
    pub levels: Levels,
    pub observations: Observations,
    pub space: StateSpace,
    gains: Vec<Gain>,
    /// The covariance of the gauges' lasting rates given all the data. Only its lower triangle is valid.
    pub lasting_covariance: Mat<f64>,
}

/// Transposes in tiles that are small enough to stay in the cache.
fn copy_transposed(mut target: MatMut<f64>, source: MatRef<f64>) {
    const TILE: usize = 32;
    for column in (0..target.ncols()).step_by(TILE) {
        for row in (0..target.nrows()).step_by(TILE) {
            let (rows, columns) = (TILE.min(target.nrows() - row), TILE.min(target.ncols() - column));
            let tile = source.submatrix(column, row, columns, rows).transpose();
            target.rb_mut().submatrix_mut(row, column, rows, columns).copy_from(tile);
        }
    }
}

/// The covariance recursion. Between its steps only the lower triangle of `covariance` is valid.
struct Recursion<'a> {
    space: &'a StateSpace,
    covariance: Mat<f64>,
    /// The variances of the yearly steps of the contributions, and then of the rates.
    source_noise: Vec<f64>,
    walk_noise: Mat<f64>,
    autoregressive_noise: Mat<f64>,
    white_noise: Mat<f64>,
    max_condition: f64,
}

impl<'a> Recursion<'a> {
    fn new(space: &'a StateSpace, shapes: &NoiseShapes, levels: &Levels) -> Self {
        let count = shapes.records.len();
        let autoregressive_noise =
            shapes.covariance(levels, [Term::Autoregressive, Term::LocalAutoregressive]);
        let mut covariance = Mat::zeros(space.size(), space.size());
        let (structure, mut source_noise) = (&shapes.structure, shapes.source_scatter.clone());
        source_noise.resize(space.rates().start, 0.0);
        for (pattern, rate) in space.rates().enumerate() {
            let other_melt = structure.model_errors.other_melt;
            let (initial, step) = match pattern < shapes.source_scatter.len() {
                true => (structure.initial_rate_mm_per_year, levels[Term::Rate]),
                false => (other_melt, other_melt * OTHER_MELT_STEP),
            };
            covariance[(rate, rate)] = initial.powi(2);
            source_noise.push(step.powi(2));
        }
        let responses = space.impulse_responses(MEMORY_YEARS);
        let lagged = Mat::from_fn(count * space.lags(), MEMORY_YEARS, |entry, age| {
            let response = age.checked_sub(entry / count).map_or(0.0, |age| responses[entry % count][age]);
            // Products of the far tails would be subnormal, and slow.
            if response.abs() < 1e-20 { 0.0 } else { response }
        });
        let (memory, first) = (&lagged * lagged.transpose(), space.noise(0, 0));
        for j in 0..memory.ncols() {
            for i in j..memory.nrows() {
                covariance[(first + i, first + j)] =
                    memory[(i, j)] * autoregressive_noise[(i % count, j % count)];
            }
        }
        let lasting = space.lasting_rates();
        if !lasting.is_empty() {
            covariance.get_mut(lasting.clone(), lasting).copy_from(shapes.lasting_covariance(levels));
        }
        Self {
            space,
            covariance,
            source_noise,
            walk_noise: shapes.covariance(levels, [Term::Height, Term::LocalHeight]),
            autoregressive_noise,
            white_noise: shapes.covariance(levels, [Term::White, Term::LocalWhite]),
            max_condition: shapes.structure.max_condition,
        }
    }

    /// P ← F P Fᵀ + Q.
    fn forecast(&mut self, step: usize) {
        let (space, moving) = (self.space, self.space.moving());
        mirror_lower(self.covariance.submatrix_mut(0, 0, moving, moving));
        space.advance(self.covariance.submatrix_mut(0, 0, space.size_at(step), moving));
        let mut corner = Mat::zeros(moving, moving);
        copy_transposed(corner.as_mut(), self.covariance.submatrix(0, 0, moving, moving));
        space.advance(corner.as_mut());
        if space.lags() > 0 {
            let (first, count) = (space.noise(0, 0), self.autoregressive_noise.nrows());
            let mut newest = corner.submatrix_mut(first, first, count, count);
            newest += &self.autoregressive_noise;
        }
        for (entry, variance) in self.source_noise.iter().enumerate() {
            corner[(entry, entry)] += variance;
        }
        self.covariance.submatrix_mut(0, 0, moving, moving).copy_from(&corner);

        let started = space.started(step);
        for (place, &j) in started.iter().enumerate() {
            let (column, noise) =
                (self.covariance.col_as_slice_mut(space.walk(j)), self.walk_noise.col_as_slice(j));
            started[place..].iter().for_each(|&i| column[space.walk(i)] += noise[i]);
        }
    }

    fn analyse(
        &mut self,
        step: usize,
        observed: &[Observation],
        continuing: usize,
        first: usize,
    ) -> Result<Gain> {
        let (space, size) = (self.space, self.space.size_at(step));
        let mut covariance = self.covariance.submatrix_mut(0, 0, size, size);
        mirror_lower(covariance.rb_mut());
        let new_datums = || (continuing..observed.len()).map(|row| (row, space.walk(observed[row].gauge)));
        for (_, entry) in new_datums() {
            covariance.rb_mut().col_mut(entry).fill(0.0);
            covariance.rb_mut().row_mut(entry).fill(0.0);
        }

        let mut cross = space.observe(covariance.rb(), observed);
        let mut transposed = Mat::zeros(observed.len(), size);
        copy_transposed(transposed.as_mut(), cross.as_ref());
        let mut innovation = space.observe(transposed.as_ref(), observed);
        for (column, b) in observed.iter().enumerate() {
            let noise = self.white_noise.col_as_slice(b.gauge);
            let pairs = innovation.col_as_slice_mut(column).iter_mut().zip(observed);
            pairs.for_each(|(value, a)| *value += noise[a.gauge]);
        }

        // A new datum is its first value less everything else in that value: the error is the opposite.
        for (row, entry) in new_datums() {
            (0..observed.len()).for_each(|column| cross[(entry, column)] = -innovation[(row, column)]);
        }
        for (row, entry) in new_datums() {
            for other in 0..size {
                covariance[(other, entry)] = -cross[(other, row)];
                covariance[(entry, other)] = -cross[(other, row)];
            }
        }

        let (whitening, log_determinant) =
            Whitening::of(innovation.submatrix(0, 0, continuing, continuing), self.max_condition)?;
        cross.truncate(size, continuing);
        let cross_covariance = whitening.apply(cross);
        add_product_lower(
            covariance,
            -1.0,
            cross_covariance.as_ref(),
            cross_covariance.transpose(),
            all_threads(),
        );
        let innovations = first..first + cross_covariance.ncols();
        Ok(Gain { whitening, cross_covariance, log_determinant, innovations })
    }
}

impl Filter {
    /// The length of the state, and the bytes that the covariance and the gains take.
    pub fn size(network: &Network, structure: Structure, levels: &Levels) -> (usize, usize) {
        let space = StateSpace::new(network, &[], structure, levels);
        let years = Observations::of(network).years.into_iter().enumerate();
        let gains: usize =
            years.map(|(step, year)| year.all.len() * (space.size_at(step) + year.all.len())).sum();
        (space.size(), 8 * (gains + 3 * space.size().pow(2)))
    }

    pub fn new(network: &Network, shapes: &NoiseShapes, levels: Levels) -> Result<Self> {
        let observations = Observations::of(network);
        let space = StateSpace::new(network, &shapes.records, shapes.structure, &levels);
        let mut recursion = Recursion::new(&space, shapes, &levels);
        let mut gains: Vec<Gain> = Vec::new();
        for (step, year) in observations.years.iter().enumerate() {
            if step > 0 {
                recursion.forecast(step);
            }
            let first = gains.last().map_or(0, |gain| gain.innovations.end);
            gains.push(recursion.analyse(step, observations.in_year(step), year.continuing, first)?);
        }
        let lasting_covariance =
            recursion.covariance.get(space.lasting_rates(), space.lasting_rates()).to_owned();
        Ok(Self { levels, observations, space, gains, lasting_covariance })
    }

    pub fn innovation_count(&self) -> usize {
        self.gains.last().map_or(0, |gain| gain.innovations.end)
    }

    pub fn innovations_in(&self, step: usize) -> Range<usize> {
        self.gains[step].innovations.clone()
    }

    pub fn truncated_years(&self) -> usize {
        self.gains.iter().filter(|gain| matches!(gain.whitening, Whitening::Truncated(_))).count()
    }

    /// The part of a year's log-likelihood that all models share.
    pub fn log_normaliser(&self, step: usize) -> f64 {
        let gain = &self.gains[step];
        -0.5 * (gain.log_determinant + gain.innovations.len() as f64 * TAU.ln())
    }

    /// Filters `count` series. `values` gives a year's columns of them, and `take` receives that year's
    /// whitened innovations. Returns the last year's states.
    pub fn forward(
        &self,
        count: usize,
        values: impl Fn(usize) -> Mat<f64>,
        mut take: impl FnMut(usize, &Mat<f64>),
    ) -> Mat<f64> {
        let mut states = Mat::zeros(count, self.space.size());
        for (step, (gain, year)) in self.gains.iter().zip(&self.observations.years).enumerate() {
            let observed = self.observations.in_year(step);
            self.space.advance(states.as_mut());
            let mut misfits = values(step);
            misfits -= self.space.observe(states.as_ref(), observed);
            for row in year.continuing..observed.len() {
                let mut datum = states.col_mut(self.space.walk(observed[row].gauge));
                datum += misfits.col(row);
            }
            misfits.truncate(count, year.continuing);
            let whitened = gain.whitening.apply(misfits);
            let cross = gain.cross_covariance.transpose();
            add_product(states.subcols_mut(0, cross.ncols()), 1.0, whitened.as_ref(), cross, all_threads());
            take(step, &whitened);
        }
        states
    }

    /// The whitened innovations A z of each series z, and the last year's states.
    pub fn whiten(&self, series: MatRef<f64>) -> (Mat<f64>, Mat<f64>) {
        let mut innovations = Mat::zeros(series.nrows(), self.innovation_count());
        let states = self.forward(
            series.nrows(),
            |step| series.get(.., self.observations.years[step].all.clone()).to_owned(),
            |step, whitened| innovations.get_mut(.., self.innovations_in(step)).copy_from(whitened),
        );
        (innovations, states)
    }

    /// The smoother's backward pass, Aᵀ ε. For ε = A z this is Σ⁻¹ z, with Σ the covariance of all the
    /// data; anything's covariance with the data, times it, is that thing's smoothed mean.
    pub fn backward(&self, innovations: MatRef<f64>) -> Mat<f64> {
        let count = innovations.nrows();
        let mut weights = Mat::zeros(count, self.observations.list.len());
        let mut adjoint = Mat::zeros(count, self.space.size());
        for (step, (gain, year)) in self.gains.iter().zip(&self.observations.years).enumerate().rev() {
            let observed = self.observations.in_year(step);
            let mut whitened = innovations.get(.., gain.innovations.clone()).to_owned();
            let cross = gain.cross_covariance.as_ref();
            add_product(whitened.as_mut(), 1.0, adjoint.subcols(0, cross.nrows()), cross, all_threads());
            let mut values = Mat::zeros(count, observed.len());
            values.subcols_mut(0, year.continuing).copy_from(gain.whitening.apply_adjoint(whitened));
            for row in year.continuing..observed.len() {
                values.col_mut(row).copy_from(adjoint.col(self.space.walk(observed[row].gauge)));
            }
            self.space.subtract_observed(&mut adjoint, &values, observed);
            self.space.retreat(adjoint.as_mut());
            weights.get_mut(.., year.all.clone()).copy_from(&values);
        }
        weights
    }
}
