//! Coefficients given as functions of time: a value, a trend and periodic terms, perhaps piecewise.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use super::records::Record;
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::harmonics::CosSin::Cos;
use crate::earth::harmonics::{Harmonic, index};
use crate::earth::time::{Date, Span};
use crate::gravity::field::Field;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Value,
    /// A rate of change per year.
    Trend,
    /// A periodic term, with its period in years.
    Cosine(f64),
    Sine(f64),
}

#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub record: Record,
    pub shape: Shape,
    /// The time from which trends and phases count.
    pub origin: f64,
    /// `None` if the term holds at all times.
    pub valid: Option<Span>,
}

#[derive(Debug, Default)]
pub struct Variation {
    terms: Vec<Term>,
}

impl Variation {
    pub fn push(&mut self, term: Term) {
        self.terms.push(term);
    }

    pub fn is_empty(&self) -> bool {
        self.terms.is_empty()
    }

    pub fn has_sigmas(&self) -> bool {
        self.terms.iter().any(|term| term.record.sigmas[0] > 0.0)
    }

    /// The last value given for the cosine coefficient at this place in a field.
    pub fn base_value(&self, place: usize) -> Option<f64> {
        let is_it = |term: &&Term| {
            term.shape == Shape::Value && index(term.record.degree, term.record.order, Cos) == place
        };
        self.terms.iter().rfind(is_it).map(|term| term.record.values[0])
    }

    /// Adds the terms that hold at `time`. Each coefficient with values in time needs exactly one then.
    pub fn add_to(&self, field: &mut Field, time: f64) -> Result<(), String> {
        let mut values_at_time = BTreeMap::new();
        for term in &self.terms {
            let holds = term.valid.is_none_or(|span| span.contains(time));
            if term.shape == Shape::Value {
                *values_at_time.entry(index(term.record.degree, term.record.order, Cos)).or_insert(0) +=
                    u32::from(holds);
            }
            if !holds {
                continue;
            }
            let years = (time - term.origin) / DAYS_PER_YEAR;
            let factor = match term.shape {
                Shape::Value => 1.0,
                Shape::Trend => years,
                Shape::Cosine(period) => (TAU * years / period).cos(),
                Shape::Sine(period) => (TAU * years / period).sin(),
            };
            for (index, value, sigma) in term.record.coefficients() {
                field.coefficients[index] += factor * value;
                field.sigmas[index] = field.sigmas[index].hypot(factor * sigma);
            }
        }
        match values_at_time.into_iter().find(|&(_, count)| count != 1) {
            Some((index, count)) => {
                let how_many = if count == 0 { "no value" } else { "more than one value" };
                Err(format!("has {how_many} of {} for {}", Harmonic::at(index), Date::from_days(time)))
            }
            None => Ok(()),
        }
    }
}
