//! Reads the attributes and variables of any job's result, with errors that name the file.
//!
//! A result may have been through xarray, CDO or NCO. Its variables come back as geomass wrote them: in that order
//! of dimensions, with rising coordinates, and in those units.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

use netcdf::{AttributeValue, Variable};

use super::assumption::assumed;
use super::cf_grid::{Attributes, Coordinates, Packing, open_netcdf, texts};
use super::result_layout::{RISING, Unit, written_order};
use crate::earth::grid::Grid;
use crate::earth::time::{Span, TIME_UNITS};
use crate::error::{Error, Result};

/// The most values in one read, 4 GB of them.
const MAX_VALUES: f64 = 5e8;
const REMEDY: &str = "if another tool has cut or converted the result, use the file as geomass wrote it";

/// Variables in groups go by their path, as in `posterior/uplift_rate`. Missing values read as NaN.
pub struct ResultReader {
    path: PathBuf,
    file: netcdf::File,
    /// Other people's files are read as they stand.
    is_ours: bool,
    coordinates: OnceCell<Coordinates>,
    /// Of the variables outside groups. To look one up, netCDF opens every array along the record dimension.
    names: OnceCell<HashSet<String>>,
}

impl ResultReader {
    pub fn open(path: &Path) -> Result<Self> {
        let file = open_netcdf(path)?;
        let is_ours = ["geomass_version", "job"].iter().any(|name| file.attribute(name).is_some())
            || ["mascon_lwe", "love_k"].iter().any(|name| file.variable(name).is_some());
        Ok(Self { path: path.into(), file, is_ours, coordinates: OnceCell::new(), names: OnceCell::new() })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn error(&self, message: impl std::fmt::Display) -> Error {
        Error::in_file(&self.path, message)
    }

    /// The error for something that every such result has when it is written.
    pub fn altered(&self, problem: impl std::fmt::Display) -> Error {
        if self.is_ours { self.error(format!("{problem}; {REMEDY}")) } else { self.error(problem) }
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

    /// An attribute of a variable that holds text. Its `units` are those in which its values are read.
    pub fn text_of_variable(&self, variable: &str, name: &str) -> Option<String> {
        let stated = text_of(self.find(variable)?.attribute(name)?.value().ok()?)?;
        let written = self
            .written_unit(variable, &stated)
            .filter(|unit| name == "units" && unit.factor_from(&stated).is_some());
        Some(written.map_or(stated, |unit| unit.spelling().into()))
    }

    pub fn has(&self, variable: &str) -> bool {
        let names = || self.file.variables().map(|variable| variable.name()).collect();
        if variable.contains('/') {
            self.find(variable).is_some()
        } else {
            self.names.get_or_init(names).contains(variable)
        }
    }

    pub fn shape(&self, variable: &str) -> Result<Vec<usize>> {
        Ok(self.axes(&self.variable(variable)?).iter().map(|axis| axis.length).collect())
    }

    /// The names of a variable's dimensions; none if it is absent.
    pub fn dimensions(&self, variable: &str) -> Vec<String> {
        let axes = self.find(variable).map(|variable| self.axes(&variable));
        axes.unwrap_or_default().into_iter().map(|axis| axis.name).collect()
    }

    /// The error for a variable that does not lie along `dimensions`, which lists those that do.
    pub fn no_such_variable(&self, name: &str, dimensions: &[&str]) -> Error {
        let names = self.file.variables().map(|variable| variable.name());
        let held: Vec<String> = names.filter(|name| self.dimensions(name) == dimensions).collect();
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
            found => Err(self.altered(format!("{variable} has the shape {found:?}, expected {expected:?}"))),
        }
    }

    /// Fails if the mascons are no longer those of `grid`, in its order.
    pub fn check_mascons(&self, grid: &Grid) -> Result<()> {
        if !self.has("mascon_lat") || !self.has("mascon_lon") {
            return Ok(());
        }
        let centres = self.values("mascon_lat")?.into_iter().zip(self.values("mascon_lon")?);
        if centres.map(|(lat, lon)| grid.locate(lat, lon)).eq(0..grid.cell_count()) {
            return Ok(());
        }
        Err(self.altered("its mascons have been sorted or selected, and are no longer those of its grid"))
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
        let variable = self.variable(name)?;
        let axes: Vec<_> =
            self.axes(&variable).into_iter().map(|axis| (self.sorting(name, &axis), axis)).collect();
        let mut ranges = vec![0..0; axes.len()];
        for (order, (sorting, axis)) in axes.iter().enumerate() {
            let stored =
                |&at: &usize| sorting.as_ref().and_then(|indices| indices.get(at).copied()).unwrap_or(at);
            ranges[axis.place] = leading.get(order).map(stored).map_or(0..axis.length, |at| at..at + 1);
        }
        if ranges.iter().map(|range| range.len() as f64).product::<f64>() > MAX_VALUES {
            let shape = self.shape(name)?;
            return Err(self.error(format!("{name}, of shape {shape:?}, is too large to read at once")));
        }
        let mut values = variable
            .get_values::<f64, _>(&ranges[..])
            .map_err(|cause| self.error(format!("cannot read {name}: {cause}")))?;
        let attributes = Attributes::read(variable.attributes());
        Packing::new(&variable.vartype(), &attributes).unpack(&mut values);
        self.restore_unit(name, &attributes, &mut values)?;

        let free = &axes[leading.len().min(axes.len())..];
        if free.is_sorted_by_key(|(_, axis)| axis.place) && free.iter().all(|(sorting, _)| sorting.is_none())
        {
            return Ok(values);
        }
        let mut places = vec![0];
        for (sorting, axis) in free {
            let stride: usize = ranges[axis.place + 1..].iter().map(Range::len).product();
            let indices = sorting.clone().unwrap_or_else(|| (0..axis.length).collect());
            places = places
                .iter()
                .flat_map(|place| indices.iter().map(move |index| place + index * stride))
                .collect();
        }
        Ok(places.into_iter().map(|place| values[place]).collect())
    }

    /// A list of names, stored as strings or as rows of characters.
    pub fn labels(&self, name: &str) -> Result<Vec<String>> {
        let lost = || self.altered(format!("has no variable {name} (CDO drops lists of names)"));
        texts(&self.find(name).ok_or_else(lost)?)
            .ok_or_else(|| self.error(format!("{name} is not a list of names")))
    }

    /// Whether the file has a time axis.
    pub fn has_epochs(&self) -> bool {
        self.has("time") || self.has("time_bounds")
    }

    /// The epochs, in time order.
    pub fn spans(&self) -> Result<Vec<Span>> {
        if self.text_of_variable("time", "units").is_some() || !self.has("time_bounds") {
            return self.variable("time").and_then(|_| self.coordinates().spans("time"));
        }
        assumed(&self.path, format!("its times, which have no units, are {TIME_UNITS}"));
        let mut bounds = self.values("time_bounds")?;
        self.check_shape("time_bounds", &[bounds.len() / 2, 2])?;
        if !self.is_ours && self.text_of_variable("time_bounds", "units").is_some() {
            self.coordinates().to_our_days("time_bounds", &mut bounds)?;
        }
        if bounds.is_empty() || bounds.iter().any(|time| !time.is_finite()) {
            return Err(self.error("time_bounds is empty or has missing values"));
        }
        Ok(bounds.chunks_exact(2).map(|pair| Span::new(pair[0], pair[1])).collect())
    }

    fn find(&self, name: &str) -> Option<Variable<'_>> {
        // A classic file has no groups, and the library would answer with the root's variable of that name.
        self.file.variable(name).filter(|_| !name.contains('/') || self.file.root().is_some())
    }

    fn variable(&self, name: &str) -> Result<Variable<'_>> {
        self.find(name).ok_or_else(|| self.altered(format!("has no variable {name}")))
    }

    fn coordinates(&self) -> &Coordinates {
        self.coordinates.get_or_init(|| Coordinates::read(&self.path, &self.file))
    }

    /// The file's indices along a dimension of `variable` in rising order, unless it rises already.
    fn sorting(&self, variable: &str, axis: &Axis) -> Option<Vec<usize>> {
        if !self.is_ours || !RISING.contains(&axis.name.as_str()) {
            return None;
        }
        // A group has coordinates of its own, which a tool may or may not have turned round with the root's.
        let Some((group, _)) = variable.rsplit_once('/') else {
            return self.coordinates().sorting(&axis.name);
        };
        let own = self.find(&format!("{group}/{}", axis.name))?.get_values::<f64, _>(..).ok()?;
        own.is_sorted_by(|a, b| a > b).then(|| (0..axis.length).rev().collect())
    }

    /// A variable's dimensions, in the order in which they were written.
    fn axes(&self, variable: &Variable) -> Vec<Axis> {
        let stored = variable.dimensions();
        let names: Vec<String> = stored.iter().map(|dimension| dimension.name()).collect();
        let order = if self.is_ours { written_order(&names) } else { (0..names.len()).collect() };
        order
            .into_iter()
            .map(|place| Axis { name: names[place].clone(), length: stored[place].len(), place })
            .collect()
    }

    fn written_unit(&self, name: &str, stated: &str) -> Option<Unit> {
        Unit::written(&self.job().unwrap_or_default(), name, stated).filter(|_| self.is_ours)
    }

    fn restore_unit(&self, name: &str, attributes: &Attributes, values: &mut [f64]) -> Result<()> {
        let stated = attributes.text("units").unwrap_or_default();
        if self.is_ours && stated.contains(" since ") {
            return self.coordinates().to_our_days(name, values);
        }
        let Some(unit) = self.written_unit(name, stated) else { return Ok(()) };
        match unit.factor_from(stated) {
            Some(factor) => values.iter_mut().for_each(|value| *value *= factor),
            None if stated.is_empty() => {
                assumed(
                    &self.path,
                    format!("{name}, which has lost its units, is still in {}", unit.spelling()),
                );
            }
            None => {
                return Err(self.altered(format!(
                    "{name} is in \"{stated}\", which cannot be turned into {}",
                    unit.spelling()
                )));
            }
        }
        Ok(())
    }
}

struct Axis {
    name: String,
    length: usize,
    /// Its place among the variable's dimensions in the file.
    place: usize,
}

fn text_of(value: AttributeValue) -> Option<String> {
    match value {
        AttributeValue::Str(text) => Some(text),
        AttributeValue::Strs(lines) => Some(lines.join("\n")),
        _ => None,
    }
}
