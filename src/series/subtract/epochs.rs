//! The mean of a model over each epoch of a result.

use crate::earth::time::Span;
use crate::series::Series;
use crate::series::errors::Combination;
use crate::series::noise::median_step;

/// An epoch of which the model covers less than this share has no value.
const LEAST_COVER: f64 = 0.9;
/// Readings are interpolated across up to this many of their usual steps, or across this many days if that is more.
const BRIDGED_STEPS: f64 = 2.5;
const BRIDGED_DAYS: f64 = 40.0;
/// Two results have the same epoch if its ends differ by no more than this.
const SAME_DAYS: f64 = 1.0;

/// For each epoch of `target`, the weights of the model's epochs; `None` if they do not cover it.
pub fn means_over(target: &Series, model: &Series) -> Vec<Option<Combination>> {
    let with_values: Vec<usize> = (0..model.spans.len()).filter(|&at| model.values[at].is_finite()).collect();
    let observed = model.observed_epochs();
    let are_readings = model.spans.iter().all(|span| span.length() == 0.0);
    let longest = match are_readings {
        true => (BRIDGED_STEPS * median_step(&model.times())).max(BRIDGED_DAYS),
        false => model.spans.iter().map(|span| span.length()).fold(0.0, f64::max),
    };
    let mean = |(epoch, &span): (usize, &Span)| {
        // What another result only filled in is no match for an epoch that has data.
        let usable = if target.is_filled(epoch) { &with_values } else { &observed };
        let before = |time: f64| usable.partition_point(|&at| model.spans[at].mid() < time);
        let near = &usable[before(span.start - longest)..before(span.end + longest)];
        let (days, covered) = match are_readings {
            true => between_readings(span, &model.spans, near, longest),
            false => by_overlap(span, &model.spans, near),
        };
        let sum: f64 = days.0.iter().map(|part| part.1).sum();
        (covered > 0.0 && covered >= LEAST_COVER * span.length())
            .then(|| Combination::sum([(1.0 / sum, &days)]))
    };
    target.spans.iter().enumerate().map(mean).collect()
}

/// The days that each of the model's epochs shares with `span`, and the days that any of them covers.
fn by_overlap(span: Span, spans: &[Span], near: &[usize]) -> (Combination, f64) {
    // Neighbouring GRACE months can overlap, and must not be blended into the one that matches.
    let slack = SAME_DAYS.min(0.05 * span.length());
    let is_same =
        |&&at: &&usize| (spans[at].start - span.start).abs().max((spans[at].end - span.end).abs()) <= slack;
    let same: Vec<usize> = near.iter().filter(is_same).copied().collect();
    let (mut days, mut covered, mut reached) = (Vec::new(), 0.0, span.start);
    for &at in if same.is_empty() { near } else { &same[..] } {
        if span.overlap(spans[at]) > 0.0 {
            days.push((at, span.overlap(spans[at])));
            covered += Span::new(reached, span.end).overlap(spans[at]);
            reached = reached.max(spans[at].end);
        }
    }
    (Combination(days), covered)
}

/// The same for the integral of the straight lines between readings that are at most `longest` days apart.
fn between_readings(span: Span, spans: &[Span], near: &[usize], longest: f64) -> (Combination, f64) {
    let (mut days, mut covered) = (Vec::new(), 0.0);
    for pair in near.windows(2) {
        let line = Span::new(spans[pair[0]].start, spans[pair[1]].start);
        let shared = line.overlap(span);
        if shared > 0.0 && line.length() <= longest {
            let along = (line.start.max(span.start) + 0.5 * shared - line.start) / line.length();
            days.extend([(pair[0], shared * (1.0 - along)), (pair[1], shared * along)]);
            covered += shared;
        }
    }
    (Combination(days), covered)
}
