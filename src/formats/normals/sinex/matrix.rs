//! The SINEX blocks that hold a triangle of a matrix, up to three values a line.

use super::vector::Column;
use crate::error::{Error, Result};
use crate::formats::text::{Line, parse_number, quoted};
use crate::gravity::system::{Parameter, information_from_covariance};
use crate::linalg::packed::PackedSymmetric;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Information,
    Covariance,
    /// Correlations, with sigmas on the diagonal.
    Correlation,
}

pub(super) struct Matrix {
    pub values: PackedSymmetric,
    upper: bool,
    form: Form,
}

impl Matrix {
    /// `title` is the block's opening line, such as `SOLUTION/MATRIX_ESTIMATE L COVA`.
    pub fn new(title: &str, default: Option<Form>, size: usize) -> Result<Self, String> {
        let mut tags = title.split_ascii_whitespace().skip(1);
        let upper = match tags.next() {
            Some("U") => true,
            Some("L") => false,
            _ => return Err(format!("expected U or L after the block's name, found {}", quoted(title))),
        };
        let form = match (tags.next(), default) {
            (_, Some(form)) => form,
            (Some("INFO"), _) => Form::Information,
            (Some("COVA"), _) => Form::Covariance,
            (Some("CORR"), _) => Form::Correlation,
            _ => return Err(format!("expected COVA, CORR or INFO after U or L, found {}", quoted(title))),
        };
        Ok(Self { values: PackedSymmetric::zeros(size), upper, form })
    }

    /// Stores one line of the matrix, and returns the parameter of its row.
    #[inline]
    pub fn read_record<'a>(&mut self, line: Line, parameters: &'a [Parameter]) -> Result<&'a Parameter> {
        let [row, first, values @ ..] = match by_columns(line.text) {
            Some(fields) => fields,
            None => between_blanks(line)?,
        };
        let (row, first): (usize, usize) =
            (line.integer(row, "the row")?, line.integer(first, "the column")?);
        let indices = 1..=parameters.len();
        for (offset, field) in values.into_iter().enumerate().filter(|(_, field)| !field.is_empty()) {
            let column = first.saturating_add(offset);
            let in_triangle = if self.upper { row <= column } else { column <= row };
            match parse_number(field) {
                Some(value) if in_triangle && indices.contains(&row) && indices.contains(&column) => {
                    self.values.set(row - 1, column - 1, value);
                }
                // Some producers pad a row's last line to three values.
                Some(0.0) if offset > 0 && indices.contains(&row) => {}
                _ => return Err(self.bad_entry(line, row, column, field, parameters)),
            }
        }
        // A line has at least one value, so the row has been checked.
        Ok(&parameters[row - 1])
    }

    #[cold]
    fn bad_entry(
        &self,
        line: Line,
        row: usize,
        column: usize,
        field: &str,
        parameters: &[Parameter],
    ) -> Error {
        let parameter = |index: usize| parameters.get(index.wrapping_sub(1));
        let range = format!("is out of range: there are {} parameters", parameters.len());
        line.error(match (parameter(row), parameter(column)) {
            (Some(first), Some(second)) if parse_number(field).is_none() => {
                format!("expected a number for the entry of {first} and {second}, found {}", quoted(field))
            }
            (Some(first), Some(second)) => {
                let triangle = if self.upper { "upper" } else { "lower" };
                format!("the entry of {first} and {second} is outside the {triangle} triangle that the block declares")
            }
            (Some(first), None) => format!("column {column} in the row of {first} {range}"),
            (None, Some(second)) => format!("row {row} in the column of {second} {range}"),
            (None, None) => format!("row {row} {range}"),
        })
    }

    /// `listed` gives the sigmas for correlations whose diagonal is all ones.
    pub fn into_information(
        mut self,
        parameters: &[Parameter],
        listed: Option<&Column>,
    ) -> Result<PackedSymmetric> {
        if self.form == Form::Correlation {
            let mut sigmas: Vec<f64> =
                (0..parameters.len()).map(|index| self.values.get(index, index)).collect();
            if let Some(listed) = listed.filter(|_| sigmas.iter().all(|&sigma| sigma == 1.0)) {
                sigmas = (0..parameters.len()).map(|index| listed.sigma(index)).collect();
            }
            for (row, &sigma) in sigmas.iter().enumerate() {
                self.values.set(row, row, 1.0);
                self.values
                    .row_mut(row)
                    .iter_mut()
                    .zip(&sigmas)
                    .for_each(|(value, other)| *value *= sigma * other);
            }
        }
        match self.form {
            Form::Information => Ok(self.values),
            _ => information_from_covariance(&self.values, parameters),
        }
    }
}

/// Row, column and three values, if the line keeps the standard's columns. Any value may be blank.
#[inline]
fn by_columns(text: &str) -> Option<[&str; 5]> {
    const GAPS: [usize; 6] = [0, 6, 12, 34, 56, 78];
    let text = text.trim_ascii_end();
    let fields = GAPS.iter().position(|&gap| gap == text.len()).filter(|&fields| fields >= 3)?;
    if GAPS[..fields].iter().any(|&gap| text.as_bytes()[gap] != b' ') {
        return None;
    }
    let mut found = [""; 5];
    for field in 0..fields {
        found[field] = text[GAPS[field]..GAPS[field + 1]].trim_ascii_start();
    }
    // Narrower values can put a blank in the same places by chance.
    found.iter().all(|field| field.bytes().fold(true, |whole, byte| whole & (byte != b' '))).then_some(found)
}

fn between_blanks<'a>(line: Line<'a>) -> Result<[&'a str; 5]> {
    let mut words = line.text.split_ascii_whitespace();
    let fields: [&str; 5] = std::array::from_fn(|_| words.next().unwrap_or_default());
    if fields[2].is_empty() || words.next().is_some() {
        return Err(line.error(format!(
            "expected a row, a column and one to three values, found {}",
            quoted(line.text.trim())
        )));
    }
    Ok(fields)
}
