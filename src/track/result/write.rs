//! `track.nc`: the residuals, the weight and the fate of every day. Rank 0 gathers it from the days' files.

use tracing::warn;

use crate::earth::harmonics::CosSin::{Cos, Sin};
use crate::earth::time::Span;
use crate::error::Result;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::linalg::dense::dot;
use crate::linalg::statistics::median;
use crate::run::{Outcome, ResultTarget};
use crate::track::day::method::{Observable, Residuals, Statistic};
use crate::track::day::spectrum::{BANDS, frequencies_hz, power_density};
use crate::track::problem::{DaySummary, Problem};
use crate::track::solution::Solution;

/// A day whose noise is this many times the median, or as many times less, gets a warning.
const ODD_NOISE: f64 = 5.0;

/// Collective.
pub fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
    let mut file = target.create("Residuals and weights of daily normal equations")?;
    target.cluster.on_root(|| fill(&mut file, problem, solution))?;
    file.finish(Outcome::Done)
}

fn fill(file: &mut NetcdfWriter, problem: &Problem, solution: &Solution) -> Result<()> {
    let summary = |place: usize| {
        (!solution.failures.contains_key(&place))
            .then(|| problem.store.summary(problem.days[place].date))
            .transpose()
    };
    let summaries = (0..problem.days.len()).map(summary).collect::<Result<Vec<_>>>()?;
    let (observable, units) = match problem.method.observable() {
        Observable::GravityDifference => ("line-of-sight gravity difference", "m s-2"),
        Observable::RangeRate => ("range rate", "m s-1"),
    };
    file.attribute("observable", observable)?;
    file.attribute("simulated", i32::from(problem.is_simulated))?;
    file.attribute("max_degree", problem.reference.degrees.max as i32)?;
    file.time_axis(&Vec::from_iter(
        problem.days.iter().map(|day| Span::from_dates(day.date, day.date.plus_days(1))),
    ))?;
    write_fates(file, problem, solution, &summaries)?;
    write_weights(file, problem, &summaries, units)?;
    write_residuals(file, problem, &summaries, units)?;
    write_statistics(file, &summaries)?;
    write_truth(file, problem)
}

fn by_day(name: &str, units: &str, long_name: &str) -> Variable {
    Variable::new(name, &["time"], units, long_name)
}

/// NaN for the days that were left out.
fn each(summaries: &[Option<DaySummary>], value: impl Fn(&DaySummary) -> f64) -> Vec<f64> {
    summaries.iter().map(|summary| summary.as_ref().map_or(f64::NAN, &value)).collect()
}

fn write_fates(
    file: &mut NetcdfWriter,
    problem: &Problem,
    solution: &Solution,
    summaries: &[Option<DaySummary>],
) -> Result<()> {
    let used = by_day("used", "", "whether the day has normal equations").integer();
    let used = used.attribute("flag_values", vec![0, 1]).attribute("flag_meanings", "left_out used");
    file.put(used, &Vec::from_iter(summaries.iter().map(|summary| i32::from(summary.is_some()))))?;
    let mut notes = Vec::new();
    for (place, summary) in summaries.iter().enumerate() {
        let warnings = summary.iter().flat_map(|summary| &summary.warnings);
        warnings.clone().for_each(|warning| warn!("{}: {warning}", problem.days[place].date));
        notes.push(
            Vec::from_iter(warnings.chain(solution.failures.get(&place)).map(String::as_str)).join("; "),
        );
    }
    file.labels("note", "time", "why the day was left out, or its warnings", &notes)?;
    let counts =
        summaries.iter().map(|summary| summary.as_ref().map_or(0, |summary| summary.observations as i32));
    file.put(by_day("observations", "1", "observations that were used").integer(), &Vec::from_iter(counts))
}

fn write_weights(
    file: &mut NetcdfWriter,
    problem: &Problem,
    summaries: &[Option<DaySummary>],
    units: &str,
) -> Result<()> {
    let usual = median(summaries.iter().flatten().map(|summary| summary.sigma)).unwrap_or(f64::NAN);
    let sigmas = each(summaries, |summary| summary.sigma);
    for (day, ratio) in problem.days.iter().zip(sigmas.iter().map(|sigma| sigma / usual)) {
        if ratio.max(ratio.recip()) > ODD_NOISE {
            warn!(
                "{}: its noise is {ratio:.2} times the median day's, and it is weighted accordingly",
                day.date
            );
        }
    }
    file.put(
        by_day("sigma", units, "noise of one observation, by which the day is weighted").with_missing(),
        &sigmas,
    )?;
    let weights = sigmas.iter().map(|sigma| if sigma.is_nan() { 0.0 } else { (usual / sigma).powi(2) });
    file.put(
        by_day("weight", "1", "weight of an observation, relative to the median day's"),
        &Vec::from_iter(weights),
    )
}

/// Holds one day's at a time.
fn write_residuals(
    file: &mut NetcdfWriter,
    problem: &Problem,
    summaries: &[Option<DaySummary>],
    units: &str,
) -> Result<()> {
    file.dimension(
        "sample",
        summaries.iter().flatten().map(|summary| summary.observations).max().unwrap_or(1),
    )?;
    let columns = [
        ("residual_seconds", "s", "GPS time since the start of the day"),
        ("residual_lat", "degrees_north", "geocentric latitude of the point between the satellites"),
        ("residual_lon", "degrees_east", "longitude of the point between the satellites"),
        ("residual", units, "observed, less the a-priori field"),
    ];
    for (name, units, long_name) in columns {
        file.define(
            Variable::new(name, &["time", "sample"], units, long_name).single().with_missing().compressed(),
        )?;
    }
    file.dimension("frequency", BANDS)?;
    file.put(Variable::new("frequency", &["frequency"], "Hz", "centre of the band"), &frequencies_hz())?;
    let power = format!("({units})2 Hz-1");
    file.define(
        Variable::new("spectrum", &["time", "frequency"], &power, "power spectral density of the residuals")
            .with_missing(),
    )?;
    let mut rms = vec![f64::NAN; summaries.len()];
    for place in (0..summaries.len()).filter(|&place| summaries[place].is_some()) {
        let residuals = problem.store.residuals(problem.days[place].date)?;
        let Residuals { seconds, latitudes_deg, longitudes_deg, values, .. } = &residuals;
        for ((name, ..), values) in columns.into_iter().zip([seconds, latitudes_deg, longitudes_deg, values])
        {
            file.write_slab(name, &[place, 0], &[1, values.len()], values)?;
        }
        file.write_rows("spectrum", place, &power_density(&residuals))?;
        rms[place] = (dot(values, values) / values.len() as f64).sqrt();
    }
    file.put(by_day("residual_rms", units, "rms of the residuals").with_missing(), &rms)
}

fn write_statistics(file: &mut NetcdfWriter, summaries: &[Option<DaySummary>]) -> Result<()> {
    let mut names: Vec<&str> = Vec::new();
    for Statistic { name, long_name, units, .. } in
        summaries.iter().flatten().flat_map(|summary| &summary.statistics)
    {
        if names.contains(&name.as_str()) {
            continue;
        }
        names.push(name);
        let value = |summary: &DaySummary| {
            let found = summary.statistics.iter().find(|statistic| statistic.name == *name);
            found.and_then(|statistic| statistic.value).unwrap_or(f64::NAN)
        };
        file.put(by_day(name, units, long_name).with_missing(), &each(summaries, value))?;
    }
    file.attribute("statistics", names.join(" "))
}

fn write_truth(file: &mut NetcdfWriter, problem: &Problem) -> Result<()> {
    let (degrees, size) = (problem.reference.degrees, problem.reference.degrees.max + 1);
    let parts = [("truth_clm", Cos, "cosine"), ("truth_slm", Sin, "sine")];
    for (place, day) in problem.days.iter().enumerate() {
        let Some(truth) = problem.method.truth(day.date) else { break };
        if place == 0 {
            file.index_axis("degree", "degree", size)?;
            file.index_axis("order", "order", size)?;
        }
        for (name, cos_sin, kind) in parts {
            if place == 0 {
                let long_name = format!("{kind} coefficients of the simulated field less the static one");
                file.define(
                    Variable::new(name, &["time", "degree", "order"], "1", &long_name).with_missing(),
                )?;
            }
            let mut table = vec![0.0; size * size];
            for (index, harmonic) in (0..truth.len()).map(|index| (index, degrees.harmonic(index))) {
                if harmonic.cos_sin == cos_sin {
                    table[harmonic.degree * size + harmonic.order] = truth[index];
                }
            }
            file.write_rows(name, place, &table)?;
        }
    }
    Ok(())
}
