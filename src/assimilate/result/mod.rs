//! The result file and the summary.

mod parameters;
mod skill;

use serde_json::{Map, Value, json};

use super::config::{ObservationKind, Precision};
use super::cycle::water_budget::WaterBudget;
use super::domain::{Catchment, Domain, Shape};
use super::ensemble::cell::extra;
use super::ensemble::schedule;
use super::observations::skill::{CATCHMENT_MEANS, DOMAIN_MEANS};
use super::problem::Problem;
use super::solution::{Innovations, Solution};
use super::w3::{ADJUSTABLE, OUTPUTS, Output, Store};
use crate::earth::constants::SECONDS_PER_DAY;
use crate::error::Result;
use crate::formats::cf_grid::GridAxes;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::run::{Monitor, Outcome, ResultTarget};

const INNOVATION_UNITS: [&str; 2] = ["1", "mm"];
const M3_PER_MM_KM2: f64 = 1e3;
const PERIODS_PER_WRITE: usize = 31;

/// Collective.
pub fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
    let title = if problem.truth.is_some() { "Water balance of a simulated truth" } else { "Water balance" };
    let mut result = target.create(title)?;
    target.cluster.on_root(|| {
        let mut writer = Writer { file: &mut result, problem, solution, monitor: target.monitor };
        writer.axes()?;
        let precipitation = writer.rows()?;
        writer.updates()?;
        writer.unmodelled_storage()?;
        writer.updated_parameters()?;
        writer.truth_errors()?;
        writer.domain_means()?;
        writer.catchments(&precipitation)?;
        writer.lasting_error()?;
        if let Some(calibrated) = &problem.calibration {
            parameters::write(calibrated, &mut result)?;
            target.monitor.record("calibration", parameters::summary(calibrated));
        }
        skill::write(problem, &solution.scored, &mut result, target.monitor)
    })?;
    result.finish(Outcome::Done)
}

/// Mostly empty grids are compressed.
fn is_sparse(axes: &GridAxes, domain: &Domain) -> bool {
    axes.cells() > 2 * domain.len()
}

/// The numbers that writing holds: a month of maps, and netCDF's 16 MiB for each compressed variable.
pub fn buffer_length(domain: &Domain) -> usize {
    let Shape::Grid { axes, .. } = &domain.shape else { return 0 };
    let caches = if is_sparse(axes, domain) { (2 * OUTPUTS + extra::COUNT) * (2 << 20) } else { 0 };
    PERIODS_PER_WRITE * axes.cells() + caches
}

/// The name, the units and the description.
fn texts_of_extra(extra: usize) -> (String, &'static str, String) {
    let plain = |name: &str, description: &str| (name.into(), "mm d-1", description.into());
    match extra {
        extra::PRECIPITATION => plain("precipitation", "precipitation, as a mean over the members"),
        extra::WATER_ADDED => plain("water_added", "water that updates add to the six stores"),
        extra::WATER_CLIPPED => {
            plain("water_clipped", "the part of water_added that keeps members within bounds")
        }
        extra::UNMODELLED => {
            ("unmodelled_storage".into(), "mm", "the part of tws that the model has no store for".into())
        }
        extra::ANOMALY_SIGMA => (
            "tws_anomaly_sigma".into(),
            "mm",
            "daily ensemble standard deviation of tws about each member's own mean".into(),
        ),
        _ if extra > extra::UNMODELLED => (
            "unmodelled_storage_sigma".into(),
            "mm",
            "daily ensemble standard deviation of unmodelled_storage".into(),
        ),
        extra::TRUTHS.. => {
            let [name, units, description] = Output::SIMULATED[extra - extra::TRUTHS].texts();
            (format!("truth_{name}"), units, format!("simulated true {description}"))
        }
        _ => {
            let kind = extra - extra::INNOVATIONS;
            let name = format!("{}_innovation", ObservationKind::ALL[kind].name());
            (name, INNOVATION_UNITS[kind], "observation less forecast, on the observation's last day".into())
        }
    }
}

/// Rank 0's writer.
struct Writer<'a> {
    file: &'a mut NetcdfWriter,
    problem: &'a Problem,
    solution: &'a Solution,
    monitor: &'a Monitor<'a>,
}

impl Writer<'_> {
    fn axes(&mut self) -> Result<()> {
        let spans = Vec::from_iter(self.solution.rows.periods.iter().map(schedule::span));
        self.file.attribute("members", self.problem.ensemble.members as i32)?;
        match &self.problem.domain.shape {
            Shape::Grid { axes, .. } => {
                self.file.time_axis(&spans)?;
                self.file.latitude_axis(&axes.lat.centres, &axes.lat.edges)?;
                self.file.longitude_axis(&axes.lon.centres, &axes.lon.edges)
            }
            Shape::Site { has_longitude } => {
                let (lat, lon) = self.problem.domain.places[0];
                self.file.record_time_axis(&spans)?;
                self.file.index_axis("site", "site", 1)?;
                self.file.put(
                    Variable::new("site_lat", &["site"], "degrees_north", "latitude")
                        .standard_name("latitude"),
                    &[lat],
                )?;
                let longitude = Variable::new("site_lon", &["site"], "degrees_east", "longitude")
                    .standard_name("longitude");
                self.file.put(longitude.with_missing(), &[if *has_longitude { lon } else { f64::NAN }])
            }
        }
    }

    /// A variable over `leading` dimensions and the cells.
    fn over_cells(&self, name: &str, leading: &[&str], units: &str, description: &str) -> Variable {
        let over = |cells: &[&str]| {
            Variable::new(name, &[leading, cells].concat(), units, description).with_missing()
        };
        let variable = match &self.problem.domain.shape {
            // Along a record dimension each day would otherwise be a chunk of its own.
            Shape::Site { .. } => over(&["site"]).attribute("coordinates", "site_lat site_lon").compressed(),
            Shape::Grid { axes, .. } if is_sparse(axes, &self.problem.domain) => {
                over(&["lat", "lon"]).compressed()
            }
            Shape::Grid { .. } => over(&["lat", "lon"]),
        };
        if self.problem.output.precision == Precision::Single { variable.single() } else { variable }
    }

    /// `count` maps, from the value of each map in each cell.
    fn maps(&self, count: usize, value: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let (size, positions) = match &self.problem.domain.shape {
            Shape::Grid { axes, positions } => (axes.cells(), &positions[..]),
            Shape::Site { .. } => (1, &[0][..]),
        };
        let mut maps = vec![f64::NAN; count * size];
        for (map, values) in maps.chunks_mut(size).enumerate() {
            positions.iter().enumerate().for_each(|(cell, &position)| values[position] = value(map, cell));
        }
        maps
    }

    /// The variables over time and cells. Returns the precipitation by period and catchment.
    fn rows(&mut self) -> Result<Vec<f64>> {
        let rows = &self.solution.rows;
        let mut texts = Vec::new();
        for [name, units, description] in Output::ALL.map(Output::texts) {
            texts.push((name.to_string(), units, description.to_string()));
            texts.push((
                format!("{name}_sigma"),
                units,
                format!("ensemble standard deviation of {description}"),
            ));
        }
        texts.extend(rows.extras.iter().copied().map(texts_of_extra));
        for (column, (name, units, description)) in texts.iter().enumerate() {
            let variable = self.over_cells(name, &["time"], units, description);
            let has_sigma = column < 2 * OUTPUTS && column % 2 == 0;
            self.file.define(if has_sigma {
                variable.attribute("ancillary_variables", format!("{name}_sigma"))
            } else {
                variable
            })?;
        }
        let (mut values, mut precipitation, width) = (Vec::new(), Vec::new(), texts.len());
        let (mut budget, areas, days) =
            (WaterBudget::default(), &self.problem.domain.areas, self.problem.run().clone().count());
        let whole = days as f64 * areas.iter().sum::<f64>();
        for first in (0..rows.periods.len()).step_by(PERIODS_PER_WRITE) {
            let count = PERIODS_PER_WRITE.min(rows.periods.len() - first);
            values.clear();
            values.reserve_exact(count * width * rows.cells);
            for period in first..first + count {
                rows.store.read(period, |record| values.extend_from_slice(record))?;
            }
            for (column, (name, ..)) in texts.iter().enumerate() {
                let maps =
                    self.maps(count, |period, cell| values[(period * width + column) * rows.cells + cell]);
                self.file.write_rows(name, first, &maps)?;
                for period in (0..count).filter(|_| name == "precipitation") {
                    let map = &values[(period * width + column) * rows.cells..];
                    precipitation
                        .extend(self.problem.domain.catchments.iter().map(|catchment| catchment.mean(map)));
                }
                let of_period = |period: usize| {
                    let cells = values[(period * width + column) * rows.cells..].iter().zip(areas);
                    cells.map(|(value, area)| value * area).sum::<f64>()
                        * rows.periods[first + period].clone().count() as f64
                };
                budget.add(name, || (0..count).map(of_period).sum::<f64>() / whole);
            }
        }
        budget.log(days);
        self.monitor.record("yearly_mm", budget);
        Ok(precipitation)
    }

    /// The innovations and the water added, cell by cell and over the domain.
    fn updates(&mut self) -> Result<()> {
        let (solution, mut innovations) = (self.solution, Map::new());
        if solution.innovations.is_empty() {
            return Ok(());
        }
        for Innovations { kind, by_cell, overall } in &solution.innovations {
            let (units, mut summary) = (INNOVATION_UNITS[*kind as usize], Map::new());
            for (part, (name, units, description)) in [
                ("count", "1", "number of observations"),
                ("mean", units, "mean of the innovations"),
                ("rms", units, "root mean square of the innovations"),
                (
                    "ratio",
                    "1",
                    "rms of the innovations over their expected size; near 1 if the errors are right",
                ),
            ]
            .into_iter()
            .enumerate()
            {
                let full_name = format!("{}_innovation_{name}", kind.name());
                let map = self.maps(1, |_, cell| by_cell[cell][part]);
                self.file.put(self.over_cells(&full_name, &[], units, description), &map)?;
                self.file.attribute(&full_name, overall[part])?;
                summary.insert(name.into(), overall[part].into());
            }
            tracing::info!(
                "{}: {} observations, innovations {:.2} times their expected size",
                kind.name(),
                overall[0],
                overall[3]
            );
            innovations.insert(kind.name().into(), summary.into());
        }
        self.monitor.record("innovations", innovations);

        let names = Store::ALL.map(Store::name);
        self.file.dimension("store", names.len())?;
        self.file.labels("store_name", "store", "store", &names)?;
        let added = self.over_cells(
            "water_added_to_store",
            &["store"],
            "mm",
            "water that updates added over the whole run",
        );
        self.file.put(added, &self.maps(names.len(), |store, cell| solution.water_added[cell][store]))?;
        let means =
            names.into_iter().zip(solution.mean_water_added).map(|(name, mean)| (name.into(), mean.into()));
        self.monitor.record("water_added_mm", Map::from_iter(means));
        Ok(())
    }

    /// The process that the open loop's misfit gave to each cell.
    fn unmodelled_storage(&mut self) -> Result<()> {
        let (learnt, areas) = (&self.solution.learnt, &self.problem.domain.areas);
        if !self.problem.fits_unmodelled_storage() {
            return Ok(());
        }
        let texts = [("size", "mm", "standard deviation"), ("days", "d", "correlation time")];
        for (part, (name, units, description)) in texts.into_iter().enumerate() {
            let description =
                format!("{description} of the storage that the model lacks, from the open loop's misfit");
            let variable = self.over_cells(&format!("unmodelled_storage_{name}"), &[], units, &description);
            self.file.put(variable, &self.maps(1, |_, cell| learnt[cell].unmodelled[part]))?;
        }
        let found = || learnt.iter().zip(areas).filter(|(learnt, _)| learnt.unmodelled[0] > 0.0);
        let area: f64 = found().map(|(_, area)| area).sum();
        let [size, days] =
            [0, 1].map(|part| found().map(|(learnt, own)| learnt.unmodelled[part] * own).sum::<f64>() / area);
        let cells = found().count();
        if cells > 0 {
            tracing::info!(
                "in {cells} of {} cells the observed storage varies by {size:.0} mm over {days:.0} days in ways that \
                 the model cannot; tws holds that as unmodelled_storage",
                learnt.len()
            );
        }
        self.monitor.record("unmodelled_storage", json!({"cells": cells, "size_mm": size, "days": days}));
        Ok(())
    }

    fn updated_parameters(&mut self) -> Result<()> {
        if !self.problem.updates_parameters() {
            return Ok(());
        }
        let names = Vec::from_iter(
            ADJUSTABLE.iter().map(|adjustable| adjustable.name).chain(["precipitation_factor"]),
        );
        self.file.dimension("updated", names.len())?;
        self.file.labels("updated_name", "updated", "parameter", &names)?;
        for (part, (name, moment)) in [("", "mean"), ("_sigma", "standard deviation")].into_iter().enumerate()
        {
            let description = format!("ensemble {moment} of each parameter at the end of the run");
            let maps = self.maps(names.len(), |row, cell| self.solution.learnt[cell].parameters[row][part]);
            self.file.put(
                self.over_cells(&format!("updated_parameter{name}"), &["updated"], "", &description),
                &maps,
            )?;
        }
        Ok(())
    }

    fn truth_errors(&mut self) -> Result<()> {
        let Some(errors) = &self.solution.truth_errors else { return Ok(()) };
        let mut summary = Map::new();
        for (output, errors) in self.problem.simulated().iter().zip(errors) {
            let by_pass = self
                .problem
                .passes()
                .iter()
                .zip(errors)
                .map(|(pass, errors)| (pass.name().into(), json!(errors)));
            summary.insert(output.name().into(), Map::from_iter(by_pass).into());
        }
        self.monitor.record("truth_errors", &summary);
        self.file.attribute("truth_errors", Value::from(summary).to_string())
    }

    fn domain_means(&mut self) -> Result<()> {
        let passes = self.problem.passes();
        self.file.dimension("run", passes.len())?;
        self.file.labels("run_name", "run", "run", &Vec::from_iter(passes.iter().map(|pass| pass.name())))?;
        for ([name, units, description], means) in
            DOMAIN_MEANS.map(Output::texts).into_iter().zip(&self.solution.domain_means)
        {
            let description = format!("mean {description} over all cells");
            self.file
                .put(Variable::new(&format!("mean_{name}"), &["run", "time"], units, &description), means)?;
        }
        Ok(())
    }

    /// The means over each catchment, its flow as a volume, and the weights of its cells.
    fn catchments(&mut self, precipitation: &[f64]) -> Result<()> {
        let all = &self.problem.domain.catchments;
        if all.is_empty() {
            return Ok(());
        }
        let (names, areas): (Vec<_>, Vec<_>) =
            all.iter().map(|catchment| (&catchment.name, catchment.area_km2)).unzip();
        self.file.dimension("catchment", all.len())?;
        self.file.labels("catchment_name", "catchment", "catchment", &names)?;
        self.file
            .put(Variable::new("catchment_area", &["catchment"], "km2", "area of the outline"), &areas)?;
        let weights = "weight of the cell in the catchment's means";
        self.file.define(self.over_cells("catchment_weight", &["catchment"], "1", weights))?;
        for (index, Catchment { cells, .. }) in all.iter().enumerate() {
            let weight =
                |_, cell| cells.binary_search_by_key(&cell, |own| own.0).map_or(0.0, |place| cells[place].1);
            self.file.write_rows("catchment_weight", index, &self.maps(1, weight))?;
        }

        let over_time = |name: &str, units: &str, description: &str| {
            Variable::new(name, &["time", "catchment"], units, description).with_missing().compressed()
        };
        self.file.put(
            over_time("catchment_precipitation", "mm d-1", "the catchment's precipitation"),
            precipitation,
        )?;
        let means = &self.solution.catchment_means;
        let to_volume = |(flow, area): (&f64, &f64)| flow * area * M3_PER_MM_KM2 / SECONDS_PER_DAY;
        let discharge =
            means[0].each_ref().map(|flows| flows.iter().zip(areas.iter().cycle()).map(to_volume).collect());
        let texts =
            CATCHMENT_MEANS.map(Output::texts).into_iter().chain([["discharge", "m3 s-1", "streamflow"]]);
        for ([name, units, description], [values, sigmas]) in texts.zip(means.iter().chain([&discharge])) {
            let variable = |name: &str, description: String| over_time(name, units, &description);
            let (name, sigma) = (format!("catchment_{name}"), format!("catchment_{name}_sigma"));
            let mean = variable(&name, format!("the catchment's {description}"));
            self.file.put(mean.attribute("ancillary_variables", sigma.clone()), values)?;
            self.file.put(
                variable(&sigma, format!("ensemble standard deviation of the catchment's {description}")),
                sigmas,
            )?;
        }
        let summary = |catchment: &Catchment| json!({"name": catchment.name, "area_km2": catchment.area_km2, "cells": catchment.cells.len()});
        self.monitor.record("catchments", Vec::from_iter(all.iter().map(summary)));
        Ok(())
    }

    /// The size of storage's lasting error, as an rms over its footprints.
    fn lasting_error(&mut self) -> Result<()> {
        let Some(storage) = self.problem.storage.as_ref().filter(|storage| storage.has_lasting_errors())
        else {
            return Ok(());
        };
        let squares: f64 = storage.footprints.iter().map(|footprint| footprint.lasting_sigma.powi(2)).sum();
        let sigma = (squares / storage.footprints.len() as f64).sqrt();
        tracing::info!(
            "storage has an error of {sigma:.0} mm that lasts for {} days",
            storage.persistence_days
        );
        self.monitor.record("storage_lasting_error_mm", sigma);
        self.file.attribute("storage_lasting_error_mm", sigma)
    }
}
