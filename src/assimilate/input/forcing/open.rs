//! Finds the days and the cells of a run, and opens their weather: grids, a site's tables or a simulation.

use super::field::{Field, settle_accumulations};
use super::files::Files;
use super::gaps::{self, Survey};
use super::quantity::Quantity;
use super::{choice, site};
use crate::assimilate::config::{self, Config, Fill};
use crate::assimilate::domain::Domain;
use crate::assimilate::ensemble::forcing::{Forcing, ForcingDays, Weather, WeatherRecord};
use crate::assimilate::ensemble::schedule::{self, Days, years_on};
use crate::assimilate::input::catchments::Outlines;
use crate::assimilate::simulate::SimulatedWeather;
use crate::assimilate::w3::ParameterSet;
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::formats::cf_grid::GridAxes;
use crate::formats::weather_table::SiteFacts;
use crate::run::Inputs;

/// A cell is run if it has weather on any of this many days, spread over the record.
const SAMPLED_DAYS: usize = 12;
const HOTTEST_YEAR_C: f64 = 35.0;
const HOTTEST_MONTH_C: f64 = 43.0;
const SNOWY_SHARE: f64 = 0.1;
const LONGEST_RUN_DAYS: i64 = 366_000;

/// The files of each quantity, with what is needed to fill their gaps.
struct WeatherFiles {
    fields: Vec<(Field, Survey)>,
    /// This rank's cells on the files' grid.
    stored: Vec<usize>,
}

/// Collective: reads every value once, so that no fault is met later.
pub fn open(config: &Config, inputs: &mut Inputs, cluster: &Cluster) -> Result<(Forcing, Domain, SiteFacts)> {
    let (settings, spinup_years) = (&config.forcing, config.model.spinup_years);
    if let Some(simulate) = config.simulate.as_ref().filter(|_| settings.files.is_empty()) {
        let (weather, domain) = SimulatedWeather::new(simulate);
        let start = simulate.start.days() as i64;
        let run = chosen_days(settings, &(start..years_on(start, simulate.years as i32)))?;
        let days = ForcingDays::new(run, spinup_years, i64::MIN);
        return Ok((Forcing::new(days, &domain.places, weather, cluster), domain, SiteFacts::default()));
    }
    let paths = inputs.files("forcing.files", &settings.files)?;
    let files = Files::open(&paths, settings, &choice::expected_names(&settings.variables))?;
    let mut fields = choice::open_fields(&files)?;
    let facts = files.site(&fields[0].variable)?;
    // A first or last day that lacks some of its steps is left out, unless gaps are to be filled.
    let days_of = |field: &Field| match fill_of(field, settings) {
        Fill::None => field.variable.whole_days(),
        _ => field.variable.days(),
    };
    let firm = || fields.iter().filter(|field| !field.is_tentative).map(days_of);
    let held =
        firm().reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).expect("three fields are required");
    let first_of_all = firm().map(|days| days.start).max().unwrap_or(held.start);
    let run = chosen_days(settings, &held)?;
    let outlines = Outlines::read(settings, inputs)?;
    let (domain, stored) = find_cells(&fields, facts, settings, outlines.as_ref(), &run)?;
    settle_accumulations(&mut fields, &stored, settings.variables.accumulation)?;
    let mut days = ForcingDays::new(run, spinup_years, first_of_all);
    days.calibration = calibration_days(config, &days.run, &(first_of_all.min(days.run.start)..held.end))?;
    let stored = stored[cluster.share(domain.len())].to_vec();
    let files = WeatherFiles::survey(fields, stored, settings, &domain, &days.needed(), cluster)?;
    if config.model.parameters == ParameterSet::V05 && config.model.maps.is_empty() && !config.is_calibrated()
    {
        files.warn_of_snow(cluster);
    }
    Ok((Forcing::new(days, &domain.places, files, cluster), domain, facts))
}

fn fill_of(field: &Field, settings: &config::Forcing) -> Fill {
    field.quantity.mapping(&settings.variables).fill.unwrap_or(settings.fill)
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
            let fill = fill_of(&field, settings);
            if fill == Fill::Zero && field.quantity != Quantity::Precipitation {
                return Err(Error::at_key(
                    &format!("{}.fill", field.quantity.key()),
                    "\"zero\" suits precipitation alone",
                ));
            }
            let checked = cluster
                .agree(Survey::take(&field, fill, record, domain, &stored, cluster))
                .and_then(|survey| {
                    let mut largest = [survey.largest];
                    cluster.max(&mut largest);
                    gaps::check_largest(&field, largest[0], record, lowest_latitude).map(|()| survey)
                });
            let survey = match checked {
                Err(error) if field.is_tentative && error.exit_code() == 2 => {
                    tracing::warn!("{} is not used: {error}", field.name);
                    continue;
                }
                other => other?,
            };
            let mut sums = [survey.missing() as f64, survey.sum_of_means()];
            cluster.sum(&mut sums);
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
        let fault = |problem: &str| Err(surveyed[tmin].0.variable.error(record.start - 1, problem));
        if means[tmin] > means[tmax] {
            return fault("tmin is above tmax on average; are the two swapped?");
        }
        let warmth = (means[tmin] + means[tmax]) / 2.0 / domain.len() as f64;
        if warmth > if record.end - record.start >= 365 { HOTTEST_YEAR_C } else { HOTTEST_MONTH_C } {
            tracing::warn!(
                "no climate has a mean temperature of {warmth:.0} degC; if it is degF, set the units of tmin and tmax"
            );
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

    /// Collective. Snow is the precipitation of the calendar months whose mean temperature is below freezing.
    fn warn_of_snow(&self, cluster: &Cluster) {
        let mut sums = [0.0; 2];
        for cell in 0..self.stored.len() {
            let [rain, tmin, tmax] = [0, 1, 2].map(|field| self.fields[field].1.monthly_means(cell));
            for month in (0..12).filter(|&month| !rain[month].is_nan()) {
                sums[usize::from(tmin[month] + tmax[month] < 0.0)] += rain[month];
            }
        }
        cluster.sum(&mut sums);
        let share = sums[1] / (sums[0] + sums[1]);
        if share > SNOWY_SHARE {
            tracing::warn!(
                "{:.0} % of the precipitation falls as snow, in months below freezing, but the parameters \"v05\" are \
                 Australian; fit them with [calibration], or set model.parameters = \"global\"",
                100.0 * share
            );
        }
    }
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

/// The days that may be fitted, and the `held` weather that they need. Unless the settings have dates, they are
/// those of the run.
fn calibration_days(config: &Config, run: &Days, held: &Days) -> Result<Option<(Days, Days)>> {
    let Some(settings) = &config.calibration else { return Ok(None) };
    let [start, end] = [settings.start, settings.end].map(|date| date.map(|date| date.days() as i64));
    let start = start.unwrap_or(if end.is_some_and(|end| end <= run.start) { held.start } else { run.start });
    let end = end.unwrap_or(if start >= run.end { held.end } else { run.end });
    let (period, given) = (start.max(held.start)..end.min(held.end), schedule::span(held));
    if period.is_empty() {
        let key = if start >= held.end { "calibration.start" } else { "calibration.end" };
        return Err(Error::at_key(key, format!("leaves the calibration no day of the forcing, {given}")));
    }
    if period != (start..end) {
        tracing::warn!("the forcing is of {given}, so the calibration has only {}", schedule::span(&period));
    }
    let first = years_on(period.start, -(config.model.spinup_years as i32)).max(held.start);
    // The spin-up repeats a whole year, even if that reaches past a short period.
    let last = period.end.max(years_on(period.start, 1).min(held.end));
    Ok(Some((period, first..last)))
}

/// The domain, and its cells on the files' grid.
fn find_cells(
    fields: &[Field],
    facts: SiteFacts,
    settings: &config::Forcing,
    outlines: Option<&Outlines>,
    run: &Days,
) -> Result<(Domain, Vec<usize>)> {
    let Some(first) = fields[0].variable.grid() else {
        if settings.bounds.is_some() {
            return Err(Error::at_key("forcing.bounds", "applies to grids, but the forcing is of a site"));
        }
        let (latitude, longitude) = site::position(facts, settings, fields[0].variable.path())?;
        let catchments = Vec::from_iter(outlines.map(Outlines::of_site).transpose()?);
        return Ok((Domain { catchments, ..Domain::site(latitude, longitude) }, vec![0]));
    };
    if settings.station.is_some() {
        return Err(Error::at_key(
            "forcing.station",
            "applies to stations, but the forcing is a grid; forcing.bounds picks cells",
        ));
    }
    let axes = &first.axes;
    if let Some(other) =
        fields.iter().filter_map(|field| field.variable.grid()).find(|other| !other.axes.matches(axes))
    {
        let message =
            format!("{} is on another grid ({}) than {} ({axes})", other.name, other.axes, first.name);
        return Err(Error::in_file(other.path(0), message));
    }
    let (mut cells, coverage) =
        (chosen_cells(axes, settings)?, outlines.map(|outlines| outlines.on_grid(axes)));
    if let Some(coverage) = &coverage {
        cells = coverage.select(cells)?;
    }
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
            return Err(field.variable.error(
                run.start,
                format!("{} has no values from {span} in the cells to be run", field.name),
            ));
        }
    }
    if cells.len() < chosen {
        tracing::info!("{} of {chosen} cells have weather; the rest are left out", cells.len());
    }
    Ok((coverage.map_or_else(|| Domain::grid(axes, &cells), |coverage| coverage.domain(&cells)), cells))
}

fn chosen_cells(axes: &GridAxes, settings: &config::Forcing) -> Result<Vec<usize>> {
    if settings.latitude.is_some() || settings.longitude.is_some() {
        let key = if settings.latitude.is_some() { "forcing.latitude" } else { "forcing.longitude" };
        tracing::warn!("{key} is for a site and is not used with grids; forcing.bounds picks cells");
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
