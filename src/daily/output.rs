//! The result: coefficients, sigmas, water-height grids and ICGEM files, a batch of days at a time.

use std::ops::Range;
use std::path::Path;

use rayon::prelude::*;

use super::config::Config;
use super::equations::{Days, Equations, Source};
use super::prior_mean::is_static;
use super::process::{Dynamics, Model};
use super::smoother::schedule::Method;
use super::smoother::{Estimate, Smoother};
use crate::earth::constants::{REFERENCE_GM, REFERENCE_RADIUS_M};
use crate::earth::grid::Grid;
use crate::earth::harmonics::Harmonic;
use crate::earth::love;
use crate::earth::time::{Date, Span};
use crate::earth::transform::CellTransform;
use crate::error::Result;
use crate::formats::atomic;
use crate::formats::field_file::icgem_text;
use crate::formats::netcdf_writer::Variable;
use crate::gravity::corrections::Baseline;
use crate::gravity::field::Field;
use crate::gravity::normals::Degrees;
use crate::linalg::dense::{add_scaled, dot};
use crate::run::{Outcome, ResultFile, Run};

const BATCH_DAYS: usize = 8;
const DAILY: [&str; 3] = ["time", "degree", "order"];
/// Fields whose rms is this many of the process model's own sigmas contradict it.
const IMPLAUSIBLE_SIGMAS: f64 = 10.0;

/// All that the estimates need to become fields.
pub struct Solution<'a> {
    pub days: &'a Days,
    pub in_baseline: &'a [bool],
    pub equations: &'a Equations<'a>,
    pub dynamics: &'a Dynamics,
    pub shrinkage: Option<f64>,
}

/// One series of fields in the result.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    /// The main one has no prefix.
    Estimated {
        estimate: Estimate,
        prefix: &'static str,
    },
    Truth,
}

/// A day's field relative to the origin, and its sigmas or nothing.
type Day = (Vec<f64>, Vec<f64>);

struct Writer<'a, 's> {
    run: &'a Run<'a>,
    solution: &'a Solution<'a>,
    smoother: &'a mut Smoother<'s>,
    file: ResultFile<'a>,
    config: &'a Config,
}

/// Collective. A signal does not stop it, since finishing takes about as long as a checkpoint would.
pub fn write_result<'a>(
    run: &'a Run<'a>,
    config: &'a Config,
    solution: &'a Solution<'a>,
    smoother: &'a mut Smoother,
    icgem: Option<&Path>,
) -> Result<Outcome> {
    let simulated = if config.simulate.is_some() { "Simulated daily" } else { "Daily" };
    let file = run.create_result(&format!("{simulated} gravity fields by Kalman filter and smoother"))?;
    let mut writer = Writer { run, solution, smoother, file, config };
    writer.describe()?;
    let estimate =
        if config.solver.method == Method::Filter { Estimate::Filtered } else { Estimate::Smoothed };
    writer.write_series(Kind::Estimated { estimate, prefix: "" }, icgem)?;
    if config.solver.method == Method::Both {
        writer.write_series(Kind::Estimated { estimate: Estimate::Filtered, prefix: "filtered_" }, None)?;
    }
    if config.simulate.is_some() {
        writer.write_series(Kind::Truth, None)?;
    }
    writer.file.finish(Outcome::Done)
}

impl Writer<'_, '_> {
    fn describe(&mut self) -> Result<()> {
        let (file, Solution { days, dynamics, shrinkage, .. }) = (&mut self.file, self.solution);
        let baseline = match self.config.input.baseline {
            Baseline::None => "none".into(),
            baseline => baseline.span().unwrap_or(days.period).to_string(),
        };
        let is_filter = self.config.solver.method == Method::Filter;
        file.attribute("estimate", if is_filter { "filter" } else { "smoother" })?;
        file.attribute("process_model", dynamics.model.name())?;
        shrinkage.map_or(Ok(()), |weight| file.attribute("shrinkage", weight))?;
        file.attribute("baseline", baseline)?;
        file.attribute("rebound_removed", "no")?;
        file.attribute("earth_gravity_constant", REFERENCE_GM)?;
        file.attribute("radius", REFERENCE_RADIUS_M)?;
        file.attribute("tide_system", "zero_tide")?;
        file.record_time_axis(&Vec::from_iter((0..days.count()).map(|day| days.span(day))))?;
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

    /// Collective.
    fn write_series(&mut self, kind: Kind, icgem: Option<&Path>) -> Result<()> {
        let (cluster, days) = (self.run.cluster(), self.solution.days);
        let (prefix, what) = match kind {
            Kind::Estimated { estimate: Estimate::Smoothed, prefix } => (prefix, "smoothed"),
            Kind::Estimated { estimate: Estimate::Filtered, prefix } => (prefix, "filtered"),
            Kind::Truth => ("truth_", "simulated true"),
        };
        let has_sigmas = self.config.solver.sigmas && kind != Kind::Truth;
        self.define_pair(prefix, "", &DAILY, &format!("{what} Stokes coefficient"))?;
        let trace = format!("{prefix}covariance_trace");
        if has_sigmas {
            self.define_pair(
                prefix,
                "_sigma",
                &DAILY,
                &format!("formal error of the {what} Stokes coefficient"),
            )?;
            self.file.define(Variable::new(
                &trace,
                &["time"],
                "1",
                &format!("trace of the {what} covariance"),
            ))?;
        }
        let mean = self.baseline_mean(kind)?;
        let mut reference = days.origin();
        add_scaled(&mut reference, 1.0, &mean);
        let mut transform = None;
        if prefix.is_empty() {
            self.define_pair("reference_", "", &DAILY[1..], "Stokes coefficient of the reference field")?;
            self.write_pair("reference_", "", 0, &[whole(&reference, days.degrees)])?;
            transform = self.define_grid()?;
        }
        let keeps_static = self.config.input.baseline == Baseline::None;
        // ICGEM files get the static field back, as ITSG's have it.
        let adds_reference = keeps_static || whole(&reference, days.degrees).is_whole();
        let mut misfit = 0.0;
        for batch in batches(days.count()) {
            let (first, mut fields) = (batch.start, self.read(kind, batch.clone())?);
            let (mut anomalies, mut wholes) = (Vec::new(), Vec::new());
            for (day, (values, sigmas)) in batch.zip(&mut fields) {
                misfit += self.squared_departure(day, values) / days.count() as f64;
                add_scaled(values, -1.0, &mean);
                anomalies.push(field(values, days.degrees));
                add_scaled(values, f64::from(adds_reference), &reference);
                let sigmas = field(sigmas, days.degrees).coefficients;
                wholes.push(Field { sigmas, span: Some(days.span(day)), ..whole(values, days.degrees) });
            }
            if let Some(folder) = icgem {
                let (own, config) = (&wholes[cluster.share(wholes.len())], self.config);
                cluster
                    .agree(own.par_iter().try_for_each(|field| write_icgem(folder, field, what, config)))?;
            }
            if !cluster.is_root() {
                continue;
            }
            self.write_pair(prefix, "", first, if keeps_static { &wholes } else { &anomalies })?;
            if has_sigmas {
                let sigmas: Vec<Field> =
                    fields.iter().map(|(_, sigmas)| field(sigmas, days.degrees)).collect();
                self.write_pair(prefix, "_sigma", first, &sigmas)?;
                self.file.write_rows(
                    &trace,
                    first,
                    &Vec::from_iter(fields.iter().map(|(_, sigmas)| dot(sigmas, sigmas))),
                )?;
            }
            if let Some(transform) = &transform {
                let water_cm: Vec<f64> = anomalies.iter().flat_map(Field::water_cm).collect();
                self.file.write_rows("lwe_thickness", first, &transform.cell_means(&water_cm))?;
            }
        }
        if prefix.is_empty() && misfit.sqrt() > IMPLAUSIBLE_SIGMAS {
            tracing::warn!(
                "the fields depart from the process model's mean by {:.0} of its sigmas, so it is pulling them off; \
                 give a closer field as input.apriori, set input.baseline, or use a process model with more signal",
                misfit.sqrt()
            );
        }
        Ok(())
    }

    /// Collective.
    fn read(&mut self, kind: Kind, batch: Range<usize>) -> Result<Vec<Day>> {
        let Solution { days, equations, .. } = self.solution;
        let Kind::Estimated { estimate, .. } = kind else {
            let Source::Simulated { truth, .. } = &days.source else {
                unreachable!("only a simulation has a truth")
            };
            return Ok(batch.map(|day| (truth.col_as_slice(day).to_vec(), Vec::new())).collect());
        };
        let records = self.smoother.estimates(estimate, batch.clone())?;
        let restored = records.chunks(records.len() / batch.len()).zip(batch).map(|(record, day)| {
            let (values, sigmas) = record.split_at(days.degrees.count());
            let mut values = values.to_vec();
            equations.restore(day, &mut values);
            (values, sigmas.to_vec())
        });
        Ok(restored.collect())
    }

    /// Collective: zero without a baseline.
    fn baseline_mean(&mut self, kind: Kind) -> Result<Vec<f64>> {
        let Solution { days, in_baseline, .. } = self.solution;
        let weight = (in_baseline.iter().filter(|&&inside| inside).count() as f64).recip();
        let mut mean = vec![0.0; days.degrees.count()];
        for batch in batches(days.count()).filter(|batch| in_baseline[batch.clone()].contains(&true)) {
            for ((values, _), day) in self.read(kind, batch.clone())?.into_iter().zip(batch) {
                add_scaled(&mut mean, if in_baseline[day] { weight } else { 0.0 }, &values);
            }
        }
        Ok(mean)
    }

    /// The mean square of a field's departure from the prior mean, in the process model's sigmas.
    fn squared_departure(&self, day: usize, values: &[f64]) -> f64 {
        let Solution { days, equations, dynamics, .. } = self.solution;
        let steps = if dynamics.model == Model::RandomWalk { day as f64 } else { 1.0 };
        let variance =
            |index| dynamics.process.initial[(index, index)] + steps * dynamics.process.noise[(index, index)];
        let prior = equations.prior_mean.at(days.span(day).mid());
        let squares = (0..values.len()).map(|index| (values[index] - prior[index]).powi(2) / variance(index));
        squares.sum::<f64>() / values.len() as f64
    }

    fn define_grid(&mut self) -> Result<Option<CellTransform>> {
        if !self.config.output.grid || !self.run.cluster().is_root() {
            return Ok(None);
        }
        let grid = Grid::global(self.config.output.resolution_deg);
        self.file.global_axes(&grid)?;
        let water = Variable::new(
            "lwe_thickness",
            &["time", "lat", "lon"],
            "cm",
            "liquid water equivalent thickness",
        );
        self.file.define(water.attribute("cell_methods", "time: mean area: mean").single())?;
        Ok(Some(CellTransform::new(&grid, self.solution.days.degrees.max)))
    }

    fn define_pair(&mut self, prefix: &str, suffix: &str, dimensions: &[&str], what: &str) -> Result<()> {
        [("clm", "cosine"), ("slm", "sine")].into_iter().try_for_each(|(name, wave)| {
            let name = format!("{prefix}{name}{suffix}");
            self.file.define(Variable::new(&name, dimensions, "1", &format!("{what} ({wave})")))
        })
    }

    /// Writes the fields as squares by degree and order, with zeros where there is no coefficient.
    fn write_pair(&mut self, prefix: &str, suffix: &str, first: usize, fields: &[Field]) -> Result<()> {
        let side = self.solution.days.degrees.max + 1;
        let mut squares = [(); 2].map(|()| vec![0.0; fields.len() * side * side]);
        for (day, field) in fields.iter().enumerate() {
            for (index, &value) in field.coefficients.iter().enumerate() {
                let Harmonic { degree, order, sine } = Harmonic::at(index);
                squares[usize::from(sine)][(day * side + degree) * side + order] = value;
            }
        }
        let mut named = ["clm", "slm"].into_iter().zip(squares);
        named.try_for_each(|(name, values)| {
            self.file.write_rows(&format!("{prefix}{name}{suffix}"), first, &values)
        })
    }
}

fn batches(days: usize) -> impl Iterator<Item = Range<usize>> {
    (0..days).step_by(BATCH_DAYS).map(move |first| first..days.min(first + BATCH_DAYS))
}

/// No values give a field of zeros.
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

fn write_icgem(folder: &Path, field: &Field, what: &str, config: &Config) -> Result<()> {
    let date = Date::from_days(field.span.map_or(0.0, Span::mid));
    let name = format!("geomass_Kalman_n{}_{date}", field.max_degree);
    let data = if config.simulate.is_some() { "simulated data" } else { "normal equations" };
    let description = format!("Kalman-{what} daily gravity field, computed by geomass from {data}");
    atomic::write(&folder.join(format!("{name}.gfc")), icgem_text(field, &name, &description))
}
