//! What is derived from a series: its climatology, anomalies, drought index and rate of change.
//!
//! Each value is a linear function of the series, or is one to first order, and takes its errors from that.

use std::collections::BTreeMap;

use super::errors::{Budgeted, Combination};
use super::fit::FitOptions;
use super::noise::Noise;
use super::summary::Fit;
use super::{Series, are_adjacent};
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::time::{Date, Span};
use crate::linalg::statistics::median;

/// Epochs that are usually shorter than this are averaged by calendar month.
const SHORTEST_MONTH_DAYS: f64 = 20.0;
/// With fewer values for a calendar month, the drought index is ±0.71 whatever they are.
const FEWEST_YEARS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Derived {
    /// The mean of each calendar month.
    Climatology,
    /// The departure from that mean.
    Anomalies,
    /// The departure in standard deviations of its calendar month: GRACE-DSI (Zhao et al. 2017).
    DroughtIndex,
    /// The change per month, by centred differences.
    Rate,
}

pub struct Row {
    pub span: Span,
    pub figure: Budgeted,
    pub is_observed: bool,
    /// In a climatology this takes the place of the span.
    pub season: Option<Season>,
}

impl Row {
    pub fn new(span: Span, figure: Budgeted, is_observed: bool) -> Self {
        Self { span, figure, is_observed, season: None }
    }
}

/// One calendar month over the years.
#[derive(Clone, Copy)]
pub struct Season {
    /// January is 1.
    pub month: u32,
    pub epochs: usize,
    /// The standard deviation from year to year.
    pub spread: f64,
}

/// A monthly epoch, or the mean of a month's shorter ones.
struct Month {
    span: Span,
    mean: Combination,
    is_observed: bool,
}

impl Month {
    fn of_year(&self) -> u32 {
        Date::from_days(self.span.mid()).month()
    }
}

/// The observed months of the baseline that share a calendar month.
struct Climate<'a> {
    months: Vec<&'a Month>,
    mean: Combination,
    season: Season,
}

impl Derived {
    /// What a series must have to give any value.
    pub fn needs(self) -> String {
        match self {
            Self::Climatology | Self::Anomalies => "a climatology needs half a month of the baseline".into(),
            Self::DroughtIndex => format!("a drought index needs {FEWEST_YEARS} years of a calendar month"),
            Self::Rate => "a rate needs three epochs in a row".into(),
        }
    }

    /// The climatology is that of the observed epochs whose mid-point is in `baseline`.
    pub fn rows(self, series: &Series, baseline: Span) -> Vec<Row> {
        let persistence = Fit::new(series, &FitOptions::default()).persistence;
        let noise = Noise { spans: &series.spans, sigmas: &series.sigmas, persistence };
        let budgeted = |combination: &Combination| match combination.apply(&series.values) {
            value if combination.0.is_empty() || !value.is_finite() => Budgeted::UNKNOWN,
            _ => series.budgeted(combination, || noise.upper_sigma_of(&combination.0)),
        };
        if self == Self::Rate {
            return (0..series.spans.len()).map(|epoch| rate(series, epoch, budgeted)).collect();
        }
        let months = months(series);
        let climates: Vec<Climate> =
            (1..=12).map(|month| Climate::new(series, &months, month, baseline)).collect();
        if self == Self::Climatology {
            let row = |climate: &Climate| Row {
                season: Some(climate.season),
                ..Row::new(baseline, budgeted(&climate.mean), true)
            };
            return climates.iter().map(row).collect();
        }
        let row = |month: &Month| {
            let climate = &climates[month.of_year() as usize - 1];
            let anomaly = Combination::sum([(1.0, &month.mean), (-1.0, &climate.mean)]);
            let figure = match (self, climate.months.len()) {
                (Self::Anomalies, 1..) => budgeted(&anomaly),
                (Self::DroughtIndex, FEWEST_YEARS..) => {
                    let (value, gradient) = climate.standardised(&anomaly, &series.values);
                    Budgeted { value, ..budgeted(&gradient) }
                }
                _ => Budgeted::UNKNOWN,
            };
            Row::new(month.span, figure, month.is_observed)
        };
        months.iter().map(row).collect()
    }
}

impl<'a> Climate<'a> {
    fn new(series: &Series, all: &'a [Month], month: u32, baseline: Span) -> Self {
        let counts =
            |one: &&Month| one.is_observed && one.of_year() == month && baseline.contains(one.span.mid());
        let months: Vec<&Month> = all.iter().filter(counts).collect();
        let count = months.len() as f64;
        let mean = Combination::sum(months.iter().map(|month| (1.0 / count, &month.mean)));
        let centre = mean.apply(&series.values);
        let squares: f64 =
            months.iter().map(|month| (month.mean.apply(&series.values) - centre).powi(2)).sum();
        let spread = if months.len() > 1 { (squares / (count - 1.0)).sqrt() } else { f64::NAN };
        Self { season: Season { month, epochs: months.len(), spread }, months, mean }
    }

    /// The index z = a / s of the anomaly a, and its gradient (∇a − z ∇s) / s, where ∂s/∂x_j = z_j / (n − 1).
    fn standardised(&self, anomaly: &Combination, values: &[f64]) -> (f64, Combination) {
        let (spread, centre) = (self.season.spread, self.mean.apply(values));
        let index = anomaly.apply(values) / spread;
        let through_spread = self.months.iter().map(|month| {
            let own_index = (month.mean.apply(values) - centre) / spread;
            (-index * own_index / (self.months.len() - 1) as f64 / spread, &month.mean)
        });
        (index, Combination::sum(through_spread.chain([(1.0 / spread, anomaly)])))
    }
}

fn months(series: &Series) -> Vec<Month> {
    let has_value = |epoch: usize| series.values[epoch].is_finite();
    if median(series.spans.iter().map(|span| span.length())).is_some_and(|days| days >= SHORTEST_MONTH_DAYS) {
        let month = |(epoch, &span): (usize, &Span)| Month {
            span,
            mean: Combination::of_epoch(epoch),
            is_observed: has_value(epoch) && !series.is_filled(epoch),
        };
        return series.spans.iter().enumerate().map(month).collect();
    }
    let mut by_month: BTreeMap<Date, Vec<usize>> = BTreeMap::new();
    for epoch in (0..series.spans.len()).filter(|&epoch| has_value(epoch)) {
        let first_day = Date::from_days(Date::from_days(series.spans[epoch].mid()).month_span().start);
        by_month.entry(first_day).or_default().push(epoch);
    }
    let month = |(first_day, epochs): (Date, Vec<usize>)| {
        let (span, days) = (first_day.month_span(), |epoch: usize| series.spans[epoch].length());
        let covered: f64 = epochs.iter().map(|&epoch| days(epoch)).sum();
        (covered >= 0.5 * span.length()).then(|| Month {
            span,
            mean: Combination(epochs.iter().map(|&epoch| (epoch, days(epoch) / covered)).collect()),
            is_observed: !epochs.iter().all(|&epoch| series.is_filled(epoch)),
        })
    };
    by_month.into_iter().filter_map(month).collect()
}

/// An epoch at an end of the record or next to a gap has no rate.
fn rate(series: &Series, epoch: usize, budgeted: impl Fn(&Combination) -> Budgeted) -> Row {
    let spans = &series.spans;
    let (before, after) = (epoch.saturating_sub(1), epoch + 1);
    let has_neighbours = epoch > 0
        && after < spans.len()
        && are_adjacent(spans[before], spans[epoch])
        && are_adjacent(spans[epoch], spans[after]);
    let figure = if has_neighbours {
        let per_month = DAYS_PER_YEAR / 12.0 / (spans[after].mid() - spans[before].mid());
        budgeted(&Combination(vec![(before, -per_month), (after, per_month)]))
    } else {
        Budgeted::UNKNOWN
    };
    Row::new(spans[epoch], figure, !series.is_filled(before) && !series.is_filled(after))
}

/// The class of Zhao et al. (2017), from `D4`, exceptional drought, to `W4`, exceptionally wet.
pub fn drought_category(index: f64) -> String {
    match [0.5, 0.8, 1.3, 1.6, 2.0].iter().rposition(|&bound| index.abs() >= bound) {
        Some(class) => format!("{}{class}", if index < 0.0 { 'D' } else { 'W' }),
        None if index.is_nan() => String::new(),
        None => "normal".into(),
    }
}
