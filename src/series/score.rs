//! How well a series agrees with a user's record, as Sabaka et al. (2010) score pressure gauges.

use super::noise::median_step;
use super::{Series, are_adjacent};
use crate::earth::constants::WATER_DENSITY;
use crate::earth::seasonal::{self, Terms};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::cf_grid::units::{canonical, water_height_to_mm};
use crate::formats::record::Record;
use crate::formats::text::quoted;
use crate::linalg::statistics::mean;

/// Converts a pressure to a height of water; in m/s².
const STANDARD_GRAVITY: f64 = 9.80665;
const FEWEST_PAIRS: usize = 3;

/// Differences are the series minus the record, in the record's unit; NaN if that is unknown.
pub struct Score {
    pub pairs: usize,
    pub correlation: f64,
    /// Of the changes between adjacent epochs, which a gauge's drift hardly touches.
    pub difference_correlation: f64,
    pub mean_difference: f64,
    /// About the mean difference, since anomalies have no common zero.
    pub rms_difference: f64,
    /// The trend of the series minus the record, in the record's unit per year.
    pub trend_difference: f64,
}

struct Pair {
    span: Span,
    series: f64,
    record: f64,
}

impl Series {
    /// What one of this series' units is in `unit`, if they can be compared.
    pub fn factor_to(&self, unit: &str) -> Option<f64> {
        let unit = canonical(unit);
        if !self.is_water() {
            return (canonical(&self.unit) == unit).then_some(1.0);
        }
        let pascals = 1e-3 * WATER_DENSITY * STANDARD_GRAVITY;
        match unit.as_str() {
            "gt" => Some(self.gt_per_mm()).filter(|factor| factor.is_finite()),
            "pa" => Some(pascals),
            "hpa" | "mbar" => Some(pascals / 1e2),
            "kpa" => Some(pascals / 1e3),
            "dbar" => Some(pascals / 1e4),
            _ => water_height_to_mm(&unit).map(f64::recip),
        }
    }
}

impl Score {
    /// Each figure but the count of pairs, with its name in the output.
    pub fn figures(&self) -> [(&'static str, f64); 5] {
        [
            ("correlation", self.correlation),
            ("difference_correlation", self.difference_correlation),
            ("mean_difference", self.mean_difference),
            ("rms_difference", self.rms_difference),
            ("trend_difference_per_year", self.trend_difference),
        ]
    }

    pub fn of(series: &Series, record: &Record) -> Result<Self> {
        let pairs = pairs(series, record);
        if pairs.len() < FEWEST_PAIRS {
            let own = Span::covering(record.spans.iter().copied()).expect("a record has a row");
            let other = series.whole_span();
            let problem = format!(
                "runs from {own} and shares {} epochs with {}, which runs from {other}; a score needs {FEWEST_PAIRS}",
                pairs.len(),
                quoted(&series.name)
            );
            return Err(Error::in_file(&record.path, problem));
        }
        let factor = record.unit.as_deref().and_then(|unit| series.factor_to(unit)).unwrap_or(f64::NAN);
        let differences: Vec<f64> = pairs.iter().map(|pair| factor * pair.series - pair.record).collect();
        let mean_difference = mean(differences.iter().copied());
        let times: Vec<f64> = pairs.iter().map(|pair| pair.span.mid()).collect();
        let trend = factor
            .is_finite()
            .then(|| seasonal::fit(&times, &differences, Terms::SemiAnnual).trend())
            .flatten();
        let adjacent = pairs.windows(2).filter(|two| are_adjacent(two[0].span, two[1].span));
        let changes: Vec<_> =
            adjacent.map(|two| (two[1].series - two[0].series, two[1].record - two[0].record)).collect();
        Ok(Self {
            pairs: pairs.len(),
            correlation: correlation(
                &pairs.iter().map(|pair| (pair.series, pair.record)).collect::<Vec<_>>(),
            ),
            difference_correlation: correlation(&changes),
            mean_difference,
            rms_difference: mean(differences.iter().map(|difference| (difference - mean_difference).powi(2)))
                .sqrt(),
            trend_difference: trend.unwrap_or(f64::NAN),
        })
    }
}

/// Averages the finer of the two over the spans of the coarser.
fn pairs(series: &Series, record: &Record) -> Vec<Pair> {
    let length = |spans: &[Span]| mean(spans.iter().map(|span| span.length()));
    let mut pairs: Vec<Pair> = if length(&record.spans) > 1.5 * length(&series.spans) {
        let means = means_over(&record.spans, &series.spans, &series.values);
        let rows = record.spans.iter().zip(means).zip(&record.values);
        rows.map(|((&span, series), &record)| Pair { span, series, record }).collect()
    } else {
        let means = means_over(&series.spans, &record.spans, &record.values);
        let rows = series.spans.iter().zip(&series.values).zip(means);
        rows.map(|((&span, &series), record)| Pair { span, series, record }).collect()
    };
    pairs.retain(|pair| (pair.series + pair.record).is_finite());
    pairs
}

/// For each target, the mean of the samples whose mid-point it holds; NaN if they cover under half of it.
/// Samples as coarse as the targets are not blended: the nearest is taken.
fn means_over(targets: &[Span], spans: &[Span], values: &[f64]) -> Vec<f64> {
    let times: Vec<f64> = spans.iter().map(|span| span.mid()).collect();
    let step = median_step(&times);
    let of_target = |target: &Span| {
        let inside = times.partition_point(|&time| time < target.start)
            ..times.partition_point(|&time| time < target.end);
        let present: Vec<usize> = inside.filter(|&sample| values[sample].is_finite()).collect();
        if 1.5 * step > target.length() {
            let distance = |sample: &usize| (times[*sample] - target.mid()).abs();
            let nearest = present.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
            nearest.map_or(f64::NAN, |sample| values[sample])
        } else if present.len() as f64 * step >= 0.5 * target.length() {
            mean(present.into_iter().map(|sample| values[sample]))
        } else {
            f64::NAN
        }
    };
    targets.iter().map(of_target).collect()
}

fn correlation(pairs: &[(f64, f64)]) -> f64 {
    let (x, y) = (mean(pairs.iter().map(|pair| pair.0)), mean(pairs.iter().map(|pair| pair.1)));
    let moment =
        |product: fn(f64, f64) -> f64| mean(pairs.iter().map(|pair| product(pair.0 - x, pair.1 - y)));
    let value = moment(|x, y| x * y) / (moment(|x, _| x * x) * moment(|_, y| y * y)).sqrt();
    if pairs.len() < FEWEST_PAIRS { f64::NAN } else { value.clamp(-1.0, 1.0) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spans(count: u32, days: f64) -> Vec<Span> {
        (0..count).map(|k| Span::new(days * f64::from(k), days * f64::from(k + 1))).collect()
    }

    #[test]
    fn the_finer_of_the_two_is_averaged() {
        let coarse = vec![1.0, 4.0, 2.0, 8.0, 5.0];
        // The last epoch has too few days to count.
        let fine: Vec<f64> =
            (0..43).map(|day| coarse[day / 10] + if day % 2 == 0 { 50.0 } else { -50.0 }).collect();
        let record = |spans, values: &[f64]| Record {
            path: "".into(),
            spans,
            values: values.iter().map(|mm| 0.1 * mm + 3.0).collect(),
            unit: Some("cm".into()),
        };
        let series = |spans: Vec<Span>, values: &[f64]| Series::new("", "", "mm", &spans, values.into());
        for score in [
            Score::of(&series(spans(5, 10.0), &coarse), &record(spans(43, 1.0), &fine)).unwrap(),
            Score::of(&series(spans(43, 1.0), &fine), &record(spans(5, 10.0), &coarse)).unwrap(),
        ] {
            assert_eq!(score.pairs, 4);
            let errors =
                [score.correlation - 1.0, score.difference_correlation - 1.0, score.mean_difference + 3.0];
            assert!(errors.iter().chain([&score.rms_difference]).all(|error| error.abs() < 1e-12));
        }
    }

    #[test]
    fn correlation_has_its_closed_form() {
        assert!((correlation(&[(1.0, 1.0), (2.0, 3.0), (3.0, 2.0)]) - 0.5).abs() < 1e-15);
    }
}
