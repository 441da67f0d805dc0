//! Annual means of a series that has any number of epochs a year, with gaps.

use faer::prelude::*;

use crate::earth::seasonal::{MAX_TERMS, SeasonalModel, Terms, design_row};
use crate::earth::time::{Date, days_from_decimal_year};
use crate::linalg::dense::{add_scaled, dot};
use crate::linalg::statistics::median;
use crate::sealevel::model::years::Years;

pub struct Yearly {
    /// Each year that has at least half the usual number of epochs, with those epochs.
    pub years: Vec<(i32, Vec<usize>)>,
    /// Years by epochs.
    weights: Mat<f64>,
    model: SeasonalModel,
}

impl Yearly {
    /// `times` rise. A year's mean is that of its departures from the trend and the seasons, plus the trend at its
    /// middle, so that missing months do not tilt it.
    pub fn new(times: &[f64], within: Years) -> Self {
        let year_of = |epoch: usize| Date::from_days(times[epoch]).year();
        let epochs: Vec<usize> = (0..times.len()).collect();
        let groups = || epochs.chunk_by(|&a, &b| year_of(a) == year_of(b));
        let usual = median(groups().map(|group| group.len() as f64)).unwrap_or(0.0);
        let years: Vec<(i32, Vec<usize>)> = groups()
            .map(|group| (year_of(group[0]), group.to_vec()))
            .filter(|(year, group)| {
                (within.first..=within.last).contains(year) && 2.0 * group.len() as f64 >= usual
            })
            .collect();

        let model = SeasonalModel::new(times, Terms::SemiAnnual);
        let mean_time = times.iter().sum::<f64>() / times.len() as f64;
        let mut weights = Mat::zeros(years.len(), times.len());
        for (row, (year, group)) in years.iter().enumerate() {
            let mut lacking = [0.0; MAX_TERMS];
            lacking[..2]
                .copy_from_slice(&design_row(days_from_decimal_year(f64::from(*year) + 0.5), mean_time)[..2]);
            let share = 1.0 / group.len() as f64;
            for &epoch in group {
                add_scaled(&mut lacking, -share, &design_row(times[epoch], mean_time));
                weights[(row, epoch)] = share;
            }
            epochs.iter().for_each(|&epoch| weights[(row, epoch)] += dot(&lacking, &model.weights(epoch)));
        }
        Self { years, weights, model }
    }

    pub fn means(&self, values: &[f64]) -> Vec<f64> {
        (&self.weights * ColRef::from_slice(values)).iter().copied().collect()
    }

    /// The mean of each year's sigmas, since the errors within a year are much alike.
    pub fn sigmas(&self, sigmas: &[f64]) -> Vec<f64> {
        let mean =
            |group: &[usize]| group.iter().map(|&epoch| sigmas[epoch]).sum::<f64>() / group.len() as f64;
        self.years.iter().map(|(_, group)| mean(group)).collect()
    }

    /// The variance that the scatter within years gives each mean. If that scatter is real change and not error,
    /// only the epochs that a year lacks count.
    pub fn sampling_variances(&self, values: &[f64], scatter_is_error: bool) -> Vec<f64> {
        let residuals = self.model.residuals(values);
        let (mut squares, mut freedom, mut most) = (0.0, 0, 1);
        for (_, group) in &self.years {
            let mean = group.iter().map(|&epoch| residuals[epoch]).sum::<f64>() / group.len() as f64;
            squares += group.iter().map(|&epoch| (residuals[epoch] - mean).powi(2)).sum::<f64>();
            (freedom, most) = (freedom + group.len() - 1, most.max(group.len()));
        }
        let (scatter, whole) = (squares / freedom.max(1) as f64, f64::from(!scatter_is_error) / most as f64);
        self.years.iter().map(|(_, group)| scatter * (1.0 / group.len() as f64 - whole)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::earth::constants::DAYS_PER_YEAR;

    #[test]
    fn missing_months_do_not_tilt_a_year_and_a_year_with_few_is_left_out() {
        let months = (0..60).filter(|month| !(12..17).contains(month) && !(38..48).contains(month));
        let times: Vec<f64> = months.map(|month| (f64::from(month) + 0.5) * DAYS_PER_YEAR / 12.0).collect();
        let level = |time: f64| 2.0 * time / DAYS_PER_YEAR;
        let season = |time: f64| 30.0 * (std::f64::consts::TAU * time / DAYS_PER_YEAR + 1.0).sin();
        let yearly = Yearly::new(&times, Years { first: 2003, last: 2020 });
        let means = yearly.means(&times.iter().map(|&time| level(time) + season(time)).collect::<Vec<_>>());
        assert_eq!(yearly.years.iter().map(|year| year.0).collect::<Vec<_>>(), [2003, 2004, 2006]);
        assert!(means.iter().zip([3.0, 5.0, 9.0]).all(|(mean, expected)| (mean - expected).abs() < 0.01));
    }
}
