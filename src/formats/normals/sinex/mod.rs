//! SINEX normal equations, and the covariance form from which they can be rebuilt.

mod matrix;
mod vector;

use std::fmt::Display;
use std::path::Path;

use self::matrix::{Form, Matrix};
use self::vector::{Column, Roster};
use super::header::Header;
use super::stated::StatedConstants;
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::{Date, Span};
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::text::{Line, Lines, quoted};
use crate::gravity::field::is_whole_c20;
use crate::gravity::system::{Parameter, System};
use crate::linalg::dense::add_scaled;

const STATISTICS: &str = "SOLUTION/STATISTICS";
const ESTIMATE: &str = "SOLUTION/ESTIMATE";
const APRIORI: &str = "SOLUTION/APRIORI";
const RIGHT_SIDE: &str = "SOLUTION/NORMAL_EQUATION_VECTOR";
const NORMAL_MATRIX: &str = "SOLUTION/NORMAL_EQUATION_MATRIX";
const ESTIMATE_MATRIX: &str = "SOLUTION/MATRIX_ESTIMATE";
const APRIORI_MATRIX: &str = "SOLUTION/MATRIX_APRIORI";

const UNIT_VARIANCE: &str = "its variance factor is 1, since it states none";

pub fn recognise(head: &str) -> bool {
    starts_with(head.trim_start(), "%=SNX")
}

fn starts_with(text: &str, start: &str) -> bool {
    text.get(..start.len()).is_some_and(|found| found.eq_ignore_ascii_case(start))
}

/// Reads up to the first matrix, where the a-priori values come before it.
pub(super) fn header(path: &Path) -> Result<Header> {
    let (lines, contents) = Contents::begin(path)?;
    let span = contents.span;
    let header = contents.scan(lines, None).and_then(|contents| contents.into_header(path));
    header.map_err(|error| match span {
        Some(span) => error.context(format!("epoch {span}")),
        None => error,
    })
}

pub fn read(path: &Path, parameters: &[Parameter]) -> Result<System> {
    let (lines, contents) = Contents::begin(path)?;
    let contents = contents.scan(lines, Some(parameters))?;
    let missing = |what: String| Error::in_file(path, format!("has {what}"));
    let values =
        |column: &Option<Column>| column.as_ref().map(|column| column.values(path, parameters)).transpose();
    let apriori = values(&contents.apriori)?;
    let (matrix, right_side, apriori) = if let Some(mut normal) = contents.normal_matrix {
        let mut right_side =
            values(&contents.right_side)?.ok_or_else(|| missing(format!("no {RIGHT_SIDE} block")))?;
        // The covariance is the variance factor times the inverse of N. The matrices of an estimate hold it already.
        match contents.variance_factor {
            Some(factor) => normal
                .values
                .values_mut()
                .iter_mut()
                .chain(&mut right_side)
                .for_each(|value| *value /= factor),
            None => assumed(path, UNIT_VARIANCE),
        }
        (normal.values, right_side, apriori.ok_or_else(|| missing(format!("no {APRIORI} block")))?)
    } else if let Some(total) = contents.estimate_matrix {
        let mut step = values(&contents.estimate)?.ok_or_else(|| missing(format!("no {ESTIMATE} block")))?;
        if apriori.is_none() && contents.apriori_matrix.is_some() {
            return Err(missing(format!("{APRIORI_MATRIX} but no {APRIORI} block")));
        }
        let apriori = apriori.unwrap_or_else(|| vec![0.0; parameters.len()]);
        // Some producers write increments here, where the standard has full values.
        if !(holds_flattening(&apriori, parameters) && is_negligible(&step, &apriori, parameters)) {
            add_scaled(&mut step, -1.0, &apriori);
        }
        let information = |matrix: Matrix, sigmas: &Option<Column>| {
            matrix
                .into_information(parameters, sigmas.as_ref())
                .map_err(|error| error.context(path.display()))
        };
        // The constraints pull towards the a-priori values, so they add to the matrix but not to the right side.
        let mut matrix = information(total, &contents.estimate)?;
        let mut right_side = vec![0.0; parameters.len()];
        matrix.add_product(&step, &mut right_side);
        if let Some(constraints) = contents.apriori_matrix {
            add_scaled(matrix.values_mut(), -1.0, information(constraints, &contents.apriori)?.values());
        }
        (matrix, right_side, apriori)
    } else {
        return Err(missing(format!("neither a {NORMAL_MATRIX} nor a {ESTIMATE_MATRIX} block")));
    };
    Ok(System { parameters: parameters.to_vec(), matrix, right_side, apriori, checked: false })
}

/// The largest coefficient by size. In a full field that is the Earth's flattening, 4.8e-4.
fn largest_coefficient(values: &[f64], parameters: &[Parameter]) -> f64 {
    let coefficients =
        values.iter().zip(parameters).filter(|pair| matches!(pair.1, Parameter::Coefficient(_)));
    coefficients.map(|pair| pair.0.abs()).fold(0.0, f64::max)
}

fn holds_flattening(values: &[f64], parameters: &[Parameter]) -> bool {
    is_whole_c20(largest_coefficient(values, parameters))
}

/// Whether `values` are as nothing beside `full`, which is a full field.
fn is_negligible(values: &[f64], full: &[f64], parameters: &[Parameter]) -> bool {
    holds_flattening(full, parameters) && largest_coefficient(values, parameters) < 1e-6
}

#[derive(Default)]
struct Contents {
    span: Option<Span>,
    stated_count: usize,
    constants: StatedConstants,
    has_statistics: bool,
    variance_factor: Option<f64>,
    roster: Roster,
    estimate: Option<Column>,
    apriori: Option<Column>,
    right_side: Option<Column>,
    normal_matrix: Option<Matrix>,
    estimate_matrix: Option<Matrix>,
    apriori_matrix: Option<Matrix>,
}

impl Contents {
    fn begin(path: &Path) -> Result<(Lines, Self)> {
        let mut lines = Lines::open_large(path)?;
        let mut contents = Self::default();
        contents.read_first_line(lines.next_filled()?.ok_or_else(|| Error::in_file(path, "is empty"))?)?;
        Ok((lines, contents))
    }

    /// Matrices are read only if their `parameters` are given.
    fn scan(mut self, mut lines: Lines, parameters: Option<&[Parameter]>) -> Result<Self> {
        while let Some(line) = lines.next_filled()? {
            let text = line.text.trim();
            if starts_with(text, "%ENDSNX") {
                return match lines.next_filled()? {
                    Some(line) if recognise(line.text) => {
                        Err(line.error("a second solution starts; give one a file"))
                    }
                    _ => Ok(self),
                };
            } else if let Some(title) = text.strip_prefix('+') {
                let title = title.to_ascii_uppercase();
                let has_vectors =
                    self.apriori.is_some() && (self.estimate.is_some() || self.right_side.is_some());
                if parameters.is_none() && title.contains("MATRIX") && has_vectors {
                    return Ok(self);
                }
                self.read_block(&mut lines, &title, parameters)?;
            } else if !text.starts_with('*') {
                return Err(line.error(format!("expected a block, found {}", quoted(text))));
            }
        }
        Err(lines.error("the file is cut off: it ends without %ENDSNX"))
    }

    fn into_header(self, path: &Path) -> Result<Header> {
        // A block of statistics that has not come yet may follow the matrix.
        if self.right_side.is_some() && self.has_statistics && self.variance_factor.is_none() {
            assumed(path, UNIT_VARIANCE);
        }
        let parameters = self.roster.finish(path)?;
        if self.stated_count > parameters.len() {
            let (stated, listed) = (self.stated_count, parameters.len());
            return Err(Error::in_file(
                path,
                format!("the first line announces {stated} parameters, but {listed} are listed"),
            ));
        }
        let values =
            |column: Option<Column>| column.map(|column| column.values(path, &parameters)).transpose();
        // Some producers linearise about zero. Their estimate is then the nearest thing to a reference field.
        let (reference, reference_is_estimate) = match (values(self.apriori)?, values(self.estimate)?) {
            (Some(apriori), Some(estimate)) if is_negligible(&apriori, &estimate, &parameters) => {
                (Some(estimate), true)
            }
            (None, Some(estimate)) if holds_flattening(&estimate, &parameters) => (Some(estimate), true),
            (apriori, _) => (apriori, false),
        };
        Ok(Header {
            span: self.span,
            parameters,
            reference,
            reference_is_estimate,
            constants: self.constants,
        })
    }

    fn read_first_line(&mut self, line: Line) -> Result<()> {
        let fields: Vec<&str> = line.text.split_ascii_whitespace().collect();
        // The times are found by their shape, because a producer may leave an agency's code blank.
        let times: Vec<usize> = (0..fields.len()).filter(|&at| fields[at].contains(':')).collect();
        let &[.., start, end] = times.as_slice() else {
            return Err(line.error("expected the start and end of the data, each as YY:DDD:SSSSS"));
        };
        if let (Some(start), Some(end)) = (time(line, fields[start])?, time(line, fields[end])?) {
            self.span = Some(Span::new(start, end));
        }
        self.stated_count = fields.get(end + 2).and_then(|count| count.parse().ok()).unwrap_or(0);
        Ok(())
    }

    /// A factor of zero is how a program says that it estimated none.
    fn read_statistic(&mut self, line: Line) -> Result<()> {
        if let ["VARIANCE", "FACTOR", value, ..] =
            line.text.to_ascii_uppercase().split_ascii_whitespace().collect::<Vec<_>>()[..]
        {
            let factor = line.float(value, "the variance factor")?;
            if factor < 0.0 {
                return Err(line.error(format!("the variance factor is {factor:e}; it must be above zero")));
            }
            self.variance_factor = Some(factor).filter(|&factor| factor > 0.0);
        }
        Ok(())
    }

    fn read_block(&mut self, lines: &mut Lines, title: &str, parameters: Option<&[Parameter]>) -> Result<()> {
        let name = title.split_ascii_whitespace().next().unwrap_or_default();
        let (column, matrix) = match name {
            ESTIMATE => (Some(&mut self.estimate), None),
            APRIORI => (Some(&mut self.apriori), None),
            RIGHT_SIDE => (Some(&mut self.right_side), None),
            NORMAL_MATRIX => (None, Some(&mut self.normal_matrix)),
            ESTIMATE_MATRIX => (None, Some(&mut self.estimate_matrix)),
            APRIORI_MATRIX => (None, Some(&mut self.apriori_matrix)),
            "FILE/COMMENT" => {
                return for_each_record(lines, name, |line| {
                    self.constants.read_keyword(line).map(|()| None::<&Parameter>)
                });
            }
            STATISTICS => {
                self.has_statistics = true;
                return for_each_record(lines, name, |line| {
                    self.read_statistic(line).map(|()| None::<&Parameter>)
                });
            }
            _ => (None, None),
        };
        match (column, matrix, parameters) {
            (Some(Some(_)), ..) | (_, Some(Some(_)), _) => {
                Err(lines.error(format!("a second {name} block starts")))
            }
            (Some(slot), ..) => {
                let column = slot.insert(Column::new(name));
                for_each_record(lines, name, |line| column.read_record(line, &mut self.roster).map(Some))
            }
            (_, Some(slot), Some(parameters)) => {
                let default = (name == NORMAL_MATRIX).then_some(Form::Information);
                let matrix =
                    Matrix::new(title, default, parameters.len()).map_err(|fault| lines.error(fault))?;
                let matrix = slot.insert(matrix);
                for_each_record(lines, name, |line| matrix.read_record(line, parameters).map(Some))
            }
            _ => for_each_record(lines, name, |_| Ok(None::<&Parameter>)),
        }
    }
}

/// Visits the lines of the open block `name`, without comments, and consumes its closing line.
/// `visit` returns the line's parameter, by which an error tells how far a block that is cut off got.
fn for_each_record<P: Display>(
    lines: &mut Lines,
    name: &str,
    mut visit: impl FnMut(Line) -> Result<Option<P>>,
) -> Result<()> {
    let is_free_text = name.starts_with("FILE/");
    let mut reached = None;
    let cut = loop {
        let line = match lines.next_line() {
            Ok(Some(line)) => line,
            Ok(None) => break lines.error("the file is cut off"),
            Err(error) => break error,
        };
        let text = line.text.trim_ascii_start();
        match text.as_bytes() {
            [] | [b'*', ..] => {}
            [b'-', ..] if starts_with(&text[1..], name) => return Ok(()),
            _ if !line.terminated => break line.error("the file is cut off"),
            [b'+' | b'%', ..] if !is_free_text && !line.text.starts_with(' ') => {
                break line.error("a closing line is missing, so the data is cut off");
            }
            _ => reached = visit(line)?,
        }
    };
    let place = reached.map_or(String::new(), |parameter| format!(", after {parameter}"));
    Err(Error::input(format!("{cut} inside the block {name}{place}")))
}

/// `YY:DDD:SSSSS`; all zeros mean that the time is not given.
fn time(line: Line, field: &str) -> Result<Option<f64>> {
    let parts: Option<Vec<u32>> = field.split(':').map(|part| part.parse().ok()).collect();
    let time = match parts.as_deref() {
        Some([0, 0, 0]) => return Ok(None),
        Some(&[year @ 0..=9999, day, seconds @ 0..=86_400]) => {
            let century = match year {
                0..=50 => 2000,
                51..=99 => 1900,
                _ => 0,
            };
            // The last second of a day is how some producers write its end.
            let seconds = if seconds == 86_399 { 86_400 } else { seconds };
            Date::from_ordinal((century + year) as i32, day)
                .map(|date| date.days() + f64::from(seconds) / SECONDS_PER_DAY)
        }
        _ => None,
    };
    time.map(Some)
        .ok_or_else(|| line.error(format!("expected a time as YY:DDD:SSSSS, found {}", quoted(field))))
}
