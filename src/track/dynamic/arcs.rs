//! Cuts a day into arcs: stretches over which every instrument but the ranging has no gap.

use std::fmt::{self, Display};
use std::ops::Range;

use super::observations::{Observations, Samples};
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::time_of_day;

/// Gaps up to these lengths are interpolated. An orbit may only miss single epochs.
const BRIDGED_ACCELERATION_S: f64 = 30.0;
const BRIDGED_ATTITUDE_S: f64 = 300.0;
/// An arc with fewer seconds of range rates would spend them all on its own parameters.
pub const SHORTEST_ARC_S: f64 = 1800.0;
/// A warning lists this many gaps of an instrument.
const LISTED_GAPS: usize = 3;

/// Evenly spaced nodes, at which the orbits are integrated and the range rates lie.
#[derive(Clone)]
pub struct Arc {
    pub first_s: f64,
    pub step_s: f64,
    /// NaN where there is none.
    pub range_rates: Vec<f64>,
    /// The time around the arc in which neither orbit has a gap.
    pub covered: Range<f64>,
}

impl Arc {
    pub fn nodes(&self) -> usize {
        self.range_rates.len()
    }

    pub fn seconds(&self, node: usize) -> f64 {
        self.first_s + node as f64 * self.step_s
    }
}

impl Display for Arc {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "the arc from {}", period(&(self.first_s..self.seconds(self.nodes() - 1))))
    }
}

fn period(seconds: &Range<f64>) -> String {
    let end = if seconds.end < SECONDS_PER_DAY { time_of_day(seconds.end) } else { "midnight".into() };
    format!("{} to {end}", time_of_day(seconds.start))
}

/// The stretches of one instrument. Its gaps are named in `warnings`.
fn stretches<T>(
    name: &str,
    samples: &Samples<T>,
    bridged_s: f64,
    warnings: &mut Vec<String>,
) -> Vec<Range<f64>> {
    let found = samples.stretches(bridged_s);
    let ends = [0.0].into_iter().chain(found.iter().map(|stretch| stretch.end));
    let starts = found.iter().map(|stretch| stretch.start).chain([SECONDS_PER_DAY]);
    let longest = bridged_s.max(2.0 * samples.interval);
    let gaps: Vec<_> =
        ends.zip(starts).map(|(end, start)| end..start).filter(|gap| gap.end - gap.start > longest).collect();
    if !gaps.is_empty() {
        let mut listed: Vec<_> = gaps.iter().take(LISTED_GAPS).map(period).collect();
        listed.extend((gaps.len() > LISTED_GAPS).then(|| format!("{} more times", gaps.len() - LISTED_GAPS)));
        warnings.push(format!("{name} has a gap from {}", listed.join(", and ")));
    }
    found
}

fn intersection(left: &[Range<f64>], right: &[Range<f64>]) -> Vec<Range<f64>> {
    let pairs = left.iter().flat_map(|a| right.iter().map(move |b| a.start.max(b.start)..a.end.min(b.end)));
    pairs.filter(|both| both.end - both.start >= SHORTEST_ARC_S).collect()
}

/// Arcs of about `length_s`.
pub fn cut(day: &Observations, length_s: f64, warnings: &mut Vec<String>) -> Vec<Arc> {
    let rates = &day.range_rates;
    // The orbits are integrated across gaps in the ranging, so those are only named.
    stretches("the ranging", rates, 60.0, warnings);
    let mut covered = Vec::from([f64::NEG_INFINITY..f64::INFINITY]);
    for satellite in &day.satellites {
        let name = |instrument: &str| format!("the {instrument} of satellite {}", satellite.name);
        covered = intersection(&covered, &stretches(&name("orbit"), &satellite.orbit, 0.0, warnings));
        if let Some(own) = &satellite.accelerometer {
            let measured =
                stretches(&name("accelerometer"), &own.accelerations, BRIDGED_ACCELERATION_S, warnings);
            let oriented = stretches(&name("star camera"), &own.attitudes, BRIDGED_ATTITUDE_S, warnings);
            covered = intersection(&intersection(&covered, &measured), &oriented);
        }
    }
    let mut arcs = Vec::new();
    for covered in covered {
        // After a gap the laser may go on at odd seconds instead of even ones.
        let is_in_step = |earlier: &f64, later: &f64| (later - earlier) % rates.interval == 0.0;
        for run in rates.seconds[rates.between(covered.start, covered.end)].chunk_by(is_in_step) {
            let (start, length) = (run[0], run[run.len() - 1] - run[0] + rates.interval);
            let piece_s = length / (length / length_s).round().max(1.0);
            let piece_of = |time: &f64| ((time - start) / piece_s) as usize;
            let pieces = run.chunk_by(|earlier, later| piece_of(earlier) == piece_of(later));
            let long = pieces.filter(|piece| piece.len() as f64 * rates.interval >= SHORTEST_ARC_S);
            arcs.extend(long.map(|piece| on_nodes(rates, piece[0], piece[piece.len() - 1], covered.clone())));
        }
    }
    arcs
}

fn on_nodes(rates: &Samples<f64>, first_s: f64, last_s: f64, covered: Range<f64>) -> Arc {
    let node = |time: f64| ((time - first_s) / rates.interval).round() as usize;
    let mut range_rates = vec![f64::NAN; node(last_s) + 1];
    for index in rates.between(first_s, last_s) {
        range_rates[node(rates.seconds[index])] = rates.values[index];
    }
    Arc { first_s, step_s: rates.interval, range_rates, covered }
}
