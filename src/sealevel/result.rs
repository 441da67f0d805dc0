//! Writes the result of `geomass sealevel`.

use faer::Mat;

use super::calibration::Calibration;
use super::config::Config;
use super::fingerprint::result::{AT_GAUGES, write_maps, write_sites};
use super::network::Gauge;
use super::noise::Term;
use super::problem::Problem;
use super::runs::{Summary, Variant};
use super::smoother::Uncertain;
use super::solution::Solution;
use crate::earth::time::{Span, TIME_UNITS, days_from_decimal_year};
use crate::error::Result;
use crate::formats::gauge_sites::Site;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};

const RATE: &str = "mm yr-1";

pub struct Contents<'a> {
    pub config: &'a Config,
    pub problem: &'a Problem,
    pub calibration: &'a Calibration,
    /// The levels that maximum likelihood chose.
    pub estimated: &'a [Term],
    pub solution: &'a Solution,
    pub runs: Vec<(&'a Variant, &'a Summary)>,
}

fn row_major(matrix: &Mat<f64>) -> Vec<f64> {
    matrix.row_iter().flat_map(|row| row.iter().copied()).collect()
}

/// A variable's name, dimensions, units and description.
type Description<'a> = (&'a str, &'a [&'a str], &'a str, &'a str);

fn variable((name, dimensions, units, long_name): Description) -> Variable {
    let variable = Variable::new(name, dimensions, units, long_name);
    if dimensions.contains(&"gauge") { variable.attribute("coordinates", AT_GAUGES) } else { variable }
}

fn put(file: &mut NetcdfWriter, description: Description, values: &[f64]) -> Result<()> {
    file.put(variable(description), values)
}

fn put_integers(
    file: &mut NetcdfWriter,
    name: &str,
    dimension: &str,
    about: &str,
    values: Vec<i32>,
) -> Result<()> {
    file.put(variable((name, &[dimension], "1", about)).integer(), &values)
}

/// Writes the variable and its `_sigma`.
fn put_uncertain(file: &mut NetcdfWriter, description: Description, values: &Uncertain) -> Result<()> {
    let (name, dimensions, units, long_name) = description;
    let sigma = format!("{name}_sigma");
    file.put(variable(description).attribute("ancillary_variables", sigma.as_str()), &values.mean)?;
    put(file, (&sigma, dimensions, units, &format!("standard error of {long_name}")), &values.sigma)
}

impl Contents<'_> {
    pub fn write(&self, file: &mut NetcdfWriter) -> Result<()> {
        write_maps(file, &self.problem.fingerprints)?;
        self.write_years(file)?;
        self.write_global_mean(file)?;
        self.write_models(file)?;
        self.write_gauges(file)?;
        self.write_noise(file)?;
        self.write_screening(file)?;
        self.write_dropped(file)?;
        self.write_runs(file)?;
        self.write_truth(file)
    }

    fn write_years(&self, file: &mut NetcdfWriter) -> Result<()> {
        let years = self.problem.network.years();
        let start = |year: i32| days_from_decimal_year(year.into());
        let spans: Vec<Span> = years.iter().map(|&year| Span::new(start(year), start(year + 1))).collect();
        for axis in ["year", "other_year"] {
            file.dimension(axis, years.len())?;
            put_integers(file, axis, axis, "calendar year", years.clone())?;
        }
        file.bounds_dimension()?;
        let time = Variable::new("time", &["year"], TIME_UNITS, "middle of the year").standard_name("time");
        let time = time.attribute("calendar", "standard").attribute("bounds", "time_bounds");
        file.put(time, &spans.iter().map(|span| span.mid()).collect::<Vec<_>>())?;
        let bounds: Vec<f64> = spans.iter().flat_map(|span| [span.start, span.end]).collect();
        file.put(Variable::new("time_bounds", &["year", "bounds"], "", ""), &bounds)
    }

    fn write_global_mean(&self, file: &mut NetcdfWriter) -> Result<()> {
        let estimate = &self.solution.estimate;
        let (summary, global_mean) = (&estimate.summary, &estimate.global_mean);
        let about = format!("global mean sea level above its mean of {}", self.config.baseline());
        put_uncertain(file, ("gmsl", &["year"], "mm", &about), &summary.gmsl)?;
        let about = "covariance of global mean sea level between years";
        put(
            file,
            ("gmsl_covariance", &["year", "other_year"], "mm2", about),
            &row_major(&global_mean.covariance()),
        )?;
        let about = "standard deviation of global mean sea level over the pairs of models, weighted equally";
        put(file, ("gmsl_model_spread", &["year"], "mm", about), &global_mean.model_spread())?;
        let about = "the source's rise of global mean sea level from this year to the next";
        put_uncertain(file, ("rate", &["year", "source"], RATE, about), &summary.rates)?;
        file.dimension("other_source", self.problem.network.source_count)?;
        let about = "correlation between the errors of the last year's rates, given the pair of models";
        let correlation = row_major(&estimate.smoothed.source_correlation);
        put(file, ("rate_correlation", &["source", "other_source"], "1", about), &correlation)?;

        let spans = self.config.spans();
        file.dimension("span", spans.len())?;
        put_integers(
            file,
            "span_first_year",
            "span",
            "first year",
            spans.iter().map(|span| span.first).collect(),
        )?;
        put_integers(
            file,
            "span_last_year",
            "span",
            "last year",
            spans.iter().map(|span| span.last).collect(),
        )?;
        put_uncertain(file, ("trend", &["span"], RATE, "trend of global mean sea level"), &summary.trends)?;
        let about = "acceleration of global mean sea level";
        put_uncertain(file, ("acceleration", &["span"], "mm yr-2", about), &summary.accelerations)
    }

    fn write_models(&self, file: &mut NetcdfWriter) -> Result<()> {
        let (problem, smoothed) = (self.problem, &self.solution.estimate.smoothed);
        file.dimension("gia", problem.gia_names.len())?;
        file.labels("gia_name", "gia", "rebound model", &problem.gia_names)?;
        file.dimension("ocean", problem.ocean_names.len())?;
        file.labels("ocean_name", "ocean", "ocean model", &problem.ocean_names)?;
        let about = "probability of the pair of models given all the data";
        put(file, ("model_probability", &["gia", "ocean"], "1", about), smoothed.weights())?;
        let about = "probability of the pair of models given the data up to the year";
        let by_year = smoothed.probabilities.concat();
        put(file, ("model_probability_by_year", &["year", "gia", "ocean"], "1", about), &by_year)?;
        let about = "natural logarithm of the likelihood of the data in mm, with datums left free";
        put(file, ("model_log_likelihood", &["gia", "ocean"], "1", about), &smoothed.log_likelihoods)?;
        let about = "trend of global mean sea level given the pair of models";
        put(
            file,
            ("model_trend", &["gia", "ocean", "span"], RATE, about),
            &row_major(&self.solution.model_trends),
        )?;
        file.attribute("log_likelihood", smoothed.log_likelihood)
    }

    fn write_gauges(&self, file: &mut NetcdfWriter) -> Result<()> {
        let (steps, gauges) = (self.problem.network.steps, &self.problem.network.gauges);
        let site =
            |gauge: &Gauge| Site { id: gauge.id, name: gauge.name.clone(), lat: gauge.lat, lon: gauge.lon };
        let values: Vec<Vec<f64>> = gauges.iter().map(|gauge| gauge.fingerprints.clone()).collect();
        write_sites(file, &gauges.iter().map(site).collect::<Vec<_>>(), &values)?;
        let regions = gauges.iter().map(|gauge| gauge.region() as i32).collect();
        put_integers(file, "gauge_region", "gauge", "latitude region, from 1 in the north", regions)?;

        let heights: Vec<f64> =
            (0..steps).flat_map(|step| gauges.iter().map(move |g| g.heights[step])).collect();
        for (name, about, values) in [
            ("height", "annual mean sea level as read, on the gauge's datum", &heights),
            (
                "height_smoothed",
                "the same without its autoregressive and white noise",
                &self.solution.slow_heights,
            ),
        ] {
            file.put(variable((name, &["year", "gauge"], "mm", about)).with_missing().compressed(), values)?;
        }
        let about =
            "rise of relative sea level by the gauge's own land motion, positive where the land sinks";
        put_uncertain(
            file,
            ("land_motion", &["gauge"], RATE, about),
            &self.solution.estimate.smoothed.land_motion,
        )
    }

    fn write_noise(&self, file: &mut NetcdfWriter) -> Result<()> {
        file.dimension("noise", Term::ALL.len())?;
        file.labels(
            "noise_name",
            "noise",
            "key of the level in the table [noise]",
            &Term::ALL.map(Term::key),
        )?;
        let about = "noise level, in the unit that its key names";
        put(file, ("noise_level", &["noise"], "1", about), &self.calibration.levels.0)?;
        let estimated = Term::ALL.map(|term| i32::from(self.estimated.contains(&term))).to_vec();
        put_integers(file, "noise_estimated", "noise", "1 if the level is of maximum likelihood", estimated)?;

        let records = &self.solution.records;
        let sigmas: Vec<f64> = records.iter().map(|record| record.sigma_mm).collect();
        put(file, ("gauge_sigma", &["gauge"], "mm", "standard deviation of the detrended record"), &sigmas)?;
        let lags = self.config.noise.autoregressive_order;
        if lags == 0 {
            return Ok(());
        }
        file.dimension("lag", lags)?;
        put_integers(file, "lag", "lag", "lag in years", (1..=lags as i32).collect())?;
        let coefficients: Vec<f64> =
            records.iter().flat_map(|record| record.coefficients.iter().copied()).collect();
        put(
            file,
            ("gauge_autoregression", &["gauge", "lag"], "1", "autoregressive coefficient"),
            &coefficients,
        )
    }

    fn write_screening(&self, file: &mut NetcdfWriter) -> Result<()> {
        let (network, findings) = (&self.problem.network, &self.calibration.findings);
        if findings.is_empty() {
            return Ok(());
        }
        file.dimension("fault", findings.len())?;
        let ids = findings.iter().map(|finding| network.gauges[finding.gauge].id).collect();
        put_integers(file, "fault_gauge_id", "fault", "station id", ids)?;
        let kinds: Vec<&str> = findings.iter().map(|finding| finding.fault.name()).collect();
        file.labels("fault_kind", "fault", "what screening found", &kinds)?;
        let year = |step: usize| f64::from(network.year(step));
        let years: Vec<f64> =
            findings.iter().map(|finding| finding.fault.step().map_or(f64::NAN, year)).collect();
        let about = "year of the outlier, or first year on the new datum";
        file.put(variable(("fault_year", &["fault"], "1", about)).with_missing(), &years)?;
        let sizes: Vec<f64> = findings.iter().map(|finding| finding.sigmas).collect();
        put(file, ("fault_size", &["fault"], "1", "size in standard deviations"), &sizes)
    }

    fn write_dropped(&self, file: &mut NetcdfWriter) -> Result<()> {
        let dropped = &self.problem.dropped;
        if dropped.is_empty() {
            return Ok(());
        }
        file.dimension("dropped", dropped.len())?;
        put_integers(
            file,
            "dropped_id",
            "dropped",
            "station id",
            dropped.iter().map(|station| station.id).collect(),
        )?;
        let (names, reasons): (Vec<_>, Vec<_>) =
            dropped.iter().map(|station| (&station.name, &station.reason)).unzip();
        file.labels("dropped_name", "dropped", "station name", &names)?;
        file.labels("dropped_reason", "dropped", "why the station is not used", &reasons)
    }

    fn write_runs(&self, file: &mut NetcdfWriter) -> Result<()> {
        let runs = &self.runs;
        if runs.is_empty() {
            return Ok(());
        }
        file.dimension("run", runs.len())?;
        file.labels(
            "run_name",
            "run",
            "further run",
            &runs.iter().map(|run| &run.0.name).collect::<Vec<_>>(),
        )?;
        let counts = runs.iter().map(|run| run.0.gauge_count() as i32).collect();
        put_integers(file, "run_gauges", "run", "number of gauges", counts)?;
        let stacked = |part: fn(&Summary) -> &Uncertain| Uncertain {
            mean: runs.iter().flat_map(|run| part(run.1).mean.clone()).collect(),
            sigma: runs.iter().flat_map(|run| part(run.1).sigma.clone()).collect(),
        };
        put_uncertain(
            file,
            ("run_gmsl", &["run", "year"], "mm", "the run's gmsl"),
            &stacked(|run| &run.gmsl),
        )?;
        let rates = stacked(|run| &run.rates);
        put_uncertain(file, ("run_rate", &["run", "year", "source"], RATE, "the run's rate"), &rates)?;
        put_uncertain(
            file,
            ("run_trend", &["run", "span"], RATE, "the run's trend"),
            &stacked(|run| &run.trends),
        )?;
        let description = ("run_acceleration", &["run", "span"][..], "mm yr-2", "the run's acceleration");
        put_uncertain(file, description, &stacked(|run| &run.accelerations))?;
        let weights: Vec<f64> = runs.iter().flat_map(|run| run.1.model_probabilities.clone()).collect();
        let about = "the run's probability of the pair of models";
        put(file, ("run_model_probability", &["run", "gia", "ocean"], "1", about), &weights)?;
        let likelihoods: Vec<f64> = runs.iter().map(|run| run.1.log_likelihood).collect();
        put(file, ("run_log_likelihood", &["run"], "1", "log-likelihood of the run's mixture"), &likelihoods)
    }

    fn write_truth(&self, file: &mut NetcdfWriter) -> Result<()> {
        let Some(simulate) = &self.config.simulate else { return Ok(()) };
        let (steps, total) = (self.problem.network.steps, simulate.rates.iter().sum::<f64>());
        put(
            file,
            ("truth_rate", &["year", "source"], RATE, "simulated true rate"),
            &simulate.rates.repeat(steps),
        )?;
        let baseline = self.config.baseline().steps(self.config.input.first_year);
        let middle = 0.5 * (baseline.start + baseline.end - 1) as f64;
        let curve: Vec<f64> = (0..steps).map(|step| total * (step as f64 - middle)).collect();
        put(file, ("truth_gmsl", &["year"], "mm", "simulated true global mean sea level"), &curve)
    }
}
