//! The gauged catchments of `[calibration]`: their flow, its checks, their weather and their other observations.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytemuck::cast_slice;

use super::{soil_moisture, storage, withheld};
use crate::assimilate::calibration::gauge::{Gauge, GaugedCell, Quantity, SpinUp};
use crate::assimilate::config::{Calibration, Config, Withheld};
use crate::assimilate::domain::Domain;
use crate::assimilate::ensemble::forcing::Forcing;
use crate::assimilate::ensemble::schedule::{self, Days, years_on};
use crate::assimilate::observations::skill::WithheldSeries;
use crate::assimilate::w3::{Day, Output, Parameters};
use crate::cluster::Cluster;
use crate::earth::constants::DAYS_PER_YEAR;
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::linalg::dense::add_scaled;
use crate::run::Inputs;

/// In `calibration.file`, this stands for the name of each outline.
const PLACEHOLDER: &str = "{catchment}";
/// A year of monthly values.
const FEWEST_VALUES: usize = 12;
/// Few streams carry less of the rain than this, but any flow in m/d that is taken for mm/d does.
const LEAST_RUNOFF_SHARE: f64 = 1e-3;
const UNIT_REMEDY: &str = "Flow is in mm/d, or in m3/s with area_km2; other units go in the column's header, \
                           as in \"flow (ML/d)\", or in scale";
/// All days that a file can hold.
const ANY_DAY: Days = -1_000_000..1_000_000;

/// The cells of a run, or of another catchment, as they are before any calibration.
pub struct Land<'a> {
    pub config: &'a Config,
    pub domain: &'a Domain,
    pub forcing: &'a Forcing,
    pub parameters: &'a [Parameters],
    /// Of a site, if its weather's file gives it.
    pub area_km2: Option<f64>,
}

/// The flow at one gauge, in mm/d.
struct Flow {
    name: String,
    path: PathBuf,
    cells: Vec<(usize, f64)>,
    values: Vec<(Span, f64)>,
}

/// Where the flow of each gauge is.
fn flow_sources(settings: &Calibration, domain: &Domain) -> Result<Vec<Withheld>> {
    let outlined = Vec::from_iter(domain.catchments.iter().map(|catchment| catchment.name.clone()));
    let (names, file) = (settings.catchments.as_ref().unwrap_or(&outlined), settings.file.to_string_lossy());
    if let Some(name) = names.iter().find(|name| !outlined.contains(name)) {
        let known = if outlined.is_empty() { "which is not set".into() } else { outlined.join(", ") };
        return Err(Error::at_key(
            "calibration.catchments",
            format!("{name} is not in forcing.outline: {known}"),
        ));
    }
    if names.is_empty() && !outlined.is_empty() || (1..names.len()).any(|at| names[..at].contains(&names[at]))
    {
        return Err(Error::at_key("calibration.catchments", "must name one catchment or more, each once"));
    }
    let has_own_files = file.contains(PLACEHOLDER);
    if names.len() > 1 && (settings.area_km2.is_some() || settings.column.is_some() && !has_own_files) {
        let key = if settings.area_km2.is_some() { "calibration.area_km2" } else { "calibration.column" };
        return Err(Error::at_key(
            key,
            "is of one gauge, but there are several; name it in calibration.catchments",
        ));
    }
    let source = |name: Option<&String>| Withheld {
        column: settings.column.clone().or(name.filter(|_| outlined.len() > 1 && !has_own_files).cloned()),
        catchment: name.cloned(),
        name: name.cloned(),
        scale: settings.scale,
        area_km2: settings.area_km2,
        file: name.map_or(settings.file.clone(), |name| file.replace(PLACEHOLDER, name).into()),
        variable: Output::Streamflow,
        latitude: None,
        longitude: None,
    };
    Ok(if names.is_empty() { vec![source(None)] } else { names.iter().map(Some).map(source).collect() })
}

/// Collective: the gauges, and the whole record of each one's flow. `key` is the table of the config that names the flow.
pub fn read(
    land: &Land,
    settings: &Calibration,
    key: &str,
    inputs: &mut Inputs,
    cluster: &Cluster,
) -> Result<(Vec<Gauge>, Vec<WithheldSeries>)> {
    let Land { config, domain, forcing, .. } = *land;
    let (asked, held) = forcing.days.calibration.clone().expect("a config that calibrates has its days");
    let (mut flows, mut records) = (Vec::new(), Vec::new());
    for source in flow_sources(settings, domain)? {
        let series =
            withheld::read_series(&source, key, &config.forcing, land.area_km2, domain, inputs, true)?;
        let (name, cells, values) = (series.name.clone(), series.cells.clone(), series.values.clone());
        let mut flow = Flow { name, path: inputs.resolve(&source.file), cells, values };
        records.push(series);
        flow.keep_within(schedule::span(&asked))?;
        flows.push(flow);
    }
    let spans = || flows.iter().flat_map(|flow| &flow.values).map(|(span, _)| span);
    let period = spans().fold(asked.end..asked.start, |days, span| {
        days.start.min(span.start.floor() as i64)..days.end.max(span.end.ceil() as i64)
    });
    let first = years_on(period.start, -(config.model.spinup_years as i32)).max(held.start);
    let days = first..period.end.max(years_on(first, 1).min(held.end));
    let (weather, spin_up) =
        (weather(forcing, &days, cluster)?, SpinUp::new(&days, &period, config.model.spinup_years));

    let cell = |&(cell, weight): &(usize, f64)| GaugedCell {
        weight,
        parameters: land.parameters[cell].clone(),
        weather: weather[cell].clone(),
    };
    let mut gauges = Vec::new();
    for flow in &flows {
        let gauge = Gauge {
            name: flow.name.clone(),
            cells: flow.cells.iter().map(cell).collect(),
            period: period.clone(),
            spin_up: spin_up.clone(),
            observed: [flow.values.clone(), Vec::new(), Vec::new()],
        };
        flow.compare_with_precipitation(&gauge)?;
        gauges.push(gauge);
    }
    if settings.storage_weight > 0.0 {
        let series = storage_anomalies(land, &flows, inputs)?;
        add(&mut gauges, Quantity::Storage, "calibration.storage_weight", series)?;
    }
    if settings.soil_moisture_weight > 0.0 {
        let series = wetness(land, &flows, &period, inputs)?;
        add(&mut gauges, Quantity::Wetness, "calibration.soil_moisture_weight", series)?;
    }
    Ok((gauges, records))
}

pub fn keep_within(values: &mut Vec<(Span, f64)>, period: Span) {
    values.retain(|(span, _)| span.start >= period.start && span.end <= period.end);
}

fn varies(values: &[(Span, f64)]) -> bool {
    values.iter().any(|(_, value)| (value - values[0].1).abs() > 1e-4 * value.abs())
}

impl Flow {
    fn fault(&self, problem: impl std::fmt::Display) -> Error {
        Error::in_file(&self.path, format!("{}{problem}", self.which()))
    }

    /// Tells the gauge from the others in its file.
    fn which(&self) -> String {
        let is_the_file = self.path.file_stem() == Some(Path::new(&self.name).as_os_str());
        if is_the_file { String::new() } else { format!("{}: ", self.name) }
    }

    fn warn(&self, problem: impl std::fmt::Display) {
        tracing::warn!("{}", self.fault(problem));
    }

    fn observed_days(&self) -> f64 {
        self.values.iter().map(|(span, _)| span.length()).sum()
    }

    fn keep_within(&mut self, period: Span) -> Result<()> {
        let recorded = self
            .values
            .iter()
            .map(|value| value.0)
            .reduce(|a, b| Span::new(a.start.min(b.start), a.end.max(b.end)));
        keep_within(&mut self.values, period);
        let count = self.values.len();
        if count < FEWEST_VALUES {
            let found = if count == 0 { "no flow".into() } else { format!("only {count} values of flow") };
            let recorded = recorded.map_or(String::new(), |span| format!(", and its record is {span}"));
            return Err(self.fault(format!(
                "has {found} in the period of calibration, {period}{recorded}; move calibration.start and calibration.end"
            )));
        }
        if let Some((span, flow)) = self.values.iter().find(|(_, flow)| *flow < 0.0) {
            let date = schedule::date(span.start as i64);
            return Err(
                self.fault(format!("the flow on {date} is negative, {flow:.3} mm/d; mark gaps as missing"))
            );
        }
        if !varies(&self.values) {
            let flow = self.values[0].1;
            let found =
                if flow == 0.0 { "there is no flow".into() } else { format!("the flow is {flow} mm/d") };
            return Err(self.fault(format!(
                "{found} throughout the period of calibration, {period}, which leaves nothing to fit"
            )));
        }
        let days = self.observed_days();
        if days < 0.5 * period.length() {
            self.warn(format!(
                "has flow for only {days} of the {} days of calibration, {period}",
                period.length()
            ));
        } else if days < 0.95 * DAYS_PER_YEAR {
            self.warn(format!(
                "{days} days of flow are less than a year, so the fit may fail in other seasons"
            ));
        }
        Ok(())
    }

    fn compare_with_precipitation(&self, gauge: &Gauge) -> Result<()> {
        // A short period may drain what fell before it, so the precipitation is that of a year if there is one.
        let length = gauge.period.clone().count();
        let end = gauge.spin_up.lead + length;
        let days = length.max(DAYS_PER_YEAR as usize).min(end);
        let fallen = |cell: &GaugedCell| {
            cell.weight * cell.weather[end - days..end].iter().map(|day| day.precipitation).sum::<f64>()
        };
        let (fallen, flowed): (f64, f64) = (
            gauge.cells.iter().map(fallen).sum(),
            self.values.iter().map(|(span, flow)| flow * span.length()).sum(),
        );
        let [runoff, precipitation] =
            [flowed / self.observed_days(), fallen / days as f64].map(|rate| rate * DAYS_PER_YEAR);
        let amounts =
            format!("the flow comes to {runoff:.0} mm a year and the precipitation to {precipitation:.0}");
        if flowed > fallen {
            return Err(self.fault(format!(
                "has more runoff than rain: {amounts}, so its unit or area is likely wrong. {UNIT_REMEDY}"
            )));
        }
        if runoff > precipitation {
            self.warn(format!(
                "has more runoff than rain on the days that it covers: {amounts}. {UNIT_REMEDY}"
            ));
        } else if runoff < LEAST_RUNOFF_SHARE * precipitation {
            self.warn(format!(
                "has next to no runoff, {runoff:.1e} mm a year, so its unit may be wrong. {UNIT_REMEDY}"
            ));
        }
        Ok(())
    }
}

/// Collective: the weather of every cell, on every rank.
fn weather(forcing: &Forcing, days: &Days, cluster: &Cluster) -> Result<Vec<Arc<[Day]>>> {
    let own = cluster.agree(forcing.recorded_weather(days))?.concat();
    let all = cluster.all_gather(cast_slice(&own));
    Ok(cast_slice::<_, Day>(&all).chunks(days.clone().count()).map(Arc::from).collect())
}

/// Gives each gauge the part of its series that lies in the period.
fn add(gauges: &mut [Gauge], quantity: Quantity, key: &str, series: Vec<Vec<(Span, f64)>>) -> Result<()> {
    for (gauge, mut values) in gauges.iter_mut().zip(series) {
        let (period, name) = (schedule::span(&gauge.period), &gauge.name);
        keep_within(&mut values, period);
        if values.len() < FEWEST_VALUES || !varies(&values) {
            let message = format!(
                "needs {FEWEST_VALUES} observations that vary in the period of calibration, {period}, and {name} has {}",
                values.len()
            );
            return Err(Error::at_key(key, message));
        }
        gauge.observed[quantity as usize] = values;
    }
    Ok(())
}

/// For each catchment, the epochs in which all its cells have a value.
fn storage_anomalies(land: &Land, flows: &[Flow], inputs: &mut Inputs) -> Result<Vec<Vec<(Span, f64)>>> {
    let paths = inputs.files("observations.storage.files", &land.config.observations.storage.files)?;
    let storage = storage::read(&paths, land.config, land.domain, &ANY_DAY, 0..0)?;
    let series = |flow: &Flow| {
        let mut means = vec![0.0; storage.spans.len()];
        for &(cell, weight) in &flow.cells {
            let Some(footprint) = storage.footprints.iter().find(|footprint| footprint.holds(cell)) else {
                return Vec::new();
            };
            add_scaled(&mut means, weight, &footprint.values);
        }
        storage.spans.iter().copied().zip(means).filter(|(_, mean)| mean.is_finite()).collect()
    };
    Ok(flows.iter().map(series).collect())
}

/// For each catchment, the days on which half of it or more is observed.
fn wetness(land: &Land, flows: &[Flow], period: &Days, inputs: &mut Inputs) -> Result<Vec<Vec<(Span, f64)>>> {
    let paths =
        inputs.files("observations.soil_moisture.files", &land.config.observations.soil_moisture.files)?;
    let observed = soil_moisture::read(&paths, land.config, land.domain, &ANY_DAY, &Cluster::solo())?;
    let series = |flow: &Flow| {
        let mean = |day: i64| {
            let seen = |&(cell, weight): &(usize, f64)| {
                Some((weight, observed.during(cell, &(day..day + 1)).first()?.value))
            };
            let (sum, area) = flow
                .cells
                .iter()
                .filter_map(seen)
                .fold((0.0, 0.0), |(sum, area), (weight, value)| (sum + weight * value, area + weight));
            (area >= 0.5).then(|| (schedule::span(&(day..day + 1)), sum / area))
        };
        period.clone().filter_map(mean).collect()
    };
    Ok(flows.iter().map(series).collect())
}
