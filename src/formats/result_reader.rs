//! Reads the attributes and variables of any job's result, with errors that name the file.

use std::path::{Path, PathBuf};

use netcdf::{AttributeValue, Variable};

use super::cf_grid::{Attributes, Packing, open_netcdf, texts};
use crate::earth::time::Span;
use crate::error::{Error, Result};

/// The most values in one read, 4 GB of them.
const MAX_VALUES: f64 = 5e8;

/// Variables in groups go by their path, as in `posterior/uplift_rate`. Missing values read as NaN.
pub struct ResultReader {
    path: PathBuf,
    file: netcdf::File,
}

impl ResultReader {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self { path: path.into(), file: open_netcdf(path)? })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        Error::in_file(&self.path, message)
    }

    /// The job that wrote the file, if one did.
    pub fn job(&self) -> Option<String> {
        self.text("job")
    }

    /// A global attribute that holds text.
    pub fn text(&self, name: &str) -> Option<String> {
        text_of(self.file.attribute(name)?.value().ok()?)
    }

    /// A global attribute that holds one number.
    pub fn number(&self, name: &str) -> Option<f64> {
        self.file.attribute(name)?.value().ok()?.try_into().ok()
    }

    /// An attribute of a variable that holds text, such as its `units`.
    pub fn text_of_variable(&self, variable: &str, name: &str) -> Option<String> {
        text_of(self.file.variable(variable)?.attribute(name)?.value().ok()?)
    }

    pub fn has(&self, variable: &str) -> bool {
        self.file.variable(variable).is_some()
    }

    pub fn shape(&self, variable: &str) -> Result<Vec<usize>> {
        Ok(self.variable(variable)?.dimensions().iter().map(|dimension| dimension.len()).collect())
    }

    /// The names of a variable's dimensions; none if it is absent.
    pub fn dimensions(&self, variable: &str) -> Vec<String> {
        self.file.variable(variable).as_ref().map(dimension_names).unwrap_or_default()
    }

    /// The error for a variable that does not lie along `dimensions`, which lists those that do.
    pub fn no_such_variable(&self, name: &str, dimensions: &[&str]) -> Error {
        let fitting = self.file.variables().filter(|variable| dimension_names(variable) == dimensions);
        let held: Vec<String> = fitting.map(|variable| variable.name()).collect();
        self.error(format!(
            "has no variable {name} along {}; it holds {}",
            dimensions.join(" and "),
            held.join(", ")
        ))
    }

    /// Fails unless the variable has the `expected` shape.
    pub fn check_shape(&self, variable: &str, expected: &[usize]) -> Result<()> {
        match self.shape(variable)? {
            found if found == expected => Ok(()),
            found => Err(self.error(format!("{variable} has the shape {found:?}, expected {expected:?}"))),
        }
    }

    /// A whole variable that must have the `expected` shape.
    pub fn shaped(&self, variable: &str, expected: &[usize]) -> Result<Vec<f64>> {
        self.check_shape(variable, expected).and_then(|()| self.values(variable))
    }

    /// A whole variable, last dimension fastest.
    pub fn values(&self, variable: &str) -> Result<Vec<f64>> {
        self.slice(variable, &[])
    }

    /// The part of a variable whose first indices are `leading`.
    pub fn slice(&self, name: &str, leading: &[usize]) -> Result<Vec<f64>> {
        let shape = self.shape(name)?;
        let range = |(axis, &length): (usize, &usize)| leading.get(axis).map_or(0..length, |&at| at..at + 1);
        let ranges: Vec<_> = shape.iter().enumerate().map(range).collect();
        if ranges.iter().map(|range| range.len() as f64).product::<f64>() > MAX_VALUES {
            return Err(self.error(format!("{name}, of shape {shape:?}, is too large to read at once")));
        }
        let variable = self.variable(name)?;
        let mut values = variable
            .get_values::<f64, _>(&ranges[..])
            .map_err(|cause| self.error(format!("cannot read {name}: {cause}")))?;
        Packing::new(&variable.vartype(), &Attributes::read(variable.attributes())).unpack(&mut values);
        Ok(values)
    }

    /// A list of names, stored as strings or as rows of characters.
    pub fn labels(&self, name: &str) -> Result<Vec<String>> {
        texts(&self.variable(name)?).ok_or_else(|| self.error(format!("{name} is not a list of names")))
    }

    /// The epochs, from `time_bounds`.
    pub fn spans(&self) -> Result<Vec<Span>> {
        let bounds = self.values("time_bounds")?;
        self.check_shape("time_bounds", &[bounds.len() / 2, 2])?;
        if bounds.is_empty() || bounds.iter().any(|time| !time.is_finite()) {
            return Err(self.error("time_bounds is empty or has missing values"));
        }
        Ok(bounds.chunks_exact(2).map(|pair| Span::new(pair[0], pair[1])).collect())
    }

    fn variable(&self, name: &str) -> Result<Variable<'_>> {
        self.file.variable(name).ok_or_else(|| self.error(format!("has no variable {name}")))
    }
}

fn dimension_names(variable: &Variable) -> Vec<String> {
    variable.dimensions().iter().map(|dimension| dimension.name()).collect()
}

fn text_of(value: AttributeValue) -> Option<String> {
    match value {
        AttributeValue::Str(text) => Some(text),
        AttributeValue::Strs(lines) => Some(lines.join("\n")),
        _ => None,
    }
}
