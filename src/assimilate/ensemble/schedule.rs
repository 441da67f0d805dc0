//! The order of the work: passes over the days, cut into segments and windows.

use std::ops::Range;

use crate::assimilate::config::{Method, Step};
use crate::earth::time::{Date, Span};

/// Days since 2002-01-01.
pub type Days = Range<i64>;

/// The most days by which a smoother's window outlasts its month.
const LONGEST_EXTENSION: i64 = 31;
pub const LONGEST_WINDOW: usize = 62;
/// Without a smoother, this many days at a time keep a cell's members in the cache.
const FREE_WINDOW: i64 = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pass {
    SpinUp,
    OpenLoop,
    Analysis,
}

impl Pass {
    pub fn name(self) -> &'static str {
        ["spinup", "open_loop", "analysis"][self as usize]
    }
}

/// The days between two readings of the forcing, and between two chances of a checkpoint.
#[derive(Debug)]
pub struct Segment {
    pub pass: Pass,
    pub days: Days,
    /// The days that are forecast, and then updated together.
    pub windows: Vec<Days>,
}

pub fn date(day: i64) -> Date {
    Date::from_days(day as f64)
}

pub fn span(days: &Days) -> Span {
    Span::new(days.start as f64, days.end as f64)
}

/// The same date some years on; 1 March for a leap day.
pub fn years_on(day: i64, years: i32) -> i64 {
    let from = date(day);
    let first = Date::new(from.year() + years, from.month(), 1).expect("years are far within the calendar");
    first.days() as i64 + i64::from(from.day()) - 1
}

fn month_end(day: i64) -> i64 {
    date(day).month_span().end as i64
}

/// Cuts `days` wherever `next` says, given the start of a piece.
pub fn cut(days: &Days, next: impl Fn(i64) -> i64) -> Vec<Days> {
    let piece = |start: i64| (start < days.end).then(|| start..next(start).min(days.end));
    std::iter::successors(piece(days.start), |before| piece(before.end)).collect()
}

pub fn months(days: &Days) -> Vec<Days> {
    cut(days, month_end)
}

/// The steps of the result.
pub fn periods(days: &Days, step: Step) -> Vec<Days> {
    if step == Step::Monthly { months(days) } else { cut(days, |day| day + 1) }
}

/// The segments of a pass without updates.
pub fn forecast_segments(pass: Pass, days: &Days) -> Vec<Segment> {
    let segment = |days: Days| Segment { pass, windows: cut(&days, |day| day + FREE_WINDOW), days };
    months(days).into_iter().map(segment).collect()
}

/// The smoother's windows are calendar months, each drawn out to the end of a span of storage that it
/// would otherwise cut. The filter's are days.
pub fn analysis_segments(days: &Days, method: Method, spans: &[Span]) -> Vec<Segment> {
    let window_end = |start: i64| {
        let latest = month_end(start) + LONGEST_EXTENSION;
        // Spans come in the order of their starts, so one pass follows a chain of overlapping ones.
        spans.iter().fold(month_end(start), |end, span| {
            let own_end = span.end.ceil() as i64;
            if span.start < end as f64 && own_end <= latest { end.max(own_end) } else { end }
        })
    };
    let segment = |days: Days| {
        let windows = if method == Method::Enks { vec![days.clone()] } else { cut(&days, |day| day + 1) };
        Segment { pass: Pass::Analysis, days, windows }
    };
    cut(days, window_end).into_iter().map(segment).collect()
}

/// A day's share in the mean over a span.
pub fn weight_in(span: Span, day: i64) -> f64 {
    span.overlap(Span::new(day as f64, day as f64 + 1.0)) / span.length()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_are_months_that_keep_spans_whole() {
        let spans =
            [Span::new(0.0, 31.0), Span::new(45.0, 74.5), Span::new(70.0, 80.0), Span::new(100.0, 200.0)];
        let segments = analysis_segments(&(10..130), Method::Enks, &spans);
        let windows: Vec<Days> = segments.iter().flat_map(|segment| segment.windows.clone()).collect();
        assert_eq!(windows, [10..31, 31..80, 80..90, 90..120, 120..130]);
        assert_eq!(analysis_segments(&(10..130), Method::Enkf, &spans)[1].windows.len(), 49);
        assert!(((0..99).map(|day| weight_in(spans[1], day)).sum::<f64>() - 1.0).abs() < 1e-14);
        assert_eq!(
            date(years_on(Date::new(2004, 2, 29).unwrap().days() as i64, -1)).to_string(),
            "2003-03-01"
        );
    }
}
