//! A series' trend and seasons, each with its error budget.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use super::Series;
use super::errors::{Budgeted, Combination};
use super::fit::{ALIAS_DAYS, Design, FitOptions, Term, gather};
use super::noise::{Noise, Persistence, median_step};
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::time::{Date, Span};

/// A term that was not asked for, or that the epochs cannot determine, is [`Budgeted::UNKNOWN`].
///
/// The solution's error comes from the draws, or else from the residuals, taken as first-order autoregressive noise.
pub struct Summary {
    /// Per year. With an acceleration, it is the rate at `mean_time`.
    pub trend: Budgeted,
    /// The trend's error from the residuals, which includes the real variation from year to year.
    pub trend_residual_sigma: f64,
    pub annual: Cycle,
    /// Per year squared.
    pub acceleration: Budgeted,
    pub alias: Cycle,
    pub steps: Vec<(Date, Budgeted)>,
    pub residual_rms: f64,
    pub mean_time: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Cycle {
    pub amplitude: Budgeted,
    /// Days from 1 January 2002 to the first maximum.
    pub peak_day: Budgeted,
}

impl Summary {
    /// A bias, a trend and two cycles, with equal weights.
    pub fn of(series: &Series) -> Self {
        Self::with(series, &FitOptions::default())
    }

    pub fn with(series: &Series, options: &FitOptions) -> Self {
        let fit = Fit::new(series, options);
        Self {
            trend: fit.parameter(Term::Trend),
            trend_residual_sigma: fit.trend().map_or(f64::NAN, |trend| fit.residual_sigma_of(&trend)),
            annual: fit.cycle(Term::Annual, DAYS_PER_YEAR),
            acceleration: fit.parameter(Term::Acceleration),
            alias: fit.cycle(Term::Alias, ALIAS_DAYS),
            steps: options.steps.iter().map(|&date| (date, fit.parameter(Term::Step(date)))).collect(),
            residual_rms: fit.residual_rms,
            mean_time: fit.mean_time(),
        }
    }
}

/// The fit to a series' observed epochs.
pub(super) struct Fit<'a> {
    series: &'a Series,
    epochs: Vec<usize>,
    design: Design,
    estimator: DMatrix<f64>,
    parameters: DVector<f64>,
    /// The parameters of each draw, if the fit's weights come from the draws.
    reweighted_draws: Vec<DVector<f64>>,
    residual_rms: f64,
    /// The size of the residuals at each epoch of the series.
    residual_sigmas: Vec<f64>,
    /// That of the residuals.
    pub persistence: Persistence,
}

impl<'a> Fit<'a> {
    pub fn new(series: &'a Series, options: &FitOptions) -> Self {
        let epochs = series.observed_epochs();
        let spans: Vec<Span> = epochs.iter().map(|&epoch| series.spans[epoch]).collect();
        let design = Design::new(&spans, options);
        let all_sigmas =
            if options.weighted { series.sigmas.clone() } else { vec![1.0; series.values.len()] };
        let (values, sigmas) = (gather(&series.values, &epochs), gather(&all_sigmas, &epochs));
        let estimator = design.estimator(sigmas.as_slice());
        let parameters = &estimator * &values;
        let residuals = values - &design.matrix * &parameters;

        let scaled = residuals.component_div(&sigmas);
        let squares = scaled.norm_squared();
        let lagged: f64 = scaled.as_slice().windows(2).map(|pair| pair[0] * pair[1]).sum();
        let freedom = epochs.len().saturating_sub(parameters.len());
        let unit_sigma = if freedom > 0 { (squares / freedom as f64).sqrt() } else { f64::NAN };
        let persistence = Persistence {
            correlation: if lagged > 0.0 { lagged / squares } else { 0.0 },
            step_days: median_step(gather(&series.times(), &epochs).as_slice()),
        };
        Self {
            reweighted_draws: if options.weighted {
                reweighted_draws(series, &epochs, &design)
            } else {
                Vec::new()
            },
            residual_rms: (residuals.norm_squared() / epochs.len() as f64).sqrt(),
            series,
            epochs,
            design,
            estimator,
            parameters,
            residual_sigmas: all_sigmas.iter().map(|sigma| unit_sigma * sigma).collect(),
            persistence,
        }
    }

    pub fn mean_time(&self) -> f64 {
        self.design.mean_time
    }

    /// The trend as a function of the series, if it is fitted.
    pub fn trend(&self) -> Option<Combination> {
        self.design.column_of(Term::Trend).map(|column| self.combination(&[(column, 1.0)]))
    }

    fn residual_sigma_of(&self, combination: &Combination) -> f64 {
        Noise { spans: &self.series.spans, sigmas: &self.residual_sigmas, persistence: self.persistence }
            .sigma_of(&combination.0)
    }

    /// A weighted sum of parameters, as a function of the series.
    fn combination(&self, gradient: &[(usize, f64)]) -> Combination {
        let weight = |at: usize| gradient.iter().map(|&(column, by)| by * self.estimator[(column, at)]).sum();
        Combination(self.epochs.iter().enumerate().map(|(at, &epoch)| (epoch, weight(at))).collect())
    }

    /// The errors of `value`, which changes with the parameters by `gradient`.
    fn budgeted(&self, value: f64, gradient: &[(usize, f64)]) -> Budgeted {
        let combination = self.combination(gradient);
        let mut found =
            Budgeted { value, ..self.series.budgeted(&combination, || self.residual_sigma_of(&combination)) };
        if !self.reweighted_draws.is_empty() {
            let error =
                |draw: &DVector<f64>| gradient.iter().map(|&(column, by)| by * draw[column]).sum::<f64>();
            let squares: f64 = self.reweighted_draws.iter().map(|draw| error(draw).powi(2)).sum();
            found.solution = (squares / self.reweighted_draws.len() as f64).sqrt();
        }
        found
    }

    fn parameter(&self, term: Term) -> Budgeted {
        let budgeted = |column: usize| self.budgeted(self.parameters[column], &[(column, 1.0)]);
        self.design.column_of(term).map_or(Budgeted::UNKNOWN, budgeted)
    }

    /// Errors are propagated to first order, along and across the (cosine, sine) vector.
    fn cycle(&self, term: Term, period_days: f64) -> Cycle {
        let Some(first) = self.design.column_of(term) else {
            return Cycle { amplitude: Budgeted::UNKNOWN, peak_day: Budgeted::UNKNOWN };
        };
        let (cosine, sine) = (self.parameters[first], self.parameters[first + 1]);
        let (amplitude, phase) = (cosine.hypot(sine), sine.atan2(cosine));
        let days_per_radian = period_days / TAU;
        let across = days_per_radian / amplitude;
        Cycle {
            amplitude: self.budgeted(amplitude, &[(first, phase.cos()), (first + 1, phase.sin())]),
            peak_day: self.budgeted(
                phase.rem_euclid(TAU) * days_per_radian,
                &[(first, -phase.sin() * across), (first + 1, phase.cos() * across)],
            ),
        }
    }
}

/// Fits each draw with weights from the other draws. Weights from all of them would favour the epochs at which that
/// draw happens to be small, and so understate the error: by a fifth with twelve draws.
fn reweighted_draws(series: &Series, epochs: &[usize], design: &Design) -> Vec<DVector<f64>> {
    let fitted = |(left_out, draw): (usize, &Vec<f64>)| {
        let others = || series.draws.iter().enumerate().filter(|(at, _)| *at != left_out);
        let spread = |&epoch: &usize| others().map(|(_, other)| other[epoch].powi(2)).sum::<f64>().sqrt();
        design.estimator(&epochs.iter().map(spread).collect::<Vec<_>>()) * gather(draw, epochs)
    };
    series.draws.iter().enumerate().map(fitted).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::{normal, stream};

    /// Twenty years of months of red noise.
    fn noise(case: u64) -> Series {
        let mut random = stream(1, "red noise", case, 0);
        let values = (0..290).scan(0.0, |last, _| {
            *last = 0.7 * *last + normal(&mut random);
            Some(*last)
        });
        let spans: Vec<Span> =
            (0..240).map(|k| Span::new(30.4 * f64::from(k), 30.4 * f64::from(k + 1))).collect();
        Series::new("", "", "mm", &spans, values.skip(50).collect())
    }

    #[test]
    fn the_trend_error_is_that_of_simple_regression() {
        // Residuals 0.2, -0.6, 0.6, -0.2 about a slope of 0.8: σ² = 0.8 / 2, Σ(t - t̄)² = 5.
        let spans =
            [0.0, 1.0, 2.0, 3.0].map(|year| Span::new(year * DAYS_PER_YEAR, (year + 1.0) * DAYS_PER_YEAR));
        let trend = Summary::of(&Series::new("", "", "mm", &spans, vec![1.0, 1.0, 3.0, 3.0])).trend;
        assert!((trend.value - 0.8).abs() < 1e-12 && (trend.solution - 0.08f64.sqrt()).abs() < 1e-12);
    }

    #[test]
    fn errors_match_the_spread_of_fits_to_red_noise() {
        let rms = |values: Vec<f64>| {
            (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt()
        };
        // On top of a strong cycle, the amplitude's error is that of its cosine.
        let with_cycle = |case: u64| {
            let mut series = noise(case);
            let cycle = series.times().into_iter().map(|time| 100.0 * (TAU * time / DAYS_PER_YEAR).cos());
            series.values.iter_mut().zip(cycle).for_each(|(value, cycle)| *value += cycle);
            series
        };
        let figures = |series: &Series| {
            let Summary { trend, annual, .. } = Summary::of(series);
            [trend, Budgeted { value: annual.amplitude.value - 100.0, ..annual.amplitude }]
        };
        let fits: Vec<[Budgeted; 2]> = (0..600).map(|case| figures(&with_cycle(case))).collect();
        let posterior =
            figures(&Series { draws: (600..1200).map(|case| noise(case).values).collect(), ..with_cycle(0) });
        // White noise would give 0.43 of the trend's spread.
        for term in [0, 1] {
            let spread = rms(fits.iter().map(|fit| fit[term].value).collect());
            let stated = rms(fits.iter().map(|fit| fit[term].solution).collect());
            assert!((stated / spread - 1.0).abs() < 0.15, "{stated} against {spread}");
            assert!((posterior[term].solution / spread - 1.0).abs() < 0.12);
        }
    }
}
