//! What the formats share: a record's words, and a check that every coefficient came exactly once.

use std::path::Path;

use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::{index, legendre_count, legendre_index};
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::text::limits::MAX_DEGREE;
use crate::formats::text::{Line, quoted};
use crate::gravity::field::Field;

/// The first words of a line, without an allocation.
pub struct Words<'a> {
    words: [&'a str; 16],
    count: usize,
}

impl<'a> Words<'a> {
    pub fn of(text: &'a str) -> Self {
        let (mut words, mut count) = ([""; 16], 0);
        for (slot, word) in words.iter_mut().zip(text.split_ascii_whitespace()) {
            *slot = word;
            count += 1;
        }
        Self { words, count }
    }

    pub fn as_slice(&self) -> &[&'a str] {
        &self.words[..self.count]
    }
}

/// C and S of one degree and order.
#[derive(Clone, Copy, Debug)]
pub struct Record {
    pub degree: usize,
    pub order: usize,
    pub values: [f64; 2],
    pub sigmas: [f64; 2],
}

impl Record {
    /// From the words degree, order, C, S and, if there are six or more, the two sigmas.
    pub fn parse(line: &Line, words: &[&str]) -> Result<Self> {
        let [degree, order, cosine, sine, rest @ ..] = words else {
            return Err(line.error("the record is cut short: expected degree, order, C and S"));
        };
        let (degree, order): (usize, usize) =
            (line.integer(degree, "the degree")?, line.integer(order, "the order")?);
        if degree > MAX_DEGREE {
            return Err(line.error(format!("degree {degree} is above the limit of {MAX_DEGREE}")));
        }
        if order > degree {
            return Err(line.error(format!("order {order} is above its degree, {degree}")));
        }
        let values = [line.float(cosine, "C")?, line.float(sine, "S")?];
        let sigmas = match rest {
            [cosine, sine, ..] => {
                [line.float(cosine, "the sigma of C")?, line.float(sine, "the sigma of S")?]
            }
            _ => [0.0; 2],
        };
        // The flattening, 4.8e-4, is the largest after C00. More is water height, or a lost exponent.
        let largest = if degree == 0 { 1.01 } else { 1e-3 };
        if let Some(value) = values.iter().find(|value| value.abs() > largest) {
            return Err(line.error(format!("{value:e} is too large for a normalised Stokes coefficient")));
        }
        if let Some(sigma) = sigmas.iter().find(|sigma| !(0.0..=1.0).contains(*sigma)) {
            return Err(line.error(format!("the sigma {sigma:e} is not between 0 and 1")));
        }
        Ok(Self { degree, order, values, sigmas })
    }

    /// The place in a field, value and sigma of C, and of S if the order has one.
    pub fn coefficients(self) -> impl Iterator<Item = (usize, f64, f64)> {
        let parts = 0..1 + usize::from(self.order > 0);
        parts.map(move |part| {
            (index(self.degree, self.order, [Cos, Sin][part]), self.values[part], self.sigmas[part])
        })
    }
}

/// `yyyymmdd` or `yyyymmdd.hhmm`. Minute 60 occurs in published files.
pub fn packed_time(line: &Line, word: &str) -> Result<f64> {
    let parse = || {
        let (day, clock) = word.split_once('.').unwrap_or((word, ""));
        if day.len() != 8
            || clock.len() > 4
            || !day.bytes().chain(clock.bytes()).all(|byte| byte.is_ascii_digit())
        {
            return None;
        }
        let (day, clock): (u32, u32) = (day.parse().ok()?, format!("{clock:0<4}").parse().ok()?);
        let date = Date::new(day as i32 / 10_000, day / 100 % 100, day % 100)?;
        (clock <= 2400 && clock % 100 <= 60)
            .then(|| date.days() + f64::from(clock / 100 * 60 + clock % 100) / 1440.0)
    };
    parse().ok_or_else(|| line.error(format!("expected a time as yyyymmdd.hhmm, found {}", quoted(word))))
}

/// Gathers records in any order. Memory grows with the records met, not with what a header claims.
pub struct Collector {
    stated_degree: Option<usize>,
    kept_degree: usize,
    field: Field,
    seen: Vec<bool>,
    highest: usize,
    /// The length of the last word of the record before, to tell whether the final one was cut.
    last_word_length: usize,
}

impl Collector {
    pub fn new(stated_degree: Option<usize>, kept_degree: Option<usize>) -> Self {
        Self {
            stated_degree,
            kept_degree: kept_degree.unwrap_or(MAX_DEGREE),
            field: Field::zeros(0, 0, None),
            seen: vec![false],
            highest: 0,
            last_word_length: 0,
        }
    }

    pub fn keeps(&self, record: &Record) -> bool {
        record.degree <= self.kept_degree
    }

    /// Notes that the file has this degree and order, and tells whether it had it before.
    pub fn note(&mut self, line: &Line, record: &Record) -> Result<bool> {
        if let Some(stated) = self.stated_degree.filter(|&stated| record.degree > stated) {
            return Err(
                line.error(format!("degree {} is above the header's maximum, {stated}", record.degree))
            );
        }
        if record.degree > self.highest {
            self.highest = record.degree;
            self.seen.resize(legendre_count(self.highest), false);
            self.field.resize(self.highest.min(self.kept_degree));
        }
        Ok(std::mem::replace(&mut self.seen[legendre_index(record.degree, record.order)], true))
    }

    pub fn add(&mut self, line: &Line, record: Record) -> Result<()> {
        if self.note(line, &record)? {
            return Err(
                line.error(format!("degree {}, order {} is given twice", record.degree, record.order))
            );
        }
        if self.keeps(&record) {
            for (index, value, sigma) in record.coefficients() {
                self.field.coefficients[index] = value;
                self.field.sigmas[index] = sigma;
            }
        }
        Ok(())
    }

    /// A file cut inside its last number still parses: 2.5e-11 becomes 2.5e-1. The sign is a missing
    /// line end after a word that is shorter than the one above it, and lacks a whole exponent.
    pub fn check_last_word(&mut self, line: &Line, word: &str) -> Result<()> {
        let length = word.trim_start_matches(['-', '+']).len();
        let has_exponent =
            word.rsplit_once(['e', 'E', 'd', 'D']).is_some_and(|(_, exponent)| exponent.len() >= 3);
        if !line.terminated && !has_exponent && length < self.last_word_length {
            return Err(line.error("the file is cut off in the middle of a number"));
        }
        self.last_word_length = length;
        Ok(())
    }

    /// The field and the file's degree, if no coefficient from degree 2 on is missing.
    pub fn finish(self, path: &Path, stated_order: Option<usize>) -> Result<(Field, usize)> {
        // Static models thin out at their highest degrees without saying so.
        const ALWAYS_COMPLETE: usize = 360;
        if !self.seen.contains(&true) {
            return Err(Error::in_file(path, "holds no coefficients; it may be cut off"));
        }
        let degree = self.stated_degree.unwrap_or(self.highest);
        if degree < 2 {
            return Err(Error::in_file(path, "holds nothing above degree 1, so it is not a gravity field"));
        }
        for n in 2..=degree.min(self.field.max_degree.max(ALWAYS_COMPLETE)) {
            let is_missing = |&m: &usize| self.seen.get(legendre_index(n, m)) != Some(&true);
            if let Some(m) = (0..=n.min(stated_order.unwrap_or(n))).find(is_missing) {
                let message = format!(
                    "is cut off or incomplete: it goes to degree {degree} but lacks degree {n}, order {m}"
                );
                return Err(Error::in_file(path, message));
            }
        }
        if self.highest < degree {
            let message =
                format!("is cut off: its header says degree {degree}, its records end at {}", self.highest);
            return Err(Error::in_file(path, message));
        }
        Ok((self.field, degree))
    }
}
