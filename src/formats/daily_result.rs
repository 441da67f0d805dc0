//! The Stokes coefficients in a result of `geomass daily`, read one day at a time.

use std::cell::RefCell;
use std::collections::HashMap;

use super::assumption::assumed;
use super::result_reader::ResultReader;
use super::text::limits::MAX_DEGREE;
use crate::earth::harmonics::Harmonic;
use crate::earth::time::Span;
use crate::error::Result;
use crate::gravity::field::Field;

/// Draws of each day's error, along time, draw and the coefficients C20, C21, S21, C22, ...
pub const ERROR_DRAWS: &str = "stokes_error";
/// A variable with more values is read day by day.
const MOST_HELD: usize = 1 << 22;

pub struct DailyResult {
    file: ResultReader,
    pub spans: Vec<Span>,
    pub max_degree: usize,
    /// The field to which the water heights are relative.
    reference: Field,
    /// Whole variables, since each read of a day costs far more than its values do.
    held: RefCell<HashMap<String, Vec<f64>>>,
}

impl DailyResult {
    pub fn is_in(file: &ResultReader) -> bool {
        file.has("clm") && file.has("slm")
    }

    pub fn new(file: ResultReader) -> Result<Self> {
        let spans = file.spans()?;
        let side = file.shape("clm")?.last().copied().filter(|side| (3..=MAX_DEGREE + 1).contains(side));
        let side = side.ok_or_else(|| file.error("clm does not run over time, degree and order"))?;
        // CDO renames these dimensions, and turns one round when it is asked to do so with latitude.
        for index in file.dimensions("clm").iter().skip(1).filter(|index| file.has(index)) {
            if !file.values(index)?.iter().zip(0..).all(|(&found, expected)| found == f64::from(expected)) {
                return Err(
                    file.altered(format!("its dimension {index} does not count up from 0 without gaps"))
                );
            }
        }
        if file.has("reference_clm") && file.text("baseline").is_none() {
            return Err(
                file.altered("has no attribute baseline, which tells what its coefficients are relative to")
            );
        }
        let mut result = Self {
            file,
            spans,
            max_degree: side - 1,
            reference: Field::zeros(2, side - 1, None),
            held: RefCell::default(),
        };
        if result.file.has("reference_clm") {
            result.reference.coefficients = result.read("reference_", "", None)?;
            result.reference.coefficients[0] = f64::from(result.reference.is_whole());
        } else if result.has_baseline() {
            assumed(result.file.path(), "its coefficients are anomalies, since it holds no reference field");
        }
        Ok(result)
    }

    /// A day's field, with the static field if the run's input had one. Degree 1, which the job does not
    /// estimate, is zero. So are sigmas that it did not compute.
    pub fn field(&self, day: usize) -> Result<Field> {
        let mut field = self.stored("", day)?;
        if self.has_baseline() && self.reference.is_whole() {
            field.add_scaled(1.0, &self.reference);
        }
        field.coefficients[0] = self.reference.coefficients[0];
        Ok(field)
    }

    /// A day's departure from the reference field, in the variables with this `prefix`.
    pub fn anomaly(&self, prefix: &str, day: usize) -> Result<Field> {
        let mut field = self.stored(prefix, day)?;
        if !self.has_baseline() {
            field.add_scaled(-1.0, &self.reference);
        }
        Ok(field)
    }

    /// Whether the reference field was taken out of the stored coefficients.
    fn has_baseline(&self) -> bool {
        self.file.text("baseline").is_some_and(|baseline| baseline != "none")
    }

    fn stored(&self, prefix: &str, day: usize) -> Result<Field> {
        let mut field = Field::zeros(2, self.max_degree, Some(self.spans[day]));
        field.coefficients = self.read(prefix, "", Some(day))?;
        if self.file.has(&format!("{prefix}clm_sigma")) {
            field.sigmas = self.read(prefix, "_sigma", Some(day))?;
        }
        Ok(field)
    }

    fn read(&self, prefix: &str, suffix: &str, day: Option<usize>) -> Result<Vec<f64>> {
        let side = self.max_degree + 1;
        let shape = &[self.spans.len(), side, side][usize::from(day.is_none())..];
        let square = |name: &str| {
            let name = format!("{prefix}{name}{suffix}");
            if shape.iter().product::<usize>() > MOST_HELD {
                return self
                    .file
                    .check_shape(&name, shape)
                    .and_then(|()| self.file.slice(&name, day.as_slice()));
            }
            let mut held = self.held.borrow_mut();
            if !held.contains_key(&name) {
                held.insert(name.clone(), self.file.shaped(&name, shape)?);
            }
            Ok(held[&name][day.unwrap_or(0) * side * side..][..side * side].to_vec())
        };
        let (squares, mut values) = ([square("clm")?, square("slm")?], vec![0.0; side * side]);
        for (place, value) in values.iter_mut().enumerate().skip(4) {
            let harmonic @ Harmonic { degree, order, cos_sin } = Harmonic::at(place);
            *value = squares[cos_sin as usize][degree * side + order];
            if !value.is_finite() {
                let what = day.map_or("the reference field".into(), |day| self.spans[day].to_string());
                return Err(self.file.error(format!("{harmonic} is missing for {what}")));
            }
        }
        Ok(values)
    }
}
