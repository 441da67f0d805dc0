//! The result file.

mod chains;
mod scores;

use serde_json::{Map, Value};

use super::config::Config;
use super::diagnostics::mean;
use super::posterior::{Moments, Posterior};
use super::problem::of_cell;
use crate::error::Result;
use crate::formats::netcdf_writer::Variable;
use crate::run::{Outcome, ResultFile, Run};

const MAP: &[&str] = &["lat", "lon"];
const SERIES: &[&str] = &["time", "lat", "lon"];
const RATE: &str = "mm yr-1";

/// Whether a store of this name would collide with a variable of the result.
pub fn is_reserved(name: &str) -> bool {
    let whole = [
        "time",
        "lat",
        "lon",
        "bounds",
        "tws",
        "rebound",
        "grace",
        "site",
        "well",
        "posterior",
        "sample_stats",
    ];
    let starts = ["time_", "prior_", "truth_", "gnss_", "site_", "well_", "rebound_", "q_", "factor"];
    let ends = ["_sigma", "_rate", "_bounds", "_anomaly", "_propagated", "r_hat", "_ess", "ess_tail"];
    name == "ess"
        || whole.contains(&name)
        || starts.iter().any(|start| name.starts_with(start))
        || ends.iter().any(|end| name.ends_with(end))
}

struct Output<'a> {
    posterior: &'a Posterior<'a>,
    file: ResultFile<'a>,
    /// For the summary, the log and the report.
    figures: Map<String, Value>,
}

fn variable(name: &str, dimensions: &[&str], units: &str, long_name: &str) -> Variable {
    Variable::new(name, dimensions, units, long_name).with_missing()
}

/// Collective.
pub fn write(posterior: &Posterior, config: &Config, run: &Run, outcome: Outcome) -> Result<Outcome> {
    let (problem, axes) = (posterior.problem, &posterior.problem.domain.axes);
    let mut file = run.create_result("Water stores separated from glacial rebound")?;
    file.time_axis(&problem.spans)?;
    file.latitude_axis(&axes.lat.centres, &axes.lat.edges)?;
    file.longitude_axis(&axes.lon.centres, &axes.lon.edges)?;
    file.attribute("factors", problem.factor_names().collect::<Vec<_>>().join(" "))?;
    file.attribute("storage_sigma_source", problem.storage_sigma_source)?;
    let mut output = Output { posterior, file, figures: Map::new() };
    let groundwater = output.write_signals()?;
    output.write_inputs()?;
    let uplift = output.write_chains(&config.sampler)?;
    if posterior.cluster.is_root() {
        output.score_sites(&uplift)?;
        output.score_wells(&groundwater, config.wells.storage_coefficient)?;
    }
    let Output { mut file, figures, .. } = output;
    figures.iter().for_each(|(key, value)| run.record(key, value));
    file.attribute("figures", Value::Object(figures).to_string())?;
    file.finish(outcome)
}

impl Output<'_> {
    /// Collective: writes `length` maps from the values of each own cell, and returns them on rank 0.
    fn put<I: IntoIterator<Item = f64>>(
        &mut self,
        variable: Variable,
        length: usize,
        own: impl IntoIterator<Item = I>,
    ) -> Result<Vec<f64>> {
        let (cluster, domain) = (self.posterior.cluster, &self.posterior.problem.domain);
        let (own, size): (Vec<f64>, _) = (own.into_iter().flatten().collect(), domain.axes.cells());
        let mut maps = vec![f64::NAN; if cluster.is_root() { length * size } else { 0 }];
        cluster.stream_to_root(&own, length, |first, rows| {
            // A few cells at a time, so that the writes to each map share a cache line.
            for (rows, cells) in rows.chunks(16 * length).zip(domain.cells[first..].chunks(16)) {
                for (index, map) in maps.chunks_exact_mut(size).enumerate() {
                    rows.chunks(length).zip(cells).for_each(|(row, &cell)| map[cell] = row[index]);
                }
            }
            Ok(())
        })?;
        self.file.put(variable, &maps)?;
        Ok(maps)
    }

    /// Collective.
    fn put_map(
        &mut self,
        name: &str,
        units: &str,
        long_name: &str,
        own: impl IntoIterator<Item = f64>,
    ) -> Result<Vec<f64>> {
        self.put(variable(name, MAP, units, long_name), 1, [own])
    }

    /// Collective.
    fn put_series<I: IntoIterator<Item = f64>>(
        &mut self,
        name: &str,
        long_name: &str,
        own: impl IntoIterator<Item = I>,
    ) -> Result<Vec<f64>> {
        self.put(variable(name, SERIES, "mm", long_name).single(), self.posterior.problem.spans.len(), own)
    }

    /// Returns the maps of groundwater on rank 0.
    fn write_signals(&mut self) -> Result<Vec<f64>> {
        type Kind = (&'static str, &'static str, fn(&Moments) -> f64);
        const KINDS: [Kind; 4] = [
            ("", "posterior mean", |moments| moments.mean),
            ("_sigma", "posterior standard deviation", |moments| moments.sigma),
            (
                "_anomaly_sigma",
                "posterior standard deviation of the departure from the mean over time",
                |moments| moments.anomaly_sigma,
            ),
            ("_propagated_sigma", "error propagated from the factor and the prior", |moments| {
                moments.propagated_sigma
            }),
        ];
        let posterior = self.posterior;
        let (model, averages, cells) =
            (&posterior.problem.sampler.model, posterior.averages(), posterior.own_cells());
        let mut groundwater = Vec::new();
        for (factor, name) in posterior.problem.factor_names().enumerate() {
            let signals: Vec<Vec<Moments>> =
                cells.clone().map(|cell| averages.signal(cell, factor)).collect();
            for (suffix, meaning, pick) in KINDS {
                let long_name = format!("{} as water height: {meaning}", name.replace('_', " "));
                let maps = self.put_series(
                    &format!("{name}{suffix}"),
                    &long_name,
                    signals.iter().map(|cell| cell.iter().map(pick)),
                )?;
                if suffix.is_empty() && model.groundwater == Some(factor) {
                    groundwater = maps;
                }
            }
            if factor == model.rebound() {
                let bend = |signal: &Vec<Moments>| {
                    let rate = model.trend(|t| signal[t].mean);
                    let left: Vec<f64> =
                        signal.iter().zip(&model.years).map(|(at, year)| at.mean - rate * year).collect();
                    let level = mean(&left);
                    mean(&left.iter().map(|left| (left - level).powi(2)).collect::<Vec<_>>()).sqrt()
                };
                self.put_map(
                    "rebound_nonlinear_rms",
                    "mm",
                    "what its trend leaves of the rebound",
                    signals.iter().map(bend),
                )?;
            }
        }
        let water: Vec<Vec<(f64, f64)>> = cells.map(|cell| averages.water(cell)).collect();
        self.put_series("tws", "sum of the stores", water.iter().map(|cell| cell.iter().map(|at| at.0)))?;
        let long_name = "posterior standard deviation of the departure of tws from its mean over time";
        self.put_series("tws_sigma", long_name, water.iter().map(|cell| cell.iter().map(|at| at.1)))?;
        Ok(groundwater)
    }

    /// What the result is to be compared with.
    fn write_inputs(&mut self) -> Result<()> {
        let (problem, own) = (self.posterior.problem, self.posterior.own_cells());
        let (cells, epochs) = (problem.cells(), problem.spans.len());
        let mut series = vec![
            ("grace", "observed storage, rebound included", &problem.storage),
            ("grace_sigma", "error of the observed storage", &problem.storage_sigmas),
        ];
        let groundwater = problem.sampler.model.groundwater;
        series
            .extend(groundwater.map(|store| {
                ("prior_groundwater", "the model's groundwater", &problem.stores[store].values)
            }));
        series.extend(
            problem
                .truth
                .as_ref()
                .map(|truth| ("truth_groundwater", "simulated groundwater", &truth.groundwater)),
        );
        for (name, long_name, values) in series {
            self.put_series(name, long_name, own.clone().map(|cell| of_cell(values, cell, cells)))?;
        }
        let modelled = own.clone().map(|cell| (0..epochs).map(move |t| problem.prior_water(cell, t)));
        self.put_series("prior_tws", "sum of the model's stores", modelled)?;

        let mut rates = |name: &str, long_name: &str, of: &dyn Fn(usize) -> f64| {
            self.put_map(name, RATE, long_name, own.clone().map(of))
        };
        rates("prior_uplift_rate", "uplift of the rebound model", &|cell| problem.prior[cell].uplift)?;
        rates("prior_uplift_rate_sigma", "error given to the rebound model", &|cell| {
            problem.prior[cell].sigma
        })?;
        rates("prior_rebound_rate", "the rebound model as water height", &|cell| problem.prior[cell].water)?;
        if let Some(survey) = &problem.survey {
            rates("gnss_uplift_rate", "uplift from GNSS alone", &|cell| {
                problem.prior[cell].uplift + survey.gridded[cell].uplift
            })?;
            rates("gnss_uplift_rate_sigma", "error of the uplift from GNSS alone", &|cell| {
                survey.gridded[cell].uplift_sigma
            })?;
        }
        if let Some(truth) = &problem.truth {
            rates("truth_uplift_rate", "simulated uplift", &|cell| truth.uplift[cell])?;
            rates("truth_rebound_rate", "simulated rebound as water height", &|cell| truth.water[cell])?;
        }
        Ok(())
    }
}
