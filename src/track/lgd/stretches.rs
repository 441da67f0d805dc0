//! Cuts a day into stretches of evenly spaced observations, at its gaps and at its outliers.

use std::ops::Range;

use nalgebra::Vector3;

use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::time_of_day;
use crate::error::{Error, Result};
use crate::gravity::line_of_sight::GravityDifference;
use crate::linalg::statistics::median;

/// A step that differs from the usual one by more than this share of it ends a stretch.
const STEP_TOLERANCE: f64 = 0.01;
/// An outlier bends the series this many times as much as is usual in the day, ...
const OUTLIER_TO_MEDIAN: f64 = 20.0;
/// ... and this many times as much as anything near it, which no mass on the ground does.
const OUTLIER_TO_NEIGHBOURS: f64 = 5.0;
/// The distances, in samples, of what counts as near. Closer bends belong to the outlier itself.
const NEIGHBOURS: Range<usize> = 6..16;
/// A spike or a step is harmless unless it would ring in the band with a few times the noise. Real laser data have
/// hundreds of smaller ones a day. These are a spike's height times its duration, in m/s, and a step's height in m/s².
const SMALLEST_SPIKE: f64 = 6e-8;
const SMALLEST_STEP: f64 = 1e-8;
/// The Earth's rate of turning, in radians a second.
const EARTH_RATE: f64 = 7.292_115e-5;
/// No more gaps or outliers than these are named in a day's warning.
const NAMED: usize = 8;

pub struct Stretches<'a> {
    pub interval_s: f64,
    pub stretches: Vec<&'a [GravityDifference]>,
    /// Those of the start and the end of the day included.
    pub gaps: Vec<Range<f64>>,
    pub outliers: Vec<f64>,
}

impl<'a> Stretches<'a> {
    /// `rows` are in order, have values, and lie in the day that starts at `midnight_s`.
    pub fn find(rows: &'a [GravityDifference], midnight_s: f64) -> Result<Self> {
        let interval_s = median(rows.windows(2).map(|pair| pair[1].seconds - pair[0].seconds))
            .ok_or_else(|| Error::input("it has no gravity differences, or only one"))?;
        let is_next = |earlier: &GravityDifference, later: &GravityDifference| {
            ((later.seconds - earlier.seconds) / interval_s - 1.0).abs() <= STEP_TOLERANCE
        };
        let mut found = Self { interval_s, stretches: Vec::new(), gaps: Vec::new(), outliers: Vec::new() };
        let mut covered_until = midnight_s;
        for (index, run) in rows.chunk_by(is_next).enumerate() {
            if index > 0 || run[0].seconds - covered_until > interval_s {
                found.gaps.push(covered_until.min(run[0].seconds)..run[0].seconds);
            }
            covered_until = run[run.len() - 1].seconds + interval_s;
            found.add_between_outliers(run);
        }
        if midnight_s + SECONDS_PER_DAY - covered_until > interval_s {
            found.gaps.push(covered_until..midnight_s + SECONDS_PER_DAY - 1.0);
        }
        Ok(found)
    }

    /// Spikes and steps show as lone large second differences.
    fn add_between_outliers(&mut self, run: &'a [GravityDifference]) {
        let bend =
            |three: &[GravityDifference]| (three[0].value - 2.0 * three[1].value + three[2].value).abs();
        let bends = Vec::from_iter(run.windows(3).map(bend));
        let limit = median(bends.iter().copied()).map_or(0.0, |usual| OUTLIER_TO_MEDIAN * usual);
        let interval_s = self.interval_s;
        let is_harmful = |at: usize| {
            let level = |rows: &[GravityDifference]| median(rows.iter().map(|row| row.value)).unwrap_or(0.0);
            let (before, after) = (&run[at.saturating_sub(2)..=at], &run[at + 2..run.len().min(at + 5)]);
            let step = (level(after) - level(before)).abs().min(bends[at]);
            0.5 * bends[at] * interval_s > SMALLEST_SPIKE || step > SMALLEST_STEP
        };
        let is_lone = |at: usize| {
            let near = NEIGHBOURS.flat_map(|distance| [at.wrapping_sub(distance), at + distance]);
            near.filter_map(|other| bends.get(other)).all(|other| bends[at] > OUTLIER_TO_NEIGHBOURS * other)
        };
        let mut start = 0;
        for at in (0..bends.len()).filter(|&at| bends[at] > limit && is_lone(at) && is_harmful(at)) {
            if start == 0 || at > start + NEIGHBOURS.start {
                self.outliers.push(run[at + 1].seconds);
            }
            self.stretches.push(&run[start.min(at)..at]);
            start = at + 3;
        }
        self.stretches.push(&run[start..]);
    }

    /// Names the gaps and the outliers.
    pub fn warnings(&self) -> Vec<String> {
        let gaps =
            self.gaps.iter().map(|gap| format!("{} to {}", time_of_day(gap.start), time_of_day(gap.end)));
        let outliers = self.outliers.iter().map(|&seconds| time_of_day(seconds));
        let lists = [
            ("gap(s), from", Vec::from_iter(gaps)),
            ("spike(s) or step(s), cut out at", Vec::from_iter(outliers)),
        ];
        let sentence = |(what, names): (&str, Vec<String>)| {
            let more = if names.len() > NAMED { ", ..." } else { "" };
            format!("{} {what} {}{more}", names.len(), names[..names.len().min(NAMED)].join(", "))
        };
        lists.into_iter().filter(|(_, names)| !names.is_empty()).map(sentence).collect()
    }
}

/// Fails if the plane of the pair stands still, as it does in a celestial frame, where the Earth's turning
/// would carry it west.
pub fn check_earth_fixed(stretch: &[GravityDifference]) -> Result<()> {
    let normal = |row: &GravityDifference| row.positions[0].cross(&row.positions[1]).normalize();
    let turned = |pair: &[GravityDifference]| {
        let (from, to): (Vector3<f64>, Vector3<f64>) = (normal(&pair[0]), normal(&pair[1]));
        (from.x * to.y - from.y * to.x).atan2(from.xy().dot(&to.xy()))
    };
    let [first, .., last] = stretch else { return Ok(()) };
    let rate = stretch.windows(2).map(turned).sum::<f64>() / (last.seconds - first.seconds);
    // The plane of an orbit along the equator looks the same in both frames.
    if normal(first).z.abs() < 0.9 && rate.abs() < 0.3 * EARTH_RATE {
        return Err(Error::input(
            "the Earth does not turn under its orbit: the positions must be Earth-fixed, not celestial",
        ));
    }
    Ok(())
}
