//! The SINEX blocks that list one value a parameter.

use std::path::Path;

use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::harmonics::Harmonic;
use crate::error::{Error, Result};
use crate::formats::normals::parameters::{MAX_PARAMETERS, coefficient};
use crate::formats::text::{Line, parse_number};
use crate::gravity::system::Parameter;

/// What each index stands for. Every block must agree on it.
#[derive(Default)]
pub(super) struct Roster(Vec<Option<Parameter>>);

impl Roster {
    fn enter(&mut self, line: Line, index: usize, parameter: Parameter) -> Result<()> {
        match slot(&mut self.0, index) {
            Some(known) if *known != parameter => Err(line.error(format!(
                "parameter {} is {parameter} here, but {known} in an earlier block",
                index + 1
            ))),
            slot => {
                *slot = Some(parameter);
                Ok(())
            }
        }
    }

    pub fn finish(self, path: &Path) -> Result<Vec<Parameter>> {
        let count = self.0.len();
        let listed = |(index, parameter): (usize, Option<Parameter>)| {
            parameter.ok_or_else(|| {
                Error::in_file(path, format!("no block lists parameter {} of {count}", index + 1))
            })
        };
        self.0.into_iter().enumerate().map(listed).collect()
    }
}

pub(super) struct Column {
    block: String,
    /// The value and sigma of each parameter, or `None` if the block has not listed it.
    records: Vec<Option<(f64, f64)>>,
}

impl Column {
    pub fn new(block: &str) -> Self {
        Self { block: block.to_owned(), records: Vec::new() }
    }

    pub fn read_record(&mut self, line: Line, roster: &mut Roster) -> Result<Parameter> {
        let [index, kind, code, _, solution, _, _, _, value, sigma] = fields(line)?;
        let index: usize = line.integer(index, "the parameter's index")?;
        let kind = kind.to_ascii_uppercase();
        let parameter = match kind.as_str() {
            "CN" | "SN" => {
                let (degree, order) =
                    (line.integer(code, "the degree")?, line.integer(solution, "the order")?);
                coefficient(Harmonic { degree, order, cos_sin: if kind == "SN" { Sin } else { Cos } })
                    .map_err(|fault| line.error(fault))?
            }
            _ => Parameter::Other(format!("{kind} {code} {solution}")),
        };
        if !(1..=MAX_PARAMETERS).contains(&index) {
            return Err(
                line.error(format!("the index {index} of {parameter} is outside 1 to {MAX_PARAMETERS}"))
            );
        }
        let value = line.float(value, &format!("{parameter} in {}", self.block))?;
        if slot(&mut self.records, index - 1).replace((value, parse_number(sigma).unwrap_or(0.0))).is_some() {
            return Err(line.error(format!("the index {index} of {parameter} comes twice in {}", self.block)));
        }
        roster.enter(line, index - 1, parameter.clone())?;
        Ok(parameter)
    }

    /// One value for each parameter.
    pub fn values(&self, path: &Path, parameters: &[Parameter]) -> Result<Vec<f64>> {
        let value = |(index, parameter): (usize, &Parameter)| match self.record(index) {
            Some((value, _)) => Ok(value),
            None => Err(Error::in_file(
                path,
                format!("the block {} lacks {parameter}; is it cut off?", self.block),
            )),
        };
        parameters.iter().enumerate().map(value).collect()
    }

    pub fn sigma(&self, index: usize) -> f64 {
        self.record(index).map_or(0.0, |record| record.1)
    }

    fn record(&self, index: usize) -> Option<(f64, f64)> {
        self.records.get(index).copied().flatten()
    }
}

fn slot<T>(slots: &mut Vec<Option<T>>, index: usize) -> &mut Option<T> {
    if slots.len() <= index {
        slots.resize_with(index + 1, || None);
    }
    &mut slots[index]
}

/// Index, type, code, point, solution, epoch, unit, constraint, value and sigma. They are taken by column
/// where the line keeps the standard's, since some may be blank, and otherwise between blanks.
fn fields<'a>(line: Line<'a>) -> Result<[&'a str; 10]> {
    const GAPS: [usize; 11] = [0, 6, 13, 18, 21, 26, 39, 44, 46, 68, 80];
    let (text, bytes) = (line.text, line.text.as_bytes());
    if text.is_ascii()
        && text.len() >= GAPS[9]
        && GAPS.iter().all(|&gap| bytes.get(gap).is_none_or(|&byte| byte == b' '))
    {
        return Ok(std::array::from_fn(|field| text[GAPS[field]..GAPS[field + 1].min(text.len())].trim()));
    }
    let mut words = text.split_ascii_whitespace();
    let fields: [&str; 10] = std::array::from_fn(|_| words.next().unwrap_or_default());
    if fields[8].is_empty() || !fields[5].contains(':') {
        return Err(
            line.error("expected index, type, code, point, solution, epoch, unit, constraint and value")
        );
    }
    Ok(fields)
}
