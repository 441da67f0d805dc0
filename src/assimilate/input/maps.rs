//! Each cell's parameters and monthly climatologies: the published set, then maps, then single values.

use std::path::Path;

use super::forcing::{Quantity, wind_factor};
use crate::assimilate::config::{Model, number_in};
use crate::assimilate::domain::Domain;
use crate::assimilate::ensemble::forcing::{Climatology, DEFAULT_CLIMATOLOGY, Forcing};
use crate::assimilate::ensemble::forecast::{Column, Forecast, Trajectory};
use crate::assimilate::ensemble::schedule;
use crate::assimilate::w3::{Climate, Constants, Parameter, ParameterSet, Parameters, row};
use crate::cluster::Cluster;
use crate::earth::time::Date;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::{Axis, GridAxes, GridVariable, is_netcdf, list_variables};
use crate::formats::table::Table;
use crate::run::Inputs;

/// The name, the quantity and the height in m, of which 2 needs no conversion.
const CLIMATOLOGIES: [(&str, Quantity, f64); 5] = [
    ("wind", Quantity::Wind, 2.0),
    ("wind10m", Quantity::Wind, 10.0),
    ("wind50m", Quantity::Wind, 50.0),
    ("pressure", Quantity::Pressure, 2.0),
    ("albedo", Quantity::Albedo, 2.0),
];

/// Of all the domain's cells.
pub struct Maps {
    parameters: Vec<Parameters>,
    climatologies: Vec<Climatology>,
    /// For each cell, the parameters that the global set's rules have yet to give.
    from_climate: Vec<Vec<Parameter>>,
    /// Those that a map or a value has set.
    given: Vec<Parameter>,
}

/// What a name such as `S0FC`, `S0FC_2`, `albedo` or `wind50m_07` sets.
#[derive(Clone, Copy)]
struct Target {
    kind: Kind,
    /// The response unit or the month, from 0; `None` for all.
    part: Option<usize>,
}

#[derive(Clone, Copy)]
enum Kind {
    Parameter(Parameter),
    Climatology(Quantity, f64),
}

impl Target {
    fn all() -> impl Iterator<Item = (&'static str, Kind)> {
        let parameters =
            Parameter::ALL.into_iter().map(|parameter| (parameter.name(), Kind::Parameter(parameter)));
        let climatology = |(name, quantity, height)| (name, Kind::Climatology(quantity, wind_factor(height)));
        parameters.chain(CLIMATOLOGIES.into_iter().map(climatology))
    }

    fn named(name: &str) -> Option<Self> {
        let numbered =
            name.rsplit_once('_').and_then(|(stem, number)| Some((stem, number.parse::<usize>().ok()?)));
        let stem = numbered.map_or(name, |(stem, _)| stem);
        let kind = Self::all().find(|known| known.0.eq_ignore_ascii_case(stem))?.1;
        let target = Self { kind, part: numbered.map(|(_, number)| number.wrapping_sub(1)) };
        target.part.is_none_or(|part| part < target.parts()).then_some(target)
    }

    fn parts(self) -> usize {
        match self.kind {
            Kind::Parameter(parameter) if parameter.belongs_to_cell() => 1,
            Kind::Parameter(_) => 2,
            Kind::Climatology(..) => 12,
        }
    }

    /// Parameters have the units of the model's description, whatever a file says.
    fn factor(self, units: &str, path: &Path) -> Result<f64, String> {
        match self.kind {
            Kind::Climatology(quantity, _) if !units.is_empty() => Ok(quantity.conversion(units, 1)?[0]),
            Kind::Parameter(parameter) if !["", "1", "-"].contains(&units) => {
                assumed(
                    path,
                    format!(
                        "{} has the units of AWRA-L, and \"{units}\" needs no conversion",
                        parameter.name()
                    ),
                );
                Ok(1.0)
            }
            _ => Ok(1.0),
        }
    }
}

impl Maps {
    /// Collective: returns each cell's parameters and those that the settings have set, and gives `forcing` its
    /// climatologies. A site's height gives its usual pressure.
    pub fn read(
        model: &Model,
        height_m: Option<f64>,
        domain: &Domain,
        forcing: &mut Forcing,
        inputs: &mut Inputs,
        cluster: &Cluster,
    ) -> Result<(Vec<Parameters>, Vec<Parameter>)> {
        let rules = if model.parameters == ParameterSet::Global { &Parameter::FROM_CLIMATE[..] } else { &[] };
        let mut usual = DEFAULT_CLIMATOLOGY;
        if let Some(height) = height_m {
            // FAO-56, equation 7.
            usual[1].fill(101_300.0 * (1.0 - 0.0065 * height / 293.0).powf(5.26));
        }
        let mut maps = Self {
            parameters: vec![Parameters::of(model.parameters); domain.len()],
            climatologies: vec![usual; domain.len()],
            from_climate: vec![rules.to_vec(); domain.len()],
            given: Vec::new(),
        };
        for path in inputs.files("model.maps", &model.maps)? {
            let layers = if is_netcdf(&path) {
                layers_in_grid(&path, domain)?
            } else {
                layers_in_table(&path, domain)?
            };
            maps.apply_layers(&path, domain, &layers)?;
        }
        for (name, value) in &model.values {
            maps.apply_value(name, value)
                .map_err(|problem| Error::at_key(&format!("model.values.{name}"), problem))?;
        }
        forcing.climatologies = maps.climatologies[forcing.own.clone()].to_vec();
        if maps.from_climate.iter().any(|open| !open.is_empty()) {
            maps.apply_rules(domain, forcing, cluster)?;
        }
        Ok((maps.parameters, maps.given))
    }

    /// What a key of `model.values` sets, unless that is a climatology.
    pub fn parameter_named(name: &str) -> Option<Parameter> {
        match Target::named(name)?.kind {
            Kind::Parameter(parameter) => Some(parameter),
            Kind::Climatology(..) => None,
        }
    }

    fn set(&mut self, cell: usize, target: Target, value: f64) -> Result<(), String> {
        let (slots, [least, most], factor): (&mut [f64], _, _) = match target.kind {
            Kind::Parameter(parameter) => {
                self.from_climate[cell].retain(|open| *open != parameter);
                if !self.given.contains(&parameter) {
                    self.given.push(parameter);
                }
                (&mut self.parameters[cell][parameter], parameter.range(), 1.0)
            }
            Kind::Climatology(quantity, factor) => {
                let index = quantity as usize - Quantity::Wind as usize;
                (&mut self.climatologies[cell][index], quantity.plausible(), factor)
            }
        };
        if !(least..=most).contains(&value) {
            return Err(format!("must be from {least} to {most}, but is {value}"));
        }
        match target.part {
            Some(part) => slots[part] = value * factor,
            None => slots.fill(value * factor),
        }
        Ok(())
    }

    fn apply_layers(&mut self, path: &Path, domain: &Domain, layers: &[Layer]) -> Result<()> {
        if layers.is_empty() {
            return Err(Error::in_file(
                path,
                "holds no parameter or climatology, such as Fhru, Sgref or albedo_01",
            ));
        }
        for layer in layers {
            for (cell, &value) in layer.values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
                let fault =
                    |problem| Error::in_file(path, format!("{}{} {problem}", layer.name, domain.at(cell)));
                self.set(cell, layer.target, value).map_err(fault)?;
            }
        }
        let lacking =
            (0..domain.len()).filter(|&cell| layers.iter().any(|layer| layer.values[cell].is_nan())).count();
        if lacking > 0 {
            tracing::warn!(
                "{}: {lacking} of {} cells lack some values, and keep the defaults",
                path.display(),
                domain.len()
            );
        }
        Ok(())
    }

    fn apply_value(&mut self, name: &str, value: &toml::Value) -> Result<(), String> {
        let target = Target::named(name).ok_or_else(|| {
            let distance = |known: &&str| strsim::levenshtein(&known.to_lowercase(), &name.to_lowercase());
            let nearest = Target::all().map(|known| known.0).min_by_key(distance).unwrap_or_default();
            format!("is not a parameter; did you mean {nearest}?")
        })?;
        let list = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let parts = if target.part.is_some() { 1 } else { target.parts() };
        let numbers: Option<Vec<f64>> = list.iter().map(number_in).collect();
        let Some(numbers) = numbers.filter(|numbers| [1, parts].contains(&numbers.len())) else {
            let several = if parts > 1 { format!(" or a list of {parts}") } else { String::new() };
            return Err(format!("expected a number{several}, found {value}"));
        };
        for (part, &number) in numbers.iter().enumerate() {
            let target = if numbers.len() > 1 { Target { part: Some(part), ..target } } else { target };
            (0..self.parameters.len()).try_for_each(|cell| self.set(cell, target, number))?;
        }
        Ok(())
    }

    /// Collective. The rules want long-term means, which one run of the unperturbed model gives.
    fn apply_rules(&mut self, domain: &Domain, forcing: &Forcing, cluster: &Cluster) -> Result<()> {
        let column = |cell: usize| Column {
            constants: Constants::new(self.parameters[cell].clone()),
            place: domain.places[cell],
            rain: None,
            fit: None,
        };
        let columns: Vec<Column> = forcing.own.clone().map(column).collect();
        let mut states: Vec<_> = columns.iter().map(|column| column.cold_start(1)).collect();
        let (mut sums, mut trajectory) = (vec![[0.0; 2]; columns.len()], Trajectory::default());
        for days in schedule::months(&forcing.days.record) {
            let weather = forcing.weather(&days)?;
            for (cell, column) in columns.iter().enumerate() {
                let (weather, first_day) = (&weather[cell][..], days.start);
                Forecast { column, errors: None, first_day, weather, first_pack: 0, states: &states[cell] }
                    .run_into(&mut trajectory);
                states[cell] = trajectory.last_states().to_vec();
                for (sum, row) in sums[cell].iter_mut().zip([row::PRECIPITATION, row::POTENTIAL_EVAPORATION])
                {
                    *sum += (0..weather.len()).map(|day| trajectory.row(day, row)[0].0[0]).sum::<f64>();
                }
            }
        }
        let length = forcing.days.record.clone().count() as f64;
        for (cell, sums) in cluster.all_gather(sums.as_flattened()).chunks(2).enumerate() {
            let climate =
                Climate { precipitation: sums[0] / length, potential_evaporation: sums[1] / length };
            for &parameter in &self.from_climate[cell] {
                self.parameters[cell][parameter] = [climate.rule(parameter); 2];
            }
        }
        tracing::info!("parameters of the global set that have no map follow from the forcing's climate");
        Ok(())
    }
}

/// One map at the domain's cells, NaN where it has no value.
struct Layer {
    name: String,
    target: Target,
    values: Vec<f64>,
}

fn layers_in_grid(path: &Path, domain: &Domain) -> Result<Vec<Layer>> {
    let mut layers = Vec::new();
    for info in list_variables(path)? {
        let Some(target) = known_target(path, &info.name) else { continue };
        let variable = GridVariable::open(&[path], &info.name)?;
        let fault = |problem: String| Error::in_file(path, format!("{}: {problem}", info.name));
        let (found, factor) =
            (domain.locate_on(&variable.axes, path)?, target.factor(&variable.units, path).map_err(fault)?);
        let months: Vec<usize> =
            variable.steps.iter().map(|step| Date::from_days(step.middle()).month() as usize - 1).collect();
        let monthly =
            target.parts() == 12 && months.len() == 12 && (0..12).all(|month| months.contains(&month));
        if months.len() > 1 && !monthly {
            return Err(fault(format!(
                "has {} steps; a map has one, and a climatology one for each month",
                months.len()
            )));
        }
        for step in 0..months.len().max(1) {
            let values =
                variable.read_at(step..step + 1, &found)?.iter().map(|value| value * factor).collect();
            let target = if monthly { Target { part: Some(months[step]), ..target } } else { target };
            layers.push(Layer { name: info.name.clone(), target, values });
        }
    }
    Ok(layers)
}

/// A table has a row for each cell of a grid, with the centre's `lat` and `lon`.
fn layers_in_table(path: &Path, domain: &Domain) -> Result<Vec<Layer>> {
    let table = Table::read(path, &["lat", "lon", "latitude", "longitude"])?;
    let columns = [table.column(&["lat", "latitude"])?, table.column(&["lon", "longitude"])?];
    let (lats, lons) = (table.numbers(columns[0])?, table.numbers(columns[1])?);
    let axis = |values: &[f64]| {
        let mut centres = values.to_vec();
        centres.sort_by(f64::total_cmp);
        centres.dedup();
        Axis::from_centres(centres)
    };
    let axes = GridAxes { lat: axis(&lats), lon: axis(&lons) };
    let mut row_at = std::collections::HashMap::new();
    for row in 0..table.len() {
        let on_earth = lats[row].abs() <= 90.0 && lons[row].abs() <= 360.0;
        let cell = axes.cell_at(lats[row], lons[row]).filter(|_| on_earth);
        if cell.is_none_or(|cell| row_at.insert(cell, row).is_some()) {
            return Err(table.error(
                row,
                format!("latitude {}, longitude {} is given twice, or is no place", lats[row], lons[row]),
            ));
        }
    }
    let rows: Vec<_> =
        domain.locate_on(&axes, path)?.iter().map(|&cell| row_at.get(&cell?).copied()).collect();
    let mut layers = Vec::new();
    for (column, header) in table.names().iter().enumerate().filter(|(column, _)| !columns.contains(column)) {
        let name = &header.split(['(', '[']).next().unwrap_or(header).trim().replace([' ', '-'], "_");
        let Some(target) = known_target(path, name) else { continue };
        let factor = target.factor(table.unit(column).unwrap_or_default(), path);
        let factor = factor.map_err(|problem| Error::in_file(path, format!("{name}: {problem}")))?;
        let given = table.optional_numbers(column)?;
        let values = rows.iter().map(|row| row.map_or(f64::NAN, |row| given[row] * factor)).collect();
        layers.push(Layer { name: name.into(), target, values });
    }
    Ok(layers)
}

fn known_target(path: &Path, name: &str) -> Option<Target> {
    let target = Target::named(name);
    if target.is_none() {
        tracing::warn!(
            "{}: {name} is not a parameter or climatology of the model, and is left out",
            path.display()
        );
    }
    target
}
