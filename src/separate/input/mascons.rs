//! A result of `mascon` as storage of a known resolution.
//!
//! Its estimator resolves differently from place to place, so no filter of the other terms could copy it. But it
//! reproduces the long waves of its data. The mascons are therefore smoothed just so far that what the estimator
//! misses is small, which its error draws tell, and the other terms are smoothed alike. What it still misses is in
//! the smoothed draws, and so in the errors.

use rayon::prelude::*;
use tracing::{info, warn};

use super::domain::Domain;
use super::resolution::Resolution;
use super::smoothing::Smoothing;
use crate::earth::seasonal::{SeasonalModel, Terms};
use crate::earth::transform::CellTransform;
use crate::error::Result;
use crate::linalg::statistics::mean;

use crate::formats::mascon_result::MasconResult;
use crate::separate::config::ResolutionSettings;
use crate::separate::posterior::anomalies;
use crate::separate::problem::of_cell;

/// The first of these radii is taken at which the estimator misses no more than the next two limits, or else the last.
const RADII_KM: [f64; 6] = [150.0, 200.0, 250.0, 300.0, 350.0, 400.0];
const MISSED_VARIANCE_SHARE: f64 = 0.02;
/// In mm/yr, as an rms over the cells. The sampler takes each month's error as new, so it cannot allow for this.
const MISSED_TREND: f64 = 0.5;
/// A larger missed trend, in mm/yr, draws a warning.
const ALARMING_TREND: f64 = 2.0;
/// The errors are pooled over the epochs, so more draws would add little.
const MOST_DRAWS: usize = 4;
const MM_PER_CM: f64 = 10.0;

/// Coefficients of water height in mm, for each epoch of the run that the result has observed.
type Series = Vec<Option<Vec<f64>>>;

pub struct Mascons<'a> {
    result: &'a MasconResult,
    max_degree: usize,
    /// The middle of each observed epoch.
    times: Vec<f64>,
    solution: Series,
    draws: Vec<Series>,
}

/// The highest degree of a result's data.
pub fn max_degree(result: &MasconResult) -> Result<usize> {
    let degree = result.file.number("max_degree").filter(|degree| (2.0..=1000.0).contains(degree));
    degree
        .map(|degree| degree as usize)
        .ok_or_else(|| result.file.altered("has no valid attribute max_degree"))
}

/// By epoch and cell, NaN where nothing was observed.
fn maps(series: &Series, resolution: &Resolution, cells: usize) -> Vec<f64> {
    let map = |coefficients: &Option<Vec<f64>>| {
        coefficients.as_ref().map_or_else(|| vec![f64::NAN; cells], |known| resolution.of_coefficients(known))
    };
    series.par_iter().flat_map_iter(map).collect()
}

impl<'a> Mascons<'a> {
    /// `steps` gives the result's epoch for each of the run's.
    pub fn read(result: &'a MasconResult, steps: &[Option<usize>], with_draws: bool) -> Result<Self> {
        let max_degree = max_degree(result)?;
        let transform = CellTransform::on(result.shape, &result.grid, max_degree);
        let series = |field: &dyn Fn(usize) -> Result<Vec<f64>>| -> Result<Series> {
            let mut heights = Vec::new();
            for &step in steps.iter().flatten() {
                heights.extend(field(step)?.into_iter().map(|cm| MM_PER_CM * cm));
            }
            let coefficients = transform.analyse(&heights);
            let mut each = coefficients.chunks(transform.coefficient_count());
            Ok(steps.iter().map(|step| step.and_then(|_| each.next()).map(<[f64]>::to_vec)).collect())
        };
        let count = if with_draws { result.draws.min(MOST_DRAWS) } else { 0 };
        let draws =
            (0..count).map(|draw| series(&|step| result.error_draw(draw, step))).collect::<Result<_>>()?;
        let times = steps.iter().flatten().map(|&step| result.spans[step].mid()).collect();
        Ok(Self { result, max_degree, times, solution: series(&|step| result.epoch(step))?, draws })
    }

    /// The share of the variance, and the rms trend in mm/yr, that the estimator misses at a resolution.
    fn missed(&self, resolution: &Resolution, cells: usize) -> (f64, f64) {
        let seasons = SeasonalModel::new(&self.times, Terms::SemiAnnual);
        let squares = |series: &Series| {
            let maps = maps(series, resolution, cells);
            let observed =
                |cell: usize| anomalies(of_cell(&maps, cell, cells).filter(|value| value.is_finite()));
            let trend = |cell: usize| seasons.fit(&observed(cell)).trend().unwrap_or(0.0);
            let variance = mean((0..cells).flat_map(observed).map(|anomaly| anomaly * anomaly));
            [variance, mean((0..cells).map(|cell| trend(cell).powi(2)))]
        };
        let of_draws: Vec<[f64; 2]> = self.draws.iter().map(squares).collect();
        let [variance, trend] = [0, 1].map(|which| mean(of_draws.iter().map(|squares| squares[which])));
        (variance / (variance + squares(&self.solution)[0]), trend.sqrt())
    }

    /// The sharpest resolution that the estimator bears out on the domain, unless the settings give one.
    pub fn resolution(&self, domain: &Domain, settings: &ResolutionSettings) -> Resolution {
        let degree = settings.max_degree.map_or(self.max_degree, |given| given.min(self.max_degree));
        let at = |radius_km: f64| {
            Resolution::new(Smoothing::cut_at(degree).then_gaussian(radius_km), &domain.axes, &domain.axes)
        };
        let radii = settings.gaussian_km.as_ref().map_or(&RADII_KM[..], std::slice::from_ref);
        let (widest, path) = (radii[radii.len() - 1], self.result.file.path().display());
        let remedy = match self.result.rebound_removed() {
            true => "",
            false => {
                "; mascons made with input.gia, and input.storage_rebound = \"restore\", lose none of the rebound model"
            }
        };
        if self.draws.is_empty() {
            warn!(
                "{path} has no error draws, so it is taken to hold all that a Gaussian of {widest} km leaves, and \
                 what its prior has damped counts as water{remedy}"
            );
            return at(widest);
        }
        let missed = |radius_km: f64| self.missed(&at(radius_km), domain.cells.len());
        let is_borne_out = |&radius_km: &f64| {
            let (share, trend) = missed(radius_km);
            share <= MISSED_VARIANCE_SHARE && trend <= MISSED_TREND
        };
        let radius_km = radii.iter().copied().find(is_borne_out).unwrap_or(widest);
        let (share, trend) = missed(radius_km);
        let finding = format!(
            "{path}: under a Gaussian of {radius_km} km its estimator misses {:.1} % of the variance here, and \
             {trend:.1} mm/yr of the trend",
            100.0 * share
        );
        if trend > ALARMING_TREND {
            warn!("{finding}, which the errors leave out{remedy}")
        } else {
            info!("{finding}")
        }
        at(radius_km)
    }

    pub fn storage(&self, resolution: &Resolution, cells: usize) -> Vec<f64> {
        maps(&self.solution, resolution, cells)
    }

    /// A map of the errors times a level for each epoch, since a few draws cannot give each value its own.
    pub fn sigmas(&self, resolution: &Resolution, cells: usize) -> Option<Vec<f64>> {
        let squares =
            |draw: &Series| maps(draw, resolution, cells).into_iter().map(|error| error * error).collect();
        let add =
            |sum: Vec<f64>, next: Vec<f64>| sum.iter().zip(next).map(|(sum, next)| sum + next).collect();
        let sums: Vec<f64> = self.draws.iter().map(squares).reduce(add)?;
        let of_cells: Vec<f64> =
            (0..cells).map(|cell| mean(of_cell(&sums, cell, cells).filter(|sum| sum.is_finite()))).collect();
        let of_epoch = |sums: &[f64]| {
            let level =
                mean(sums.iter().zip(&of_cells).map(|(sum, usual)| sum / usual)) / self.draws.len() as f64;
            of_cells.iter().map(move |usual| (level * usual).sqrt())
        };
        Some(sums.chunks(cells).flat_map(of_epoch).collect())
    }
}
