//! Gravity fields at given times, with straight lines between them.

use std::sync::Arc;

use crate::earth::time::Span;
use crate::linalg::dense::add_scaled;

#[derive(Clone, Debug)]
pub struct FieldSeries {
    times: Vec<f64>,
    fields: Arc<[Vec<f64>]>,
}

impl FieldSeries {
    /// Times rise, in days since 2002-01-01. Each field starts at degree 0, and degrees 0 and 1 are set to zero:
    /// the Earth's mass does not change, and satellites circle its centre.
    pub fn new(times: Vec<f64>, mut fields: Vec<Vec<f64>>) -> Self {
        assert!(!times.is_empty() && times.len() == fields.len() && times.is_sorted_by(|a, b| a < b));
        let size = fields.iter().map(Vec::len).fold(4, usize::max);
        for field in &mut fields {
            field.resize(size, 0.0);
            field[..4].fill(0.0);
        }
        Self { times, fields: fields.into() }
    }

    /// The places of the fields on either side of `time`. Beyond an end, the field at that end holds.
    pub(super) fn neighbours(&self, time: f64) -> std::ops::Range<usize> {
        let earlier = self.times.partition_point(|&other| other <= time);
        earlier.saturating_sub(1)..(earlier + 1).min(self.times.len())
    }

    pub fn times(&self) -> &[f64] {
        &self.times
    }

    pub(super) fn field(&self, place: usize) -> &[f64] {
        &self.fields[place]
    }

    pub fn at(&self, time: f64) -> Vec<f64> {
        let (near, mut field) = (self.neighbours(time), vec![0.0; self.fields[0].len()]);
        for (place, weight) in near.clone().zip(super::day_table::lagrange_weights(&self.times[near], time)) {
            add_scaled(&mut field, weight, &self.fields[place]);
        }
        field
    }

    pub fn mean(&self, span: Span) -> Vec<f64> {
        let inside = self.times.iter().copied().filter(|&time| span.contains(time));
        let ends: Vec<f64> = [span.start].into_iter().chain(inside).chain([span.end]).collect();
        let mut mean = vec![0.0; self.fields[0].len()];
        for piece in ends.windows(2).map(|ends| Span::new(ends[0], ends[1])) {
            add_scaled(&mut mean, piece.length() / span.length(), &self.at(piece.mid()));
        }
        mean
    }
}
