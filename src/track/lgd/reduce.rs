//! One day of gravity differences to normal equations.

use std::sync::LazyLock;

use faer::{Mat, MatMut};
use rayon::prelude::*;

use super::filter::BandPass;
use super::stretches::{Stretches, check_earth_fixed};
use crate::cluster::StopRequest;
use crate::earth::coastline::Land;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::harmonics;
use crate::earth::surface::{Arcs, Surface};
use crate::earth::time::{Date, Span, time_of_day};
use crate::error::{Error, Result};
use crate::gravity::line_of_sight::GravityDifference;
use crate::gravity::normals::Degrees;
use crate::gravity::solid_harmonics::SolidHarmonics;
use crate::linalg::dense::{all_threads, columns, columns_mut, dot, product};
use crate::linalg::memory;
use crate::linalg::statistics::{median, rms};
use crate::track::day::accumulator::{BLOCK_OBSERVATIONS, NormalsAccumulator};
use crate::track::day::method::{Reduction, Residuals, Statistic};
use crate::track::day::reference::Reference;

/// Every sigma is that of white noise in samples this far apart, whatever the day's own interval.
pub const SIGMA_INTERVAL_S: f64 = 30.0;
/// The filter's band matrix is applied in strips of this many outputs, which wastes few products on its zeros.
const STRIP: usize = 32;
/// In m/s². The water and ice of twenty years make a tenth of this in the band, and the static field a
/// hundred times as much.
const LARGEST_RESIDUAL: f64 = 5e-7;
/// Removing the variation of the a-priori field raises the rms by √2 if the data have nothing to do with it.
const MOST_GROWTH: f64 = 1.2;
const FEWEST_AT_SEA: usize = 50;
/// The standard deviation of a normal distribution over its median absolute value.
const MEDIAN_TO_SIGMA: f64 = 1.4826;

/// The land along the middle of each degree of latitude, from the south.
static LAND: LazyLock<Vec<Arcs>> =
    LazyLock::new(|| (0..180).map(|row| Land.arcs(f64::from(row) - 89.5)).collect());

/// The filter at the two rates of one day.
struct Sampling {
    /// The rows of data to one output.
    step: usize,
    interval_s: f64,
    data_weights: Vec<f64>,
    partial_weights: Vec<f64>,
}

impl Sampling {
    fn new(filter: &BandPass, data_interval_s: f64, max_degree: usize) -> Result<Self> {
        if filter.high_hz >= 0.5 / data_interval_s {
            return Err(Error::input(format!(
                "its samples are {data_interval_s} s apart, and so end at {:.1} mHz; lower noise.band_mhz",
                500.0 / data_interval_s
            )));
        }
        let step = ((filter.longest_interval_s(max_degree) / data_interval_s) as usize).max(1);
        let interval_s = step as f64 * data_interval_s;
        let [data_weights, partial_weights] =
            [data_interval_s, interval_s].map(|each| filter.weights(each, interval_s));
        Ok(Self { step, interval_s, data_weights, partial_weights })
    }

    /// The rows of a stretch that the filter can be centred on. They lie on multiples of the interval, so that a
    /// gap does not move those after it.
    fn centres(&self, stretch: &[GravityDifference], midnight_s: f64) -> Vec<usize> {
        let reach = self.data_weights.len() / 2;
        let Some(first) = stretch.first() else { return Vec::new() };
        let since_midnight =
            ((first.seconds - midnight_s) / self.interval_s * self.step as f64).round() as usize;
        let inside = reach..stretch.len().saturating_sub(reach);
        inside.filter(|row| (since_midnight + row).is_multiple_of(self.step)).collect()
    }

    fn filtered_value(&self, stretch: &[GravityDifference], centre: usize) -> f64 {
        let rows = &stretch[centre - self.data_weights.len() / 2..];
        rows.iter().zip(&self.data_weights).map(|(row, weight)| weight * row.value).sum()
    }

    /// Writes the filtered partials at consecutive `centres`, a column each. `raw` is scratch space.
    fn fill_partials(
        &self,
        stretch: &[GravityDifference],
        centres: &[usize],
        degrees: Degrees,
        raw: &mut [f64],
        mut filtered: MatMut<f64>,
    ) {
        let (count, length) = (harmonics::count(degrees.max), self.partial_weights.len());
        let first_row = centres[0] - length / 2 * self.step;
        let raw = &mut raw[..count * (centres.len() + length - 1)];
        raw.par_chunks_exact_mut(count).enumerate().with_min_len(STRIP).for_each_init(
            || SolidHarmonics::new(degrees.max),
            |harmonics, (sample, partials)| {
                stretch[first_row + sample * self.step].fill_partials(harmonics, partials)
            },
        );
        let raw = columns(raw, count).subrows(degrees.offset(), degrees.count());
        let weight = |sample: usize, output: usize| self.partial_weights.get(sample.wrapping_sub(output));
        let band = Mat::from_fn(STRIP + length - 1, STRIP, |sample, output| {
            weight(sample, output).map_or(0.0, |&w| w)
        });
        for first in (0..centres.len()).step_by(STRIP) {
            let outputs = STRIP.min(centres.len() - first);
            let samples = outputs + length - 1;
            let band = band.submatrix(0, 0, samples, outputs);
            product(
                filtered.as_mut().subcols_mut(first, outputs),
                raw.subcols(first, samples),
                band,
                all_threads(),
            );
        }
    }
}

/// The most memory that `reduce` holds beside its rows and its accumulator.
pub fn working_bytes(filter: &BandPass, degrees: Degrees) -> u64 {
    // Rounding the step down to whole rows can halve the interval.
    let margin = 4 * filter.reach_in(filter.longest_interval_s(degrees.max));
    (size_of::<f64>() * harmonics::count(degrees.max) * (2 * BLOCK_OBSERVATIONS + margin)) as u64
}

/// `rows` are those of the day that have values, in order. Without `sigma` the day's noise is measured.
pub fn reduce(
    rows: &[GravityDifference],
    date: Date,
    reference: &Reference,
    (filter, sigma): (&BandPass, Option<f64>),
    stop: &StopRequest,
) -> Result<Reduction> {
    let (degrees, midnight_s) = (reference.degrees, date.days() * SECONDS_PER_DAY);
    let found = Stretches::find(rows, midnight_s)?;
    let sampling = Sampling::new(filter, found.interval_s, degrees.max)?;
    let variation = reference.variation(date);
    let (mut accumulator, mut residuals) =
        (NormalsAccumulator::new(degrees), Residuals::new(sampling.interval_s));
    let mut raw =
        memory::zeros(harmonics::count(degrees.max) * (BLOCK_OBSERVATIONS + sampling.partial_weights.len()));
    let (mut filtered, mut observed) = (memory::zeros(degrees.count() * BLOCK_OBSERVATIONS), Vec::new());
    for stretch in &found.stretches {
        let centres = sampling.centres(stretch, midnight_s);
        if centres.is_empty() {
            continue;
        }
        check_earth_fixed(stretch)?;
        for block in centres.chunks(centres.len().div_ceil(centres.len().div_ceil(BLOCK_OBSERVATIONS))) {
            stop.check()?;
            let filtered = &mut filtered[..degrees.count() * block.len()];
            sampling.fill_partials(stretch, block, degrees, &mut raw, columns_mut(filtered, degrees.count()));
            let done = observed.len();
            for (&centre, partials) in block.iter().zip(filtered.chunks_exact(degrees.count())) {
                let (row, value) = (&stretch[centre], sampling.filtered_value(stretch, centre));
                observed.push(value);
                residuals.push(row.seconds - midnight_s, row.midpoint(), value - dot(partials, &variation));
            }
            accumulator.add(columns(filtered, degrees.count()), &residuals.values[done..]);
        }
    }
    drop((raw, filtered));
    if observed.is_empty() {
        let faults = found.warnings().iter().map(|warning| format!("; {warning}")).collect::<String>();
        return Err(Error::input(format!(
            "no stretch without a gap lasts the {} s that the filter needs (twice noise.trim_s){faults}",
            2.0 * filter.reach_s
        )));
    }
    check_residuals(&observed, &residuals)?;

    // The filter passes this share of the variance of white noise.
    let passed = dot(&sampling.partial_weights, &sampling.partial_weights);
    let per_sample = (SIGMA_INTERVAL_S / sampling.interval_s).sqrt();
    let sigma = sigma
        .map_or_else(|| spread_at_sea(&residuals).map(|spread| spread / passed.sqrt() / per_sample), Ok)?;
    accumulator.weigh((sigma * per_sample).powi(-2));
    let gap_seconds = found.gaps.iter().fold(0.0, |sum, gap| sum + gap.end - gap.start);
    let statistics = vec![
        Statistic::new(
            "observed_rms",
            "rms in the band before the climatology is removed",
            "m s-2",
            rms(&observed),
        ),
        Statistic::new("gap_seconds", "time without data", "s", gap_seconds),
        Statistic::new("outliers", "spikes and steps that were cut out", "1", found.outliers.len() as f64),
    ];
    let normals = accumulator.finish(Span::from_dates(date, date.plus_days(1)), reference.apriori(date));
    Ok(Reduction { normals, residuals, sigma, statistics, warnings: found.warnings() })
}

fn check_residuals(observed: &[f64], residuals: &Residuals) -> Result<()> {
    if let Some(at) = observed.iter().position(|value| !(0.0..=LARGEST_RESIDUAL).contains(&value.abs())) {
        return Err(Error::input(format!(
            "its gravity differences reach {:.1e} m/s² in the band at {}, far more than water and ice cause; \
             give them in m/s², or name their unit as in \"lgd (nm/s2)\", and with the static field removed",
            observed[at].abs(),
            time_of_day(residuals.seconds[at])
        )));
    }
    let (before, after) = (rms(observed), rms(&residuals.values));
    if after > MOST_GROWTH * before {
        return Err(Error::input(format!(
            "removing the climatology raises the rms from {:.2} to {:.2} nm/s²: the positions do not belong to the \
             gravity differences, their sign is reversed, or background.static is not the field that was removed",
            1e9 * before,
            1e9 * after
        )));
    }
    Ok(())
}

/// A robust standard deviation of the residuals over the sea, where the signal is least.
fn spread_at_sea(residuals: &Residuals) -> Result<f64> {
    let Residuals { latitudes_deg, longitudes_deg, values, .. } = residuals;
    let is_at_sea =
        |&at: &usize| !LAND[((latitudes_deg[at] + 90.0) as usize).min(179)].contains(longitudes_deg[at]);
    let at_sea = Vec::from_iter((0..values.len()).filter(is_at_sea).map(|at| values[at]));
    let sample = if at_sea.len() < FEWEST_AT_SEA { values } else { &at_sea };
    median(sample.iter().map(|value| MEDIAN_TO_SIGMA * value.abs()))
        .filter(|&spread| spread > 0.0)
        .ok_or_else(|| {
            Error::input("its gravity differences are zero, so they show no noise; set noise.sigma_nm_s2")
        })
}
