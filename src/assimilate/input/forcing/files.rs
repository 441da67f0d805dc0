//! The files of the weather: netCDF grids, netCDF series at stations, or a site's tables.

use std::path::{Path, PathBuf};

use super::site;
use super::variable::{Row, Store, Variable, usual_spacing};
use crate::assimilate::config;
use crate::assimilate::ensemble::schedule::date;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{Catalog, GridVariable, Layout, SiteVariable, Step, VariableInfo, is_netcdf};
use crate::formats::table::split_suffix;
use crate::formats::weather_table::{SiteFacts, WeatherTable};

pub struct Files<'a> {
    /// The first file, which messages name.
    pub path: &'a Path,
    pub settings: &'a config::Forcing,
    kind: Kind,
}

enum Kind {
    Netcdf(Catalog, Layout),
    /// Each with the rows of the chosen station, and their times.
    Tables(Vec<(WeatherTable, Vec<(usize, f64)>)>),
}

impl<'a> Files<'a> {
    /// `expected` are names that mark a table's header.
    pub fn open(paths: &'a [PathBuf], settings: &'a config::Forcing, expected: &[&str]) -> Result<Self> {
        let is_array = |path: &&PathBuf| is_netcdf(path) || path.extension().is_some_and(|end| end == "nc");
        let arrays = paths.iter().filter(is_array).count();
        if arrays > 0 && arrays < paths.len() {
            return Err(Error::at_key("forcing.files", "mixes netCDF files with tables; give one kind"));
        }
        let read_table = |path: &PathBuf| {
            let mut weather = WeatherTable::read(path, expected)?;
            let (rows, position) = site::in_table(&weather.table, settings)?;
            let (site, (latitude, longitude)) = (&mut weather.site, position.unzip());
            (site.latitude, site.longitude) = (latitude.or(site.latitude), longitude.or(site.longitude));
            // A fault in the times is told when a column is opened, after any fault in the names.
            let times = weather.table.times(settings.variables.date.as_deref());
            let rows = times.map(|times| rows.iter().map(|&row| (row, times.days[row])).collect());
            Ok((weather, rows.unwrap_or_default()))
        };
        let kind = if arrays == 0 {
            Kind::Tables(paths.iter().map(read_table).collect::<Result<_>>()?)
        } else {
            let catalog = Catalog::open(paths)?;
            let has = |layout| catalog.variables().any(|info| info.layout == layout && info.has_time);
            let layout = if has(Layout::Sites) && !has(Layout::Grid) { Layout::Sites } else { Layout::Grid };
            Kind::Netcdf(catalog, layout)
        };
        Ok(Self { path: &paths[0], settings, kind })
    }

    /// The netCDF variables; none for tables.
    pub fn described(&self) -> Vec<&VariableInfo> {
        match &self.kind {
            Kind::Netcdf(catalog, layout) => {
                catalog.variables().filter(|info| info.layout == *layout).collect()
            }
            Kind::Tables(_) => Vec::new(),
        }
    }

    /// Of all variables or columns, sorted.
    pub fn names(&self) -> Vec<String> {
        let mut names: Vec<String> = match &self.kind {
            Kind::Netcdf(..) => self.described().iter().map(|info| info.name.clone()).collect(),
            Kind::Tables(tables) => {
                tables.iter().flat_map(|(weather, _)| weather.table.names().to_vec()).collect()
            }
        };
        names.sort();
        names.dedup();
        names
    }

    /// How the files spell the variable or column that `name` finds, with or without a unit in its suffix.
    pub fn spelling(&self, name: &str) -> Option<String> {
        if let Kind::Tables(tables) = &self.kind {
            let mut tables = tables.iter().map(|(weather, _)| &weather.table);
            return tables.find_map(|table| Some(table.names()[table.find(&[name])?].clone()));
        }
        let held = self.described();
        let with_suffix =
            |info: &&&VariableInfo| split_suffix(&info.name).is_some_and(|(stem, _)| stem == name);
        let found = held.iter().find(|info| info.name.eq_ignore_ascii_case(name));
        found.or_else(|| held.iter().find(with_suffix)).map(|info| info.name.clone())
    }

    /// Opens what [`Self::spelling`] finds.
    pub fn variable(&self, name: &str) -> Result<Variable> {
        let Some(spelling) = self.spelling(name) else { return Err(self.lacks(name, "")) };
        let (catalog, layout) = match &self.kind {
            Kind::Netcdf(catalog, layout) => (catalog, *layout),
            Kind::Tables(tables) => return self.column(tables, name, spelling),
        };
        let rank = |info: &VariableInfo| (info.name == spelling).then_some(0);
        let (units, store) = if layout == Layout::Grid {
            let grid = GridVariable::best_in(catalog, rank)?.ok_or_else(|| self.lacks(name, ""))?;
            if grid.steps.is_empty() {
                let message = format!("{spelling} has no time axis; give fixed maps in model.maps");
                return Err(Error::in_file(grid.path(0), message));
            }
            (grid.units.clone(), Store::Grid(Box::new(grid)))
        } else {
            let series = SiteVariable::best_in(catalog, rank)?.ok_or_else(|| self.lacks(name, ""))?;
            let site = site::choose(&series.sites, self.settings, series.path(0))?;
            (series.units.clone(), Store::Station(Box::new(series), site))
        };
        let units =
            Some(units).filter(|units| !units.is_empty()).or_else(|| Some(split_suffix(&spelling)?.1));
        Ok(Variable::new(spelling, units, store))
    }

    /// The tables may split a column by time.
    fn column(
        &self,
        tables: &[(WeatherTable, Vec<(usize, f64)>)],
        name: &str,
        spelling: String,
    ) -> Result<Variable> {
        let (mut rows, mut units) = (Vec::new(), Vec::new());
        for (file, (WeatherTable { table, .. }, times)) in tables.iter().enumerate() {
            if table.find(&[name]).is_none() {
                continue;
            }
            if times.is_empty() {
                table.times(self.settings.variables.date.as_deref())?;
            }
            let column = table.column(&[name])?;
            units.extend(table.unit(column).map(|unit| (unit, table.path())));
            for &(row, time) in times {
                let value = table.optional_number(row, column)?.unwrap_or(f64::NAN);
                rows.push((time, Row { value, file, line: table.line(row) }));
            }
        }
        let holders = tables.iter().filter(|(weather, _)| weather.table.find(&[name]).is_some()).count();
        if let Some((_, path)) = units.iter().find(|(unit, _)| *unit != units[0].0 || units.len() < holders) {
            return Err(Error::in_file(path, format!("gives {spelling} in other units than another file")));
        }
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        if usual_spacing(rows.iter().map(|row| row.0)) > 2.0 / 3.0 {
            rows.iter_mut().for_each(|row| row.0 = row.0.floor());
        }
        let paths = Vec::from_iter(tables.iter().map(|(weather, _)| weather.table.path().to_owned()));
        if let Some([(time, first), (_, second)]) = rows.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            let (day, other) = (date(time.floor() as i64), paths[first.file].display());
            let message = format!("{day} is given twice; see {other}, line {}", first.line);
            return Err(Error::at_line(&paths[second.file], second.line, message));
        }
        let (steps, rows) = rows.into_iter().map(|(time, row)| (Step { time, bounds: None }, row)).unzip();
        let units = units.first().map(|(unit, _)| unit.to_string());
        Ok(Variable::new(spelling, units, Store::Table { paths, steps, rows }))
    }

    /// What the files say of the site at which `variable` is read.
    pub fn site(&self, variable: &Variable) -> Result<SiteFacts> {
        match &self.kind {
            Kind::Netcdf(..) => site::facts_of(variable),
            Kind::Tables(tables) => {
                let mut sites = tables.iter().map(|(weather, _)| weather.site);
                Ok(sites.find(|site| site.latitude.is_some()).unwrap_or_default())
            }
        }
    }

    /// The error for files without `name`. `advice` ends it.
    pub fn lacks(&self, name: &str, advice: &str) -> Error {
        let mut held = self.names();
        held.truncate(30);
        let held = match &self.kind {
            _ if !held.is_empty() => held.join(", "),
            Kind::Netcdf(catalog, _) => return catalog.missing_grid(&[name]),
            Kind::Tables(_) => "nothing that has a name".into(),
        };
        Error::in_file(self.path, format!("has no {name}; it holds {held}{advice}"))
    }
}
