//! One quantity of the weather as the files hold it, read a few days at a time.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::quantity::{Quantity, TEMPERATURE_NAMES, wind_factor};
use crate::assimilate::config::Variables;
use crate::assimilate::ensemble::schedule::{Days, date};
use crate::error::{Error, Result};
use crate::formats::cf_grid::{GridVariable, VariableInfo, list_variables};
use crate::formats::table::Table;
use crate::linalg::statistics::median;

pub struct Field {
    pub quantity: Quantity,
    /// The name and units in the files.
    pub name: String,
    pub units: String,
    conversion: [f64; 2],
    files: FieldFiles,
}

enum FieldFiles {
    Grid { variable: Box<GridVariable>, steps_per_day: usize },
    Site { paths: Vec<PathBuf>, rows: BTreeMap<i64, SiteValue> },
}

struct SiteValue {
    value: f64,
    file: usize,
    line: usize,
}

impl Field {
    /// The quantity in netCDF files, if they hold it.
    pub fn in_grids(quantity: Quantity, paths: &[PathBuf], settings: &Variables) -> Result<Option<Self>> {
        let wanted = &quantity.mapping(settings).name;
        let rank = |info: &VariableInfo| match wanted {
            Some(name) => info.name.eq_ignore_ascii_case(name).then_some(0),
            None => quantity.rank(info),
        };
        let found = GridVariable::open_best(paths, rank)?;
        let Some(variable) = found else {
            let mut held = Vec::new();
            for path in paths {
                held.extend(list_variables(path)?.into_iter().map(|info| info.name));
            }
            return absent(quantity, settings, &paths[0], held);
        };
        if variable.steps.is_empty() {
            let message = format!("{} has no time axis; give fixed maps in model.maps", variable.name);
            return Err(Error::in_file(variable.path(0), message));
        }
        let gaps = variable.steps.windows(2).map(|pair| pair[1].time - pair[0].time);
        let usual_gap = median(gaps).unwrap_or(1.0);
        if usual_gap > 1.5 {
            let message = format!(
                "{} has a step of {usual_gap:.0} days, but the model needs every day; give monthly climatologies in model.maps",
                variable.name
            );
            return Err(Error::in_file(variable.path(0), message));
        }
        let (name, units) = (variable.name.clone(), variable.units.clone());
        let steps_per_day = usual_gap.recip().round().max(1.0) as usize;
        let files = FieldFiles::Grid { variable: Box::new(variable), steps_per_day };
        Self::new(quantity, name, units, files, settings).map(Some)
    }

    /// The quantity in a site's tables, which may split it by time, if they hold it.
    pub fn in_tables(quantity: Quantity, tables: &[Table], settings: &Variables) -> Result<Option<Self>> {
        let mut names = quantity.names().to_vec();
        names.extend(TEMPERATURE_NAMES.iter().filter(|_| quantity.is_temperature()));
        let names = quantity.mapping(settings).name.as_deref().map_or(names, |name| vec![name]);
        let Some(name) =
            names.into_iter().find(|name| tables.iter().any(|table| table.find(&[name]).is_some()))
        else {
            let held = tables.iter().flat_map(|table| table.names().to_vec()).collect();
            return absent(quantity, settings, tables[0].path(), held);
        };
        let (mut rows, mut units) = (BTreeMap::new(), None);
        for (file, table) in tables.iter().enumerate().filter(|(_, table)| table.find(&[name]).is_some()) {
            let column = table.column(&[name])?;
            let own = table.unit(column).unwrap_or(quantity.units());
            if *units.get_or_insert(own) != own {
                return Err(Error::in_file(
                    table.path(),
                    format!("gives {name} in other units than an earlier file"),
                ));
            }
            let dates = table.times(settings.date.as_deref())?.days;
            for (row, (time, value)) in dates.into_iter().zip(table.optional_numbers(column)?).enumerate() {
                let day = time.floor() as i64;
                if let Some(other) = rows.insert(day, SiteValue { value, file, line: table.line(row) }) {
                    let (path, line) = (tables[other.file].path().display(), other.line);
                    return Err(
                        table.error(row, format!("{} is given twice; see {path}, line {line}", date(day)))
                    );
                }
            }
        }
        let files =
            FieldFiles::Site { paths: tables.iter().map(|table| table.path().into()).collect(), rows };
        Self::new(quantity, name.into(), units.unwrap_or_default().into(), files, settings).map(Some)
    }

    fn new(
        quantity: Quantity,
        name: String,
        units: String,
        files: FieldFiles,
        settings: &Variables,
    ) -> Result<Self> {
        let units = quantity.mapping(settings).units.clone().unwrap_or(units);
        let mut field = Self { quantity, name, units, conversion: [1.0, 0.0], files };
        field.conversion = quantity.conversion(&field.units, field.steps_per_day()).map_err(|problem| {
            let message = format!("{}: {problem}; set {}.units", field.name, quantity.key());
            Error::in_file(field.origin(field.days().start).0, message)
        })?;
        if quantity == Quantity::Wind {
            // Reanalyses and climate models give their wind at 10 m.
            let at_10_m = (field.grid().is_some() && !field.name.contains("2m")) || field.name.contains("10");
            let height = settings.wind_height_m.unwrap_or(if at_10_m { 10.0 } else { 2.0 });
            tracing::info!(
                "{} is taken as the wind at {height} m (forcing.variables.wind_height_m)",
                field.name
            );
            field.conversion[0] *= wind_factor(height);
        }
        Ok(field)
    }

    pub fn grid(&self) -> Option<&GridVariable> {
        match &self.files {
            FieldFiles::Grid { variable, .. } => Some(variable),
            FieldFiles::Site { .. } => None,
        }
    }

    pub fn steps_per_day(&self) -> usize {
        match self.files {
            FieldFiles::Grid { steps_per_day, .. } => steps_per_day,
            FieldFiles::Site { .. } => 1,
        }
    }

    /// From the first day in the files to the last.
    pub fn days(&self) -> Days {
        let [first, last] = match &self.files {
            FieldFiles::Grid { variable, .. } => [variable.steps.first(), variable.steps.last()]
                .map(|step| step.map(|step| step.middle().floor() as i64)),
            FieldFiles::Site { rows, .. } => [rows.keys().next().copied(), rows.keys().next_back().copied()],
        };
        first.expect("a field has a day")..last.expect("a field has a day") + 1
    }

    /// The file, and for a table the line, that holds a day or comes nearest to it.
    fn origin(&self, day: i64) -> (&Path, Option<usize>) {
        match &self.files {
            FieldFiles::Grid { variable, .. } => {
                (variable.path(steps_of(variable, &(day..day + 1)).start.min(variable.steps.len() - 1)), None)
            }
            FieldFiles::Site { paths, rows } => {
                let near = rows.range(day..).next().or(rows.last_key_value()).expect("a field has a day");
                (&paths[near.1.file], (*near.0 == day).then_some(near.1.line))
            }
        }
    }

    pub fn error(&self, day: i64, message: impl std::fmt::Display) -> Error {
        match self.origin(day) {
            (path, Some(line)) => Error::at_line(path, line, message),
            (path, None) => Error::in_file(path, message),
        }
    }

    /// Values in the model's units by day and cell, NaN where missing. `cells` are on the files' grid.
    pub fn read(&self, days: &Days, cells: &[usize]) -> Result<Vec<f64>> {
        let mut values = Vec::with_capacity(days.clone().count() * cells.len());
        match &self.files {
            FieldFiles::Site { rows, .. } => {
                for day in days.clone() {
                    values.extend(cells.iter().map(|_| rows.get(&day).map_or(f64::NAN, |row| row.value)));
                }
            }
            FieldFiles::Grid { variable, steps_per_day } => {
                let steps = steps_of(variable, days);
                let stored = variable.read_cells(steps.clone(), cells)?;
                for day in days.clone() {
                    let own = steps_of(variable, &(day..day + 1));
                    let reduce = |cell| {
                        self.reduce(own.clone().map(|step| stored[(step - steps.start) * cells.len() + cell]))
                    };
                    let complete = own.len() == *steps_per_day;
                    values
                        .extend((0..cells.len()).map(|cell| if complete { reduce(cell) } else { f64::NAN }));
                }
            }
        }
        values.iter_mut().for_each(|value| *value = *value * self.conversion[0] + self.conversion[1]);
        Ok(values)
    }

    /// One day's value from those of its steps.
    fn reduce(&self, steps: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
        let mean = steps.clone().sum::<f64>() / steps.len() as f64;
        match self.quantity {
            Quantity::Tmin if !mean.is_nan() => steps.fold(f64::MAX, f64::min),
            Quantity::Tmax if !mean.is_nan() => steps.fold(f64::MIN, f64::max),
            _ => mean,
        }
    }
}

fn steps_of(variable: &GridVariable, days: &Days) -> Range<usize> {
    let from = |day: i64| variable.steps.partition_point(|step| step.middle() < day as f64);
    from(days.start)..from(days.end)
}

fn absent(
    quantity: Quantity,
    settings: &Variables,
    path: &Path,
    mut held: Vec<String>,
) -> Result<Option<Field>> {
    let mapping = quantity.mapping(settings);
    if !quantity.is_required() && mapping.name.is_none() && mapping.units.is_none() {
        return Ok(None);
    }
    held.sort();
    held.dedup();
    held.truncate(30);
    let held = if held.is_empty() { "nothing that has a name".into() } else { held.join(", ") };
    let (name, key) = (mapping.name.as_deref().unwrap_or(quantity.name()), quantity.key());
    Err(Error::in_file(path, format!("the forcing has no {name}; it holds {held}. Give the name in {key}")))
}
