//! The result: coefficients, sigmas, water-height grids and ICGEM files, a batch of days at a time.

use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;

use super::problem::Problem;
use super::process::prior_mean::is_static;
use super::smoother::estimates::Estimate;
use super::smoother::schedule::Method;
use super::solution::{DailyField, FieldSeries, SeriesKind, Solution, batches};
use crate::cluster::Cluster;
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::earth::grid::Grid;
use crate::earth::harmonics::Harmonic;
use crate::earth::love;
use crate::earth::time::{Date, Span};
use crate::earth::transform::CellTransform;
use crate::error::Result;
use crate::formats::atomic;
use crate::formats::daily_result::ERROR_DRAWS;
use crate::formats::field_file::icgem_text;
use crate::formats::netcdf_writer::Variable;
use crate::gravity::corrections::Baseline;
use crate::gravity::field::Field;
use crate::gravity::normals::Degrees;
use crate::gravity::processing::Processing;
use crate::linalg::dense::{add_scaled, dot};
use crate::run::{Outcome, ResultFile, ResultTarget, RowWriter};

const DAILY: [&str; 3] = ["time", "degree", "order"];

struct Writer<'a> {
    problem: &'a Problem,
    solution: &'a Solution,
    file: ResultFile<'a>,
}

/// Collective. A signal does not stop it, since finishing takes about as long as a checkpoint would.
pub fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
    target.monitor.record("process_model", problem.model.process.model().name());
    target.monitor.record("shrinkage", problem.model.shrinkage);
    target.monitor.record("innovations", solution.innovations);
    let daily = if problem.truth.is_some() { "Simulated daily" } else { "Daily" };
    let file = target.create(&format!("{daily} gravity fields by Kalman filter and smoother"))?;
    let mut writer = Writer { problem, solution, file };
    writer.describe()?;
    solution.series.iter().try_for_each(|series| writer.write_series(series))?;
    writer.file.finish(Outcome::Done)
}

impl Writer<'_> {
    fn describe(&mut self) -> Result<()> {
        let (file, Problem { days, model, .. }) = (&mut self.file, self.problem);
        let baseline = match self.problem.baseline {
            Baseline::None => None,
            baseline => Some(baseline.span().unwrap_or(days.period).to_string()),
        };
        let is_filter = self.problem.solver.method == Method::Filter;
        file.attribute("estimate", if is_filter { "filter" } else { "smoother" })?;
        file.attribute("process_model", model.process.model().name())?;
        model.shrinkage.map_or(Ok(()), |weight| file.attribute("shrinkage", weight))?;
        if let Some(innovations) = self.solution.innovations {
            file.attribute("innovation_data_ratio", innovations.data_ratio)?;
            file.attribute("innovation_process_ratio", innovations.process_ratio)?;
        }
        for (name, text) in (Processing { baseline, ..processing(self.problem) }).attributes() {
            file.attribute(name, text)?;
        }
        file.attribute("earth_gravity_constant", REFERENCE_GM)?;
        file.attribute("radius", REFERENCE_RADIUS_M)?;
        file.attribute("tide_system", "zero_tide")?;
        file.record_time_axis(&days.spans())?;
        for name in ["degree", "order"] {
            file.index_axis(name, &format!("spherical harmonic {name}"), days.degrees.max + 1)?;
        }
        let love_k = Variable::new("love_k", &["degree"], "1", "load Love number of the potential");
        file.put(love_k, &Vec::from_iter((0..=days.degrees.max).map(love::k)))?;
        let has_data = Variable::new("has_data", &["time"], "", "whether the day has normal equations")
            .attribute("flag_values", vec![0, 1])
            .attribute("flag_meanings", "gap observed");
        file.put(has_data.integer(), &Vec::from_iter(days.has_data.iter().map(|&has| i32::from(has))))
    }

    /// Collective. Only the main series has a reference field, draws, a grid and ICGEM files.
    fn write_series(&mut self, series: &FieldSeries) -> Result<()> {
        let Self { problem, solution, .. } = *self;
        let (days, degrees) = (&problem.days, problem.days.degrees);
        let is_main = series.kind == solution.series[0].kind;
        let (prefix, what) = match series.kind {
            SeriesKind::Estimated(Estimate::Smoothed) => ("", "smoothed"),
            SeriesKind::Estimated(Estimate::Filtered) => (if is_main { "" } else { "filtered_" }, "filtered"),
            SeriesKind::Truth => ("truth_", "simulated true"),
        };
        self.define_daily(prefix, "", &format!("{what} Stokes coefficient"))?;
        let has_sigmas = problem.solver.sigmas && series.kind != SeriesKind::Truth;
        let trace = format!("{prefix}covariance_trace");
        if has_sigmas {
            self.define_daily(prefix, "_sigma", &format!("formal error of the {what} Stokes coefficient"))?;
            let meaning = format!("trace of the {what} covariance");
            self.file.define_split(Variable::new(&trace, &["time"], "1", &meaning))?;
        }
        let mut reference = problem.origin.clone();
        add_scaled(&mut reference, 1.0, &series.baseline_mean);
        let mut transform = None;
        if is_main {
            let variables = pair("reference_", "", &DAILY[1..], "Stokes coefficient of the reference field");
            for (variable, square) in variables.into_iter().zip(squares(&[whole(&reference, degrees)])) {
                self.file.put(variable, &square)?;
            }
            transform = self.define_grid()?;
        }
        let has_draws = is_main && self.define_draws()?;
        let keeps_static = problem.baseline == Baseline::None;
        // ICGEM files get the static field back, as ITSG's have it.
        let adds_reference = keeps_static || whole(&reference, degrees).is_whole();
        let write_batch = |rows: &mut RowWriter, batch: Range<usize>| {
            let first = batch.start;
            let (mut anomalies, mut wholes, mut errors, mut traces) = (vec![], vec![], vec![], vec![]);
            let mut all_draws = Vec::new();
            for DailyField { day, mut values, sigmas, draws } in
                solution.fields(problem, series.kind, batch, &Cluster::solo())?
            {
                add_scaled(&mut values, -1.0, &series.baseline_mean);
                anomalies.push(field(&values, degrees));
                add_scaled(&mut values, f64::from(adds_reference), &reference);
                traces.push(dot(&sigmas, &sigmas));
                let error = field(&sigmas, degrees);
                let (sigmas, span) = (error.coefficients.clone(), Some(days.span(day)));
                wholes.push(Field {
                    sigmas,
                    span,
                    processing: processing(problem).into(),
                    ..whole(&values, degrees)
                });
                errors.push(error);
                all_draws.extend(draws);
            }
            if let Some(folder) = problem.output.icgem.as_ref().filter(|_| is_main) {
                let data = if problem.truth.is_some() { "simulated data" } else { "normal equations" };
                let description =
                    format!("Kalman-{what} daily gravity field, computed by geomass from {data}");
                wholes.par_iter().try_for_each(|field| write_icgem(folder, field, &description))?;
            }
            write_pair(rows, prefix, "", first, if keeps_static { &wholes } else { &anomalies });
            if has_sigmas {
                write_pair(rows, prefix, "_sigma", first, &errors);
                rows.write(&trace, first, &traces);
            }
            if has_draws {
                rows.write(ERROR_DRAWS, first, &all_draws);
            }
            if let Some(transform) = &transform {
                let water_cm: Vec<f64> = anomalies.iter().flat_map(Field::water_cm).collect();
                rows.write("lwe_thickness", first, &transform.cell_means(&water_cm));
            }
            Ok(())
        };
        // Each rank writes the days that it has estimated, so it gathers from no other.
        let own = solution.estimates.own_days();
        let mut own = batches(own.end.min(days.count()).saturating_sub(own.start))
            .map(|batch| own.start + batch.start..own.start + batch.end);
        self.file.write_own_rows(|rows| own.try_for_each(|batch| write_batch(rows, batch)))
    }

    /// Says whether there are any.
    fn define_draws(&mut self) -> Result<bool> {
        let task = self.problem.solver.task(&self.problem.days);
        if task.draws > 0 {
            self.file.index_axis("draw", "draw of the error", task.draws)?;
            self.file.index_axis("coefficient", "place in the order C20, C21, S21, C22, ...", task.size)?;
            let meaning = "draws of each day's error of the Stokes coefficients, independent from day to day";
            self.file.define_split(
                Variable::new(ERROR_DRAWS, &["time", "draw", "coefficient"], "1", meaning).single(),
            )?;
        }
        Ok(task.draws > 0)
    }

    fn define_grid(&mut self) -> Result<Option<CellTransform>> {
        if !self.problem.output.grid {
            return Ok(None);
        }
        let grid = Grid::global(self.problem.output.resolution_deg);
        self.file.global_axes(&grid)?;
        let water = Variable::new(
            "lwe_thickness",
            &["time", "lat", "lon"],
            "cm",
            "liquid water equivalent thickness",
        );
        self.file.define_split(water.attribute("cell_methods", "time: mean area: mean").single())?;
        Ok(Some(CellTransform::new(&grid, self.problem.days.degrees.max)))
    }

    fn define_daily(&mut self, prefix: &str, suffix: &str, what: &str) -> Result<()> {
        pair(prefix, suffix, &DAILY, what)
            .into_iter()
            .try_for_each(|variable| self.file.define_split(variable))
    }
}

/// The variables of the cosine and of the sine coefficients.
fn pair(prefix: &str, suffix: &str, dimensions: &[&str], what: &str) -> [Variable; 2] {
    [("clm", "cosine"), ("slm", "sine")].map(|(name, wave)| {
        Variable::new(&format!("{prefix}{name}{suffix}"), dimensions, "1", &format!("{what} ({wave})"))
    })
}

fn write_pair(rows: &mut RowWriter, prefix: &str, suffix: &str, first: usize, fields: &[Field]) {
    for (name, values) in ["clm", "slm"].into_iter().zip(squares(fields)) {
        rows.write(&format!("{prefix}{name}{suffix}"), first, &values);
    }
}

/// The cosine and the sine coefficients of each field by degree and order, with zeros where there is no coefficient.
fn squares(fields: &[Field]) -> [Vec<f64>; 2] {
    let side = fields[0].max_degree + 1;
    let mut squares = [(); 2].map(|()| vec![0.0; fields.len() * side * side]);
    for (day, field) in fields.iter().enumerate() {
        for (index, &value) in field.coefficients.iter().enumerate() {
            let Harmonic { degree, order, cos_sin } = Harmonic::at(index);
            squares[cos_sin as usize][(day * side + degree) * side + order] = value;
        }
    }
    squares
}

/// The record of the estimates, which the process model has smoothed.
fn processing(problem: &Problem) -> Processing {
    let mut record = problem.processing.clone();
    record.add_filter(if problem.solver.method == Method::Filter {
        "Kalman filter"
    } else {
        "Kalman smoother"
    });
    record
}

/// The field with these coefficients, or with zeros if `values` is empty.
fn field(values: &[f64], degrees: Degrees) -> Field {
    let mut field = Field::zeros(degrees.min, degrees.max, None);
    field.coefficients[degrees.offset()..][..values.len()].copy_from_slice(values);
    field
}

/// As [`field`], with C00 = 1 if it holds the static field.
fn whole(values: &[f64], degrees: Degrees) -> Field {
    let mut field = field(values, degrees);
    field.coefficients[0] = f64::from(is_static(values) && field.is_whole());
    field
}

fn write_icgem(folder: &Path, field: &Field, description: &str) -> Result<()> {
    let date = Date::from_days(field.span.map_or(0.0, Span::mid));
    let name = format!("geomass_Kalman_n{}_{date}", field.max_degree);
    atomic::write(&folder.join(format!("{name}.gfc")), icgem_text(field, &name, description))
}
