//! Ocean tides as the IERS gives FES2004: prograde and retrograde changes of the Stokes coefficients, by wave.

use std::collections::HashSet;
use std::path::Path;

use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::{count, index};
use crate::error::{Error, Result};
use crate::formats::field_file::Words;
use crate::formats::text::limits::MAX_DEGREE;
use crate::formats::text::{Line, Lines, is_comment, parse_number, quoted};
use crate::orbit::tides::doodson::Doodson;
use crate::orbit::tides::waves::Wave;

/// The largest coefficient of M2 is 4e-10.
const LARGEST_COEFFICIENT: f64 = 1e-8;
/// The fullest models have under a hundred.
const MAX_WAVES: usize = 1000;

pub fn is_head(head: &str) -> bool {
    head.lines().any(is_row)
}

/// A Doodson number, a name, a degree and an order, and numbers.
fn is_row(text: &str) -> bool {
    let words = Words::of(text);
    let [doodson, name, degree, order, _, _, _, _, ..] = words.as_slice() else { return false };
    Doodson::parse(doodson).is_some()
        && parse_number(name).is_none()
        && degree.parse::<u16>().and(order.parse::<u16>()).is_ok()
}

/// The unit in a line such as `... coefficients (unit = 10^-11)`.
fn stated_unit(text: &str) -> Option<f64> {
    let text = text.to_ascii_lowercase().replace([' ', '\t', '(', '{'], "");
    let after = text.split_once("unit")?.1;
    let exponent = ["10^-", "10**-", "e-"].iter().find_map(|mark| after.split_once(mark))?.1;
    let digits = exponent.split(|c: char| !c.is_ascii_digit()).next()?;
    Some(10f64.powi(-i32::from(digits.parse::<u8>().ok()?)))
}

/// Keeps the degrees up to `max_degree`.
pub fn read(path: &Path, max_degree: usize) -> Result<Vec<Wave>> {
    let mut lines = Lines::open(path)?;
    let mut table = Table { max_degree, waves: Vec::new(), seen: HashSet::new(), last: None };
    let mut unit = None;
    while let Some(line) = lines.next_filled()? {
        if table.last.is_none() && !is_row(line.text) {
            unit = unit.or_else(|| stated_unit(line.text));
        } else if !is_comment(line.text) {
            table.add_row(&line, unit)?;
        }
    }
    let last = table.last.ok_or_else(|| Error::in_file(path, "holds no tidal waves"))?;
    // Files end with a whole wave, unless that is an equilibrium tide of C20 alone.
    let rows: Vec<_> = table.seen.iter().filter(|row| row.0 == last && row.1 >= 2).collect();
    let degree = rows.iter().map(|row| row.1).max().unwrap_or(0);
    if degree > 2 && rows.len() < (degree + 1) * (degree + 2) / 2 - 3 {
        return Err(Error::in_file(
            path,
            format!("is cut off: wave {last} lacks part of its {degree} degrees"),
        ));
    }
    Ok(table.waves)
}

struct Table {
    max_degree: usize,
    waves: Vec<Wave>,
    seen: HashSet<(Doodson, usize, usize)>,
    last: Option<Doodson>,
}

impl Table {
    fn add_row(&mut self, line: &Line, unit: Option<f64>) -> Result<()> {
        let words = Words::of(line.text);
        let [doodson, _, degree, order, values @ ..] = words.as_slice() else {
            return Err(line.error("the row is cut short"));
        };
        if values.len() != 4 {
            return Err(line.error(format!(
                "expected DelC+, DelS+, DelC- and DelS-, found {} values; a table of water heights is not read, so \
                 give one of Stokes coefficients, such as fes2004_Cnm-Snm.dat",
                values.len()
            )));
        }
        let unit =
            unit.ok_or_else(|| line.error("no line above states the unit; add one such as: unit = 10^-11"))?;
        let doodson = Doodson::parse(doodson)
            .ok_or_else(|| line.error(format!("expected a Doodson number, found {}", quoted(doodson))))?;
        let (degree, order): (usize, usize) =
            (line.integer(degree, "the degree")?, line.integer(order, "the order")?);
        if order > degree || degree > MAX_DEGREE {
            return Err(line.error(format!("there is no coefficient of degree {degree} and order {order}")));
        }
        if !self.seen.insert((doodson, degree, order)) {
            return Err(
                line.error(format!("degree {degree}, order {order} of wave {doodson} is given twice"))
            );
        }
        let mut numbers = [0.0; 4];
        for (number, word) in numbers.iter_mut().zip(values) {
            *number = line.float(word, "a coefficient")? * unit;
            if number.abs() > LARGEST_COEFFICIENT {
                return Err(line.error(format!("{word} is too large for a tide in units of {unit:.0e}")));
            }
        }
        self.last = Some(doodson);
        let place = self.waves.iter().rposition(|wave| wave.doodson == doodson).unwrap_or(self.waves.len());
        if place == MAX_WAVES {
            return Err(line.error(format!("the table has more than the limit of {MAX_WAVES} waves")));
        } else if place == self.waves.len() {
            self.waves.push(Wave { doodson, cos: Vec::new(), sin: Vec::new() });
        }
        if degree <= self.max_degree {
            set(&mut self.waves[place], degree, order, numbers);
        }
        Ok(())
    }
}

/// This is equation 6.15 of the IERS Conventions 2010, sorted by cos θ and sin θ.
fn set(wave: &mut Wave, degree: usize, order: usize, [c_plus, s_plus, c_minus, s_minus]: [f64; 4]) {
    let parts = [
        (&mut wave.cos, c_plus + c_minus, s_plus - s_minus),
        (&mut wave.sin, s_plus + s_minus, c_minus - c_plus),
    ];
    for (field, cos, sin) in parts {
        field.resize(field.len().max(count(degree)), 0.0);
        field[index(degree, order, Cos)] = cos;
        if order > 0 {
            field[index(degree, order, Sin)] = sin;
        }
    }
}
