//! A weighted mean of one output over cells, followed through the passes of a run.

use std::collections::BTreeMap;

use super::scores::variance;
use crate::assimilate::ensemble::schedule::{self, Days, Pass, Segment, weight_in};
use crate::assimilate::w3::Output;
use crate::earth::time::Span;
use crate::linalg::dense::add_scaled;

pub struct Probe {
    pub output: Output,
    /// Rising, with weights that add up to 1.
    pub cells: Vec<(usize, f64)>,
    run: Days,
    /// The ensemble mean on the open loop's days, and then on those of the analysis. Only rank 0 knows it.
    pub daily: Vec<f64>,
    /// The spans over which the spread is wanted, in the order of their starts.
    pub spans: Vec<Span>,
    longest: f64,
    /// The standard deviation of the members' means over each span, in the open loop and then in the analysis.
    sigmas: Vec<f64>,
    /// The members' sums so far over each span that has begun but not ended.
    open: BTreeMap<usize, Vec<f64>>,
}

impl Probe {
    pub fn new(output: Output, cells: Vec<(usize, f64)>, run: &Days, spans: Vec<Span>) -> Self {
        Self {
            output,
            cells,
            run: run.clone(),
            daily: vec![0.0; 2 * run.clone().count()],
            longest: spans.iter().map(|span| span.length()).fold(0.0, f64::max),
            sigmas: vec![f64::NAN; 2 * spans.len()],
            spans,
            open: BTreeMap::new(),
        }
    }

    /// The place of a day in [`Self::daily`].
    pub fn place_of(&self, pass: Pass, day: i64) -> usize {
        (day - self.run.start) as usize + if pass == Pass::Analysis { self.daily.len() / 2 } else { 0 }
    }

    /// The ensemble mean over a span within the run.
    pub fn mean(&self, pass: Pass, span: Span) -> f64 {
        let days = span.start.floor() as i64..span.end.ceil() as i64;
        days.map(|day| weight_in(span, day) * self.daily[self.place_of(pass, day)]).sum()
    }

    /// One for each of the spans.
    pub fn sigmas(&self, pass: Pass) -> &[f64] {
        &self.sigmas[usize::from(pass == Pass::Analysis) * self.spans.len()..][..self.spans.len()]
    }

    /// `members` gives the members' means over the cells on each day of the segment.
    pub fn add_members<'a>(&mut self, segment: &Segment, members: impl Fn(i64) -> &'a [f64]) {
        let (days, count) = (schedule::span(&segment.days), members(segment.days.start).len());
        let first = self.spans.partition_point(|span| span.start + self.longest <= days.start);
        let begun = self.spans.iter().enumerate().skip(first).take_while(|(_, span)| span.start < days.end);
        for (index, &span) in begun.filter(|(_, span)| span.end > days.start) {
            // A checkpoint of the first release has no sums, which leaves the spread of its open spans unknown.
            let blank = || vec![if span.start < days.start { f64::NAN } else { 0.0 }; count];
            let mut sums = self.open.remove(&index).unwrap_or_else(blank);
            for day in span.start.max(days.start).floor() as i64..span.end.min(days.end).ceil() as i64 {
                add_scaled(&mut sums, weight_in(span, day), members(day));
            }
            if span.end > days.end {
                self.open.insert(index, sums);
            } else {
                let place = usize::from(segment.pass == Pass::Analysis) * self.spans.len() + index;
                self.sigmas[place] = (variance(&sums) * count as f64 / (count as f64 - 1.0)).sqrt();
            }
        }
    }

    /// Appends the sigmas and the open sums to a checkpoint's values.
    pub fn save_spread(&self, values: &mut Vec<f64>) {
        values.extend(&self.sigmas);
        values.push(self.open.len() as f64);
        for (&index, sums) in &self.open {
            values.push(index as f64);
            values.extend(sums);
        }
    }

    pub fn restore_spread(&mut self, values: &mut impl Iterator<Item = f64>, members: usize) {
        self.sigmas.iter_mut().zip(&mut *values).for_each(|(slot, value)| *slot = value);
        for _ in 0..values.next().unwrap_or(0.0) as usize {
            let index = values.next().unwrap_or(0.0) as usize;
            self.open.insert(index, values.take(members).collect());
        }
    }
}
