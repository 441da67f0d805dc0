//! The coordinates of a file whose variables are read by name, as those of our own results are.

use std::path::Path;

use super::axes::FileAxis;
use super::header::{Header, Role, VariableInfo};
use super::spans::spans_of;
use super::steps::{FileSteps, time_units};
use crate::earth::constants::SECONDS_PER_DAY;
use crate::earth::time::{Span, TIME_UNITS};
use crate::error::Result;

pub struct Coordinates(Header);

impl Coordinates {
    pub fn read(path: &Path, file: &netcdf::File) -> Self {
        Self(Header::read(path, file, None))
    }

    fn variable(&self, name: &str) -> Result<&VariableInfo> {
        Ok(self.0.variable(name).ok_or_else(|| self.0.error(format!("has no variable {name}")))?)
    }

    /// The spans of a time coordinate, in the order of its values.
    pub fn spans(&self, name: &str) -> Result<Vec<Span>> {
        let (header, time) = (&self.0, self.variable(name)?);
        let mut steps = FileSteps::read(header, time)?.steps;
        // Decoding rounds to the second, which bounds that are still in our own units do not need.
        for (step, pair) in steps.iter_mut().zip(header.bounds(time)?.unwrap_or_default().chunks_exact(2)) {
            let is_near = |span: Span| {
                (span.start - pair[0]).abs().max((span.end - pair[1]).abs()) * SECONDS_PER_DAY < 2.0
            };
            if step.bounds.is_none_or(is_near) && time.units == TIME_UNITS {
                step.bounds = Some(Span::new(pair[0], pair[1]));
            }
        }
        steps.sort_by(|a, b| a.time.total_cmp(&b.time));
        Ok(spans_of(&header.path, &steps))
    }

    /// Turns values of a variable that holds times into days since 2002-01-01.
    pub fn to_our_days(&self, name: &str, values: &mut [f64]) -> Result<()> {
        let Some(info) = self.0.variable(name).filter(|info| info.units != TIME_UNITS) else { return Ok(()) };
        let units = time_units(&self.0, info)?;
        for value in values.iter_mut().filter(|value| !value.is_nan()) {
            *value = units.decode(*value).map_err(|problem| self.0.error(format!("{name}: {problem}")))?;
        }
        Ok(())
    }

    /// The indices that put a dimension in rising order, as grids are read, or `None` if it rises already.
    pub fn sorting(&self, dimension: &str) -> Option<Vec<usize>> {
        let info = self.0.variable(dimension).filter(|info| info.lies_along(dimension))?;
        let values = self.0.values(info).ok()?;
        let mut indices: Vec<usize> = (0..values.len()).collect();
        match info.holds {
            Some(Role::Longitude) if FileAxis::longitude(values.to_vec(), None).ok()?.falling => {
                indices.reverse()
            }
            Some(Role::Longitude) => {}
            _ => indices.sort_by(|&a, &b| values[a].total_cmp(&values[b])),
        }
        (!indices.is_sorted()).then_some(indices)
    }
}
