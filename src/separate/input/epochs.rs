//! The epochs of the random walk: GRACE's spans, and the months that it missed.

use crate::earth::time::{Date, Span};
use crate::linalg::statistics::median;

/// A gap gets an epoch if it is this share of a usual span.
const LEAST_GAP: f64 = 0.6;

/// Each epoch's span, and its step unless it fills a gap. The `observed` steps are in time order.
pub fn with_gaps_filled(observed: &[(Span, usize)]) -> (Vec<Span>, Vec<Option<usize>>) {
    let usual = median(observed.iter().map(|(span, _)| span.length())).unwrap_or(f64::NAN);
    let (mut epochs, mut reached) = (Vec::new(), observed[0].0.start);
    for &(span, step) in observed {
        let gap = Span::new(reached, span.start.max(reached));
        let fillers = if (25.0..=35.0).contains(&usual) { months_of(gap) } else { parts_of(gap, usual) };
        epochs.extend(
            fillers.into_iter().filter(|part| part.length() >= LEAST_GAP * usual).map(|part| (part, None)),
        );
        epochs.push((span, Some(step)));
        reached = reached.max(span.end);
    }
    epochs.into_iter().unzip()
}

fn months_of(gap: Span) -> Vec<Span> {
    let from = |start: f64| {
        (start < gap.end).then(|| Span::new(start, Date::from_days(start).month_span().end.min(gap.end)))
    };
    std::iter::successors(from(gap.start), |month| from(month.end)).collect()
}

fn parts_of(gap: Span, usual: f64) -> Vec<Span> {
    let count = (gap.length() / usual.max(1.0)).round() as usize;
    let edge = |part: usize| gap.start + gap.length() * part as f64 / count as f64;
    (0..count).map(|part| Span::new(edge(part), edge(part + 1))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_months_get_epochs_and_a_few_missing_days_do_not() {
        let observed = [(0.0, 31.0), (34.0, 62.0), (120.0, 151.0), (140.0, 170.0)];
        let observed: Vec<_> =
            observed.into_iter().map(|(start, end)| Span::new(start, end)).zip(0..).collect();
        let (spans, steps) = with_gaps_filled(&observed);
        assert_eq!(steps, [Some(0), Some(1), None, None, Some(2), Some(3)]);
        assert_eq!(spans[2..4], [Span::new(62.0, 90.0), Span::new(90.0, 120.0)]);
        let ten_days = [(Span::new(0.0, 10.0), 0), (Span::new(30.0, 40.0), 1)];
        assert_eq!(with_gaps_filled(&ten_days).0[2], Span::new(20.0, 30.0));
    }
}
