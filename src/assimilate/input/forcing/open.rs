//! Finds the days and the cells of a run, and opens their weather: grids, a site's tables or a simulation.

use std::path::PathBuf;

use super::field::Field;
use super::gaps::{self, Survey};
use super::quantity::Quantity;
use crate::assimilate::config::{self, Config, Fill};
use crate::assimilate::ensemble::forcing::{Forcing, ForcingDays, Weather, WeatherRecord};
use crate::assimilate::ensemble::schedule::{self, Days, years_on};
use crate::assimilate::problem::Domain;
use crate::assimilate::simulate::SimulatedWeather;
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{GridAxes, is_netcdf};
use crate::formats::table::Table;
use crate::run::Inputs;

/// A cell is run if it has weather on any of this many days, spread over the record.
const SAMPLED_DAYS: usize = 12;
const LONGEST_RUN_DAYS: i64 = 366_000;

/// The files of each quantity, with what is needed to fill their gaps.
struct WeatherFiles {
    fields: Vec<(Field, Survey)>,
    /// This rank's cells on the files' grid.
    stored: Vec<usize>,
}

/// Collective: reads every value once, so that no fault is met later.
pub fn open(config: &Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<(Forcing, Domain)> {
    let (settings, spinup_years) = (&config.forcing, config.model.spinup_years);
    if let Some(simulate) = config.simulate.as_ref().filter(|_| settings.files.is_empty()) {
        let (weather, domain) = SimulatedWeather::new(simulate);
        let start = simulate.start.days() as i64;
        let run = chosen_days(settings, &(start..years_on(start, simulate.years as i32)))?;
        let days = ForcingDays::new(run, spinup_years, i64::MIN);
        return Ok((Forcing::new(days, &domain.places, weather, cluster), domain));
    }
    let fields = open_fields(&inputs.files("forcing.files", &settings.files)?, &settings.variables)?;
    let union = |a: Days, b: Days| a.start.min(b.start)..a.end.max(b.end);
    let held = fields.iter().map(Field::days).reduce(union).expect("three fields are required");
    let run = chosen_days(settings, &held)?;
    let (domain, stored) = find_cells(&fields, settings, &run)?;
    let first_of_all = fields.iter().map(|field| field.days().start).max().unwrap_or(run.start);
    let days = ForcingDays::new(run, spinup_years, first_of_all);
    let stored = stored[cluster.share(domain.len())].to_vec();
    let files = WeatherFiles::survey(fields, stored, settings, &domain, &days.record, cluster)?;
    Ok((Forcing::new(days, &domain.places, files, cluster), domain))
}

impl WeatherRecord for WeatherFiles {
    fn read(&self, days: &Days, _: &[(f64, f64)]) -> Result<Weather> {
        let mut weather = Weather::default();
        for (field, survey) in &self.fields {
            let mut values = field.read(days, &self.stored)?;
            survey.fill(days, &mut values);
            match field.quantity {
                Quantity::Precipitation => weather.precipitation = values,
                Quantity::Tmin => weather.tmin = values,
                Quantity::Tmax => weather.tmax = values,
                Quantity::Shortwave => weather.shortwave = values,
                Quantity::Wind => weather.wind = values,
                Quantity::Pressure => weather.pressure = values,
                Quantity::Albedo => weather.albedo = values,
            }
        }
        Ok(weather)
    }
}

impl WeatherFiles {
    /// Collective: checks the days of `record` in every field.
    fn survey(
        fields: Vec<Field>,
        stored: Vec<usize>,
        settings: &config::Forcing,
        domain: &Domain,
        record: &Days,
        cluster: &Cluster,
    ) -> Result<Self> {
        let lowest_latitude = domain.places.iter().fold(90.0, |lowest, place| place.0.abs().min(lowest));
        let (mut surveyed, mut means) = (Vec::new(), Vec::new());
        for field in fields {
            let fill = field.quantity.mapping(&settings.variables).fill.unwrap_or(settings.fill);
            if fill == Fill::Zero && field.quantity != Quantity::Precipitation {
                return Err(Error::at_key(
                    &format!("{}.fill", field.quantity.key()),
                    "\"zero\" suits precipitation alone",
                ));
            }
            let survey = cluster.agree(Survey::take(&field, fill, record, domain, &stored, cluster))?;
            let (mut largest, mut sums) =
                ([survey.largest], [survey.missing() as f64, survey.sum_of_means()]);
            cluster.max(&mut largest);
            cluster.sum(&mut sums);
            gaps::check_largest(&field, largest[0], record, lowest_latitude)?;
            if sums[0] > 0.0 {
                let all = domain.len() * record.clone().count();
                tracing::warn!(
                    "{}: {} of {all} daily values are missing, and are filled",
                    field.name,
                    sums[0]
                );
            }
            means.push(sums[1]);
            surveyed.push((field, survey));
        }
        let [tmin, tmax] = [Quantity::Tmin, Quantity::Tmax].map(|quantity| quantity as usize);
        let fault = |problem: &str| Err(surveyed[tmin].0.error(record.start - 1, problem));
        if means[tmin] > means[tmax] {
            return fault("tmin is above tmax on average; are the two swapped?");
        }
        if surveyed.iter().all(|(field, _)| field.quantity != Quantity::Shortwave) {
            if means[tmin] == means[tmax] {
                return fault(
                    "without shortwave radiation, tmin and tmax must differ: their range gives the estimate",
                );
            }
            tracing::warn!(
                "the forcing has no shortwave radiation; it is estimated from the range of temperature"
            );
        }
        Ok(Self { fields: surveyed, stored })
    }
}

/// The required quantities first, in their order.
fn open_fields(paths: &[PathBuf], settings: &config::Variables) -> Result<Vec<Field>> {
    let grids = paths
        .iter()
        .filter(|path| is_netcdf(path) || path.extension().is_some_and(|end| end == "nc"))
        .count();
    if grids > 0 && grids < paths.len() {
        return Err(Error::at_key("forcing.files", "mixes netCDF grids with tables; give one kind"));
    }
    let mut expected = vec!["date"];
    expected.extend(settings.date.as_deref());
    for quantity in Quantity::ALL {
        expected.push(quantity.mapping(settings).name.as_deref().unwrap_or(quantity.name()));
    }
    let tables =
        paths[grids..].iter().map(|path| Table::read(path, &expected)).collect::<Result<Vec<_>>>()?;
    let open = |quantity| match grids {
        0 => Field::in_tables(quantity, &tables, settings),
        _ => Field::in_grids(quantity, paths, settings),
    };
    Quantity::ALL.into_iter().filter_map(|quantity| open(quantity).transpose()).collect()
}

fn chosen_days(settings: &config::Forcing, held: &Days) -> Result<Days> {
    let [start, end] = [settings.start, settings.end].map(|date| date.map(|date| date.days() as i64));
    let run = start.unwrap_or(held.start)..end.unwrap_or(held.end);
    let (asked, given) = (schedule::span(&run), schedule::span(held));
    if run.is_empty() || run.start < held.start || run.end > held.end {
        let key = if run.end > held.end || start.is_none() { "forcing.end" } else { "forcing.start" };
        return Err(Error::at_key(
            key,
            format!("the run, {asked}, is empty or not within the forcing, {given}"),
        ));
    }
    if run.end - run.start > LONGEST_RUN_DAYS {
        return Err(Error::at_key("forcing.files", format!("{asked} is past the limit of 1,000 years")));
    }
    Ok(run)
}

/// The domain, and its cells on the files' grid.
fn find_cells(fields: &[Field], settings: &config::Forcing, run: &Days) -> Result<(Domain, Vec<usize>)> {
    let Some(first) = fields[0].grid() else {
        if settings.bounds.is_some() {
            return Err(Error::at_key(
                "forcing.bounds",
                "applies to grids, but the forcing is a site's table",
            ));
        }
        let latitude = settings
            .latitude
            .ok_or_else(|| Error::at_key("forcing.latitude", "is needed for a site's table"))?;
        return Ok((Domain::site(latitude, settings.longitude), vec![0]));
    };
    let axes = &first.axes;
    if let Some(other) = fields.iter().filter_map(Field::grid).find(|other| !other.axes.matches(axes)) {
        let message =
            format!("{} is on another grid ({}) than {} ({axes})", other.name, other.axes, first.name);
        return Err(Error::in_file(other.path(0), message));
    }
    let mut cells = chosen_cells(axes, settings)?;
    let (chosen, length) = (cells.len(), run.end - run.start);
    for field in fields.iter().filter(|field| field.quantity.is_required()) {
        let mut has_weather = vec![false; cells.len()];
        for sample in 0..SAMPLED_DAYS as i64 {
            let day = run.start + sample * (length - 1) / (SAMPLED_DAYS as i64 - 1);
            has_weather
                .iter_mut()
                .zip(field.read(&(day..day + 1), &cells)?)
                .for_each(|(has, value)| *has |= !value.is_nan());
        }
        cells = cells.into_iter().zip(has_weather).filter_map(|(cell, has)| has.then_some(cell)).collect();
        if cells.is_empty() {
            let span = schedule::span(run);
            return Err(field.error(
                run.start,
                format!("{} has no values from {span} in the cells to be run", field.name),
            ));
        }
    }
    if cells.len() < chosen {
        tracing::info!("{} of {chosen} cells have weather; the rest are left out", cells.len());
    }
    Ok((Domain::grid(axes, &cells), cells))
}

fn chosen_cells(axes: &GridAxes, settings: &config::Forcing) -> Result<Vec<usize>> {
    if settings.latitude.is_some() || settings.longitude.is_some() {
        let key = if settings.latitude.is_some() { "forcing.latitude" } else { "forcing.longitude" };
        tracing::warn!("{key} is for a site's table and is not used with grids; forcing.bounds picks cells");
    }
    let [south, north, west, east] = settings.bounds.unwrap_or([-90.0, 90.0, 0.0, 360.0]);
    let width = if east < west { east - west + 360.0 } else { east - west };
    let inside = |&cell: &usize| {
        let (lat, lon) = axes.centre(cell);
        (south - 1e-4..=north + 1e-4).contains(&lat) && (lon - west + 1e-4).rem_euclid(360.0) <= width + 2e-4
    };
    let cells: Vec<usize> = (0..axes.cells()).filter(inside).collect();
    if cells.is_empty() {
        let message = format!("[south, north, west, east] holds no cell of the forcing ({axes})");
        return Err(Error::at_key("forcing.bounds", message));
    }
    Ok(cells)
}
