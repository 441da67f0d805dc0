//! The span of time that each step stands for, where a file gives only time stamps.

use std::path::Path;

use super::time_axis::Step;
use crate::earth::time::{Date, Span};
use crate::formats::assumption::assumed;

/// Steps that are usually this many days apart, or more, are counted in months.
const SHORTEST_MONTH: f64 = 26.0;
/// Among stamps at mid-month, one that is further than this many days from it is not of a calendar month.
const OFF_CENTRE: f64 = 5.0;

/// The bounds of rising steps. Where there are none, they follow from the spacing, and the log says how.
pub fn spans_of(path: &Path, steps: &[Step]) -> Vec<Span> {
    if let Some(stated) = steps.iter().map(|step| step.bounds).collect() {
        return stated;
    }
    let (spans, rule) = guess(&steps.iter().map(|step| step.time).collect::<Vec<_>>());
    assumed(path, format!("each step stands for {rule}, since the file gives no time bounds"));
    steps.iter().zip(spans).map(|(step, guessed)| step.bounds.unwrap_or(guessed)).collect()
}

fn guess(times: &[f64]) -> (Vec<Span>, String) {
    let each = |span: &dyn Fn(f64) -> Span| times.iter().map(|&time| span(time)).collect::<Vec<_>>();
    let days = || (each(&|time| Span::new(time.floor(), time.floor() + 1.0)), "its day".to_string());
    let mut gaps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
    gaps.sort_unstable_by(f64::total_cmp);
    if gaps.is_empty() {
        let is_of_a_month = matches!(Date::from_days(times[0]).day(), 1 | 14..=17);
        return if is_of_a_month { months(times) } else { days() };
    }
    // Missing steps make gaps longer, and GRACE's crowded epochs make a few of them shorter.
    let (shorter, longer) = (gaps[(gaps.len() - 1) / 2], gaps[gaps.len() / 2]);
    let all_on = |days: &[u32]| {
        times.iter().all(|&time| {
            days.contains(&Date::from_days(time).day()) || (days.contains(&31) && is_last_day(time))
        })
    };
    if shorter < 0.9 {
        let hours = (shorter * 86400.0).round() / 3600.0;
        let start = |time: f64| (time * 24.0 / hours + 1e-6).floor() * hours / 24.0;
        let is_even = times.windows(2).all(|pair| start(pair[0]) < start(pair[1]));
        let span = |time: f64| {
            if is_even {
                Span::new(start(time), start(time + shorter))
            } else {
                Span::new(time, time + shorter)
            }
        };
        (each(&span), format!("{hours} h"))
    } else if shorter < 1.5 {
        days()
    } else if longer >= SHORTEST_MONTH {
        seasons_or_years(times, &gaps).unwrap_or_else(|| months(times))
    } else if shorter <= 11.0
        && [&[1, 11, 21][..], &[10, 20, 31], &[5, 6, 15, 16, 24, 25, 26]].into_iter().any(all_on)
        && shorter >= 8.0
    {
        (each(&dekad), "its third of a month".into())
    } else {
        (each(&|time| around(time, shorter.round())), format!("the {} days around its date", shorter.round()))
    }
}

/// Whole days, whose middle falls on the date of `time`.
fn around(time: f64, days: f64) -> Span {
    let start = time.floor() - (days / 2.0).floor();
    Span::new(start, start + days)
}

fn month_of(time: f64) -> Span {
    Date::from_days(time).month_span()
}

fn is_last_day(time: f64) -> bool {
    month_of(time).end - time <= 1.0
}

fn dekad(time: f64) -> Span {
    let month = month_of(time);
    let third = ((time - month.start) / 10.0).floor().min(2.0);
    let start = month.start + 10.0 * third;
    Span::new(start, if third == 2.0 { month.end } else { start + 10.0 })
}

/// Some of GRACE's epochs straddle two months, and so two of their middles may fall in one.
fn months(times: &[f64]) -> (Vec<Span>, String) {
    let off_centre = |time: f64| (time - month_of(time).mid()).abs();
    let are_middles = 2 * times.iter().filter(|&&time| off_centre(time) <= 2.0).count() >= times.len();
    let span = |at: usize| {
        let (time, month) = (times[at], month_of(times[at]));
        let neighbours = [at.wrapping_sub(1), at + 1].into_iter().filter_map(|other| times.get(other));
        let yields = neighbours
            .filter(|&&other| month.contains(other))
            .any(|&other| off_centre(other) <= off_centre(time));
        if yields || (are_middles && off_centre(time) > OFF_CENTRE) { around(time, 30.0) } else { month }
    };
    let spans: Vec<Span> = (0..times.len()).map(span).collect();
    let are_months = spans.iter().zip(times).all(|(span, &time)| *span == month_of(time));
    let exception =
        if are_months { "" } else { ", or for the 30 days around a date that is far from mid-month" };
    (spans, format!("its calendar month{exception}"))
}

/// Steps that are whole quarters, half-years or years apart.
fn seasons_or_years(times: &[f64], gaps: &[f64]) -> Option<(Vec<Span>, String)> {
    let count = (gaps[0] / 30.4375).round() as i32;
    let index = |time: f64| Date::from_days(time).year() * 12 + Date::from_days(time).month() as i32 - 1;
    if ![3, 6, 12].contains(&count) || times.iter().any(|&time| (index(time) - index(times[0])) % count != 0)
    {
        return None;
    }
    let start =
        |index: i32| Date::new(index.div_euclid(12), index.rem_euclid(12) as u32 + 1, 1).map(Date::days);
    let first = Date::from_days(times[0]);
    // The months of a step that come before that of its stamp.
    let (before, rule) = match (count, first.month(), first.day()) {
        (12, 1, 1) | (12, 6, 30) | (12, 7, 1..=3) | (12, 12, 31) => {
            (first.month() as i32 - 1, "its calendar year".into())
        }
        _ if times.iter().all(|&time| Date::from_days(time).day() == 1) => {
            (0, format!("the {count} months from its date"))
        }
        _ if times.iter().all(|&time| is_last_day(time)) => {
            (count - 1, format!("the {count} months up to its date"))
        }
        _ => return None,
    };
    let span =
        |&time: &f64| Some(Span::new(start(index(time) - before)?, start(index(time) - before + count)?));
    Some((times.iter().map(span).collect::<Option<_>>()?, rule))
}
