//! The state vector, how it moves from year to year, and how the gauges see it.
//!
//! The paper's height is split as h = Y B + u + (k − k₀) l: the sources' summed contributions B through
//! their fingerprints Y, a random walk u that starts from the gauge's datum in its first year k₀, and
//! its lasting rate l. The model is the same, but u and l stand still in the forecast, and a gauge needs
//! no u before its first year. The state is (B, b, v, l, u). The patterns of other melt follow the sources
//! in B and b.
//!
//! States are the rows of a matrix, so that one state entry of all right-hand sides is contiguous.

use std::ops::Range;

use faer::prelude::*;

use crate::linalg::dense::{add_product, add_scaled, all_threads};
use crate::sealevel::model::network::{Network, Observation};
use crate::sealevel::model::noise::{Levels, Structure, Term};
use crate::sealevel::model::variability::Variability;

pub struct StateSpace {
    /// With the patterns of other melt.
    sources: usize,
    lags: usize,
    has_lasting_rates: bool,
    fingerprints: Mat<f64>,
    /// By gauge, padded with zeros to `lags`.
    coefficients: Vec<Vec<f64>>,
    first_steps: Vec<usize>,
    /// Each gauge's place in the order of first years.
    places: Vec<usize>,
    /// The gauges in that order.
    by_first_year: Vec<usize>,
}

/// Column `to` += `factor` × column `from`, of two different matrices.
pub fn add_column(target: &mut Mat<f64>, to: usize, factor: f64, source: &Mat<f64>, from: usize) {
    add_scaled(target.col_as_slice_mut(to), factor, source.col_as_slice(from));
}

fn add_own_column(matrix: MatMut<f64>, to: usize, factor: f64, from: usize) {
    let (target, source) = matrix.two_cols_mut(to, from);
    faer::zip!(target, source).for_each(|faer::unzip!(target, source)| *target += factor * *source);
}

fn scale_column(matrix: MatMut<f64>, column: usize, factor: f64) {
    faer::zip!(matrix.col_mut(column)).for_each(|faer::unzip!(value)| *value *= factor);
}

impl StateSpace {
    pub fn new(network: &Network, records: &[Variability], structure: Structure, levels: &Levels) -> Self {
        let autoregressive = levels[Term::Autoregressive] > 0.0 || levels[Term::LocalAutoregressive] > 0.0;
        let lags = if autoregressive { structure.autoregressive_order } else { 0 };
        let count = network.gauges.len();
        let first_steps: Vec<usize> = network
            .gauges
            .iter()
            .map(|gauge| gauge.observed_steps().next().unwrap_or(network.steps))
            .collect();
        let mut by_first_year: Vec<usize> = (0..count).collect();
        by_first_year.sort_by_key(|&gauge| first_steps[gauge]);
        let mut places = vec![0; count];
        by_first_year.iter().enumerate().for_each(|(place, &gauge)| places[gauge] = place);
        let padded = |own: &[f64]| (0..lags).map(|lag| own.get(lag).copied().unwrap_or(0.0)).collect();
        let fingerprints = network.patterns(structure.model_errors.other_melt > 0.0);
        Self {
            sources: fingerprints.ncols(),
            lags,
            has_lasting_rates: levels[Term::LandMotion] > 0.0
                || levels[Term::RegionalRate] > 0.0
                || structure.model_errors.has_steady_part(),
            fingerprints,
            coefficients: records.iter().map(|record| padded(&record.coefficients)).collect(),
            first_steps,
            places,
            by_first_year,
        }
    }

    pub fn lags(&self) -> usize {
        self.lags
    }

    pub fn rates(&self) -> Range<usize> {
        self.sources..2 * self.sources
    }

    /// The autoregressive noise of `lag` years ago.
    pub fn noise(&self, gauge: usize, lag: usize) -> usize {
        2 * self.sources + lag * self.places.len() + gauge
    }

    /// How many entries, all at the front, change in the forecast.
    pub fn moving(&self) -> usize {
        self.noise(0, self.lags)
    }

    /// One for each gauge, or none.
    pub fn lasting_rates(&self) -> Range<usize> {
        self.moving()..self.moving() + usize::from(self.has_lasting_rates) * self.places.len()
    }

    pub fn walk(&self, gauge: usize) -> usize {
        self.lasting_rates().end + self.places[gauge]
    }

    /// The gauges that have reported by `step`, in the order of their entries.
    pub fn started(&self, step: usize) -> &[usize] {
        &self.by_first_year[..self.by_first_year.partition_point(|&gauge| self.first_steps[gauge] <= step)]
    }

    /// How many entries are in use at `step`.
    pub fn size_at(&self, step: usize) -> usize {
        self.lasting_rates().end + self.started(step).len()
    }

    pub fn size(&self) -> usize {
        self.size_at(usize::MAX)
    }

    /// The response of each gauge's autoregression to one innovation, over `length` years.
    pub fn impulse_responses(&self, length: usize) -> Vec<Vec<f64>> {
        let respond = |coefficients: &Vec<f64>| {
            let mut response = vec![1.0];
            while response.len() < length {
                response.push(coefficients.iter().zip(response.iter().rev()).map(|(c, past)| c * past).sum());
            }
            response
        };
        self.coefficients.iter().map(respond).collect()
    }

    /// X ← X Fᵀ: every row moves on a year.
    pub fn advance(&self, mut states: MatMut<f64>) {
        for source in 0..self.sources {
            add_own_column(states.rb_mut(), source, 1.0, self.sources + source);
        }
        let Some(oldest) = self.lags.checked_sub(1) else { return };
        for (gauge, coefficients) in self.coefficients.iter().enumerate() {
            // The oldest value makes way for the newest, which then moves to the front.
            scale_column(states.rb_mut(), self.noise(gauge, oldest), coefficients[oldest]);
            for lag in 0..oldest {
                let (to, from) = (self.noise(gauge, oldest), self.noise(gauge, lag));
                add_own_column(states.rb_mut(), to, coefficients[lag], from);
            }
            for lag in (0..oldest).rev() {
                faer::perm::swap_cols_idx(
                    states.rb_mut(),
                    self.noise(gauge, lag),
                    self.noise(gauge, lag + 1),
                );
            }
        }
    }

    /// X ← X F, the adjoint of `advance`.
    pub fn retreat(&self, mut states: MatMut<f64>) {
        for source in 0..self.sources {
            add_own_column(states.rb_mut(), self.sources + source, 1.0, source);
        }
        let Some(oldest) = self.lags.checked_sub(1) else { return };
        for (gauge, coefficients) in self.coefficients.iter().enumerate() {
            for lag in 0..oldest {
                faer::perm::swap_cols_idx(
                    states.rb_mut(),
                    self.noise(gauge, lag),
                    self.noise(gauge, lag + 1),
                );
            }
            for lag in 0..oldest {
                let (to, from) = (self.noise(gauge, lag), self.noise(gauge, oldest));
                add_own_column(states.rb_mut(), to, coefficients[lag], from);
            }
            scale_column(states.rb_mut(), self.noise(gauge, oldest), coefficients[oldest]);
        }
    }

    /// The entries of a row of H, other than the fingerprints.
    fn seen_by(&self, &Observation { gauge, step }: &Observation) -> impl Iterator<Item = (usize, f64)> {
        let noise = (self.lags > 0).then(|| (self.noise(gauge, 0), 1.0));
        let land =
            self.lasting_rates().nth(gauge).map(|entry| (entry, (step - self.first_steps[gauge]) as f64));
        [Some((self.walk(gauge), 1.0)), noise, land].into_iter().flatten()
    }

    fn fingerprints_at(&self, observations: &[Observation]) -> Mat<f64> {
        Mat::from_fn(observations.len(), self.sources, |row, s| {
            self.fingerprints[(observations[row].gauge, s)]
        })
    }

    /// X Hᵀ for one year's observations.
    pub fn observe(&self, states: MatRef<f64>, observations: &[Observation]) -> Mat<f64> {
        let mut seen = states.subcols(0, self.sources) * self.fingerprints_at(observations).transpose();
        for (column, observation) in observations.iter().enumerate() {
            for (entry, factor) in self.seen_by(observation) {
                faer::zip!(seen.col_mut(column), states.col(entry))
                    .for_each(|faer::unzip!(seen, state)| *seen += factor * *state);
            }
        }
        seen
    }

    /// X ← X − D H, the adjoint of subtracting `observe`.
    pub fn subtract_observed(&self, states: &mut Mat<f64>, values: &Mat<f64>, observations: &[Observation]) {
        let (contributions, fingerprints) =
            (states.subcols_mut(0, self.sources), self.fingerprints_at(observations));
        add_product(contributions, -1.0, values.as_ref(), fingerprints.as_ref(), all_threads());
        for (column, observation) in observations.iter().enumerate() {
            for (entry, factor) in self.seen_by(observation) {
                add_column(states, entry, -factor, values, column);
            }
        }
    }
}
