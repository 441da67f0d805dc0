//! Writes the result of `geomass sealevel`.

use faer::Mat;

use super::fingerprints::{AT_GAUGES, write_maps, write_sites};
use super::known::{write_gnss, write_histories};
use crate::earth::time::{Span, TIME_UNITS, days_from_decimal_year};
use crate::error::Result;
use crate::formats::gauge_sites::Site;
use crate::formats::netcdf_writer::{NetcdfWriter, Variable};
use crate::run::{Outcome, ResultTarget};
use crate::sealevel::config::Errors;
use crate::sealevel::model::network::Gauge;
use crate::sealevel::model::noise::Term;
use crate::sealevel::problem::Problem;
use crate::sealevel::smoothing::estimate::Summary;
use crate::sealevel::smoothing::smoother::Uncertain;
use crate::sealevel::solution::{MainRun, Solution};

const RATE: &str = "mm yr-1";

/// Collective.
pub fn write(problem: &Problem, solution: &Solution, target: &ResultTarget) -> Result<Outcome> {
    let mut file = target.create("Ice melt and global mean sea level from tide gauges")?;
    let write = |main_run| Contents { problem, solution, main_run }.write(&mut file);
    target.cluster.agree(solution.main_run.as_ref().map_or(Ok(()), write))?;
    let calibration = &solution.calibration;
    file.finish(Outcome::Solved { iterations: calibration.passes, converged: calibration.converged })
}

struct Contents<'a> {
    problem: &'a Problem,
    solution: &'a Solution,
    main_run: &'a MainRun,
}

fn row_major(matrix: &Mat<f64>) -> Vec<f64> {
    matrix.row_iter().flat_map(|row| row.iter().copied()).collect()
}

fn variable(name: &str, dimensions: &[&str], units: &str, long_name: &str) -> Variable {
    let variable = Variable::new(name, dimensions, units, long_name);
    if dimensions.contains(&"gauge") { variable.attribute("coordinates", AT_GAUGES) } else { variable }
}

fn integers(name: &str, dimension: &str, long_name: &str) -> Variable {
    variable(name, &[dimension], "1", long_name).integer()
}

/// A variable and its standard error, whose name ends in `_sigma`.
struct WithSigma {
    mean: Variable,
    sigma: Variable,
}

impl WithSigma {
    fn new(name: &str, dimensions: &[&str], units: &str, long_name: &str) -> Self {
        let sigma = format!("{name}_sigma");
        Self {
            mean: variable(name, dimensions, units, long_name)
                .attribute("ancillary_variables", sigma.as_str()),
            sigma: variable(&sigma, dimensions, units, &format!("standard error of {long_name}")),
        }
    }

    fn put(self, file: &mut NetcdfWriter, values: &Uncertain) -> Result<()> {
        file.put(self.mean, &values.mean)?;
        file.put(self.sigma, &values.sigma)
    }
}

impl Contents<'_> {
    fn write(&self, file: &mut NetcdfWriter) -> Result<()> {
        write_maps(file, &self.problem.description.fingerprints)?;
        self.write_years(file)?;
        self.write_global_mean(file)?;
        self.write_sources(file)?;
        self.write_models(file)?;
        self.write_gauges(file)?;
        let (network, estimate) = (&self.problem.network, &self.main_run.estimate);
        write_histories(file, network, estimate, &self.problem.description.fingerprints.names())?;
        estimate.smoothed.gnss.iter().try_for_each(|fit| write_gnss(file, network, fit))?;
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
            file.put(integers(axis, axis, "calendar year"), &years)?;
        }
        file.bounds_dimension()?;
        let time = Variable::new("time", &["year"], TIME_UNITS, "middle of the year").standard_name("time");
        let time = time.attribute("calendar", "standard").attribute("bounds", "time_bounds");
        file.put(time, &spans.iter().map(|span| span.mid()).collect::<Vec<_>>())?;
        let bounds: Vec<f64> = spans.iter().flat_map(|span| [span.start, span.end]).collect();
        file.put(Variable::new("time_bounds", &["year", "bounds"], "", ""), &bounds)
    }

    fn write_global_mean(&self, file: &mut NetcdfWriter) -> Result<()> {
        let estimate = &self.main_run.estimate;
        let summary = &estimate.summary;
        let about = format!("global mean sea level above its mean of {}", self.problem.spans.baseline);
        WithSigma::new("gmsl", &["year"], "mm", &about).put(file, &summary.gmsl)?;
        let about = "covariance of global mean sea level between years";
        file.put(
            variable("gmsl_covariance", &["year", "other_year"], "mm2", about),
            &row_major(&self.main_run.gmsl_covariance),
        )?;
        let about = "standard deviation of global mean sea level over the pairs of models, weighted equally";
        file.put(variable("gmsl_model_spread", &["year"], "mm", about), &self.main_run.gmsl_model_spread)?;
        let about = "the source's rise of global mean sea level from this year to the next";
        WithSigma::new("rate", &["year", "source"], RATE, about).put(file, &summary.rates)?;
        file.dimension("other_source", self.problem.network.source_count)?;
        let about = "correlation between the errors of the last year's rates, given the pair of models";
        let correlation = row_major(&estimate.smoothed.source_correlation);
        file.put(variable("rate_correlation", &["source", "other_source"], "1", about), &correlation)?;

        let spans = &self.problem.spans.trends;
        file.dimension("span", spans.len())?;
        file.put(
            integers("span_first_year", "span", "first year"),
            &spans.iter().map(|span| span.first).collect::<Vec<_>>(),
        )?;
        file.put(
            integers("span_last_year", "span", "last year"),
            &spans.iter().map(|span| span.last).collect::<Vec<_>>(),
        )?;
        WithSigma::new("trend", &["span"], RATE, "trend of global mean sea level")
            .put(file, &summary.trends)?;
        let about = "acceleration of global mean sea level";
        WithSigma::new("acceleration", &["span"], "mm yr-2", about).put(file, &summary.accelerations)
    }

    fn write_sources(&self, file: &mut NetcdfWriter) -> Result<()> {
        let estimate = &self.main_run.estimate;
        let about = "trend of the source's part in global mean sea level";
        WithSigma::new("source_trend", &["span", "source"], RATE, about)
            .put(file, &estimate.source_trends)?;
        let about = format!(
            "the source's part in global mean sea level above its mean of {}",
            self.problem.spans.baseline
        );
        let curves = Uncertain::interleaved(estimate.contributions.iter().map(|part| part.curve()).collect());
        WithSigma::new("contribution", &["year", "source"], "mm", &about).put(file, &curves)?;
        let covariances: Vec<f64> =
            estimate.contributions.iter().flat_map(|part| row_major(&part.covariance())).collect();
        let about = "covariance of the source's part between years";
        file.put(
            variable("contribution_covariance", &["source", "year", "other_year"], "mm2", about),
            &covariances,
        )
    }

    fn write_models(&self, file: &mut NetcdfWriter) -> Result<()> {
        let (description, smoothed) = (&self.problem.description, &self.main_run.estimate.smoothed);
        file.dimension("gia", description.gia_names.len())?;
        file.labels("gia_name", "gia", "rebound model", &description.gia_names)?;
        file.dimension("ocean", description.ocean_names.len())?;
        file.labels("ocean_name", "ocean", "ocean model", &description.ocean_names)?;
        let about = "probability of the pair of models given all the data";
        file.put(variable("model_probability", &["gia", "ocean"], "1", about), smoothed.weights())?;
        let about = "probability of the pair of models given the data up to the year";
        let by_year = smoothed.probabilities.concat();
        file.put(variable("model_probability_by_year", &["year", "gia", "ocean"], "1", about), &by_year)?;
        let about = "natural logarithm of the likelihood of the data in mm, with datums left free";
        file.put(variable("model_log_likelihood", &["gia", "ocean"], "1", about), &smoothed.log_likelihoods)?;
        let about = "trend of global mean sea level given the pair of models";
        file.put(
            variable("model_trend", &["gia", "ocean", "span"], RATE, about),
            &row_major(&self.main_run.estimate.model_trends),
        )?;
        file.attribute("log_likelihood", smoothed.log_likelihood)
    }

    fn write_gauges(&self, file: &mut NetcdfWriter) -> Result<()> {
        let (steps, gauges) = (self.problem.network.steps, &self.problem.network.gauges);
        let site =
            |gauge: &Gauge| Site { id: gauge.id, name: gauge.name.clone(), lat: gauge.lat, lon: gauge.lon };
        let values: Vec<Vec<f64>> = gauges.iter().map(|gauge| gauge.fingerprints.clone()).collect();
        write_sites(file, &gauges.iter().map(site).collect::<Vec<_>>(), &values)?;
        let regions: Vec<i32> = gauges.iter().map(|gauge| gauge.region() as i32).collect();
        file.put(integers("gauge_region", "gauge", "latitude region, from 1 in the north"), &regions)?;
        let filled: Vec<i32> = gauges.iter().map(|gauge| gauge.filled_models as i32).collect();
        file.put(
            integers("gauge_filled_models", "gauge", "number of models that are filled in here"),
            &filled,
        )?;

        let heights: Vec<f64> =
            (0..steps).flat_map(|step| gauges.iter().map(move |g| g.heights[step])).collect();
        for (name, about, values) in [
            ("height", "annual mean sea level as read, on the gauge's datum", &heights),
            (
                "height_smoothed",
                "the same without its autoregressive and white noise",
                &self.main_run.slow_heights,
            ),
        ] {
            file.put(variable(name, &["year", "gauge"], "mm", about).with_missing().compressed(), values)?;
        }
        let about = "lasting rise of relative sea level that no source or model explains, positive where the land sinks";
        WithSigma::new("land_motion", &["gauge"], RATE, about)
            .put(file, &self.main_run.estimate.smoothed.land_motion)
    }

    fn write_noise(&self, file: &mut NetcdfWriter) -> Result<()> {
        let (search, rate_levels) = (&self.problem.search, &self.main_run.estimate.smoothed.rate_levels);
        let is_plain = self.problem.description.errors == Errors::Plain;
        let terms = || Term::ALL.into_iter().filter(|&term| !is_plain || term != Term::RegionalRate);
        let keys: Vec<&str> = terms().map(Term::key).collect();
        file.dimension("noise", keys.len())?;
        file.labels("noise_name", "noise", "key of the level in the table [noise]", &keys)?;
        let mut levels = self.solution.calibration.levels;
        levels[Term::Rate] = rate_levels.iter().map(|(level, probability)| level * probability).sum();
        let about = "noise level, in the unit that its key names";
        file.put(
            variable("noise_level", &["noise"], "1", about),
            &Vec::from_iter(terms().map(|term| levels[term])),
        )?;
        let is_averaged = search.structure.averages_rate_levels;
        let estimated =
            terms().map(|term| i32::from(search.free.contains(&term) || (term == Term::Rate && is_averaged)));
        let about = "1 if the level comes from the data";
        file.put(integers("noise_estimated", "noise", about), &Vec::from_iter(estimated))?;
        if is_averaged {
            let (levels, probabilities): (Vec<f64>, Vec<f64>) = rate_levels.iter().copied().unzip();
            file.dimension("rate_level", levels.len())?;
            file.put(
                variable("rate_level", &["rate_level"], RATE, "yearly step in the sources' rates"),
                &levels,
            )?;
            let about = "its probability given all the data";
            file.put(variable("rate_level_probability", &["rate_level"], "1", about), &probabilities)?;
        }

        let records = &self.main_run.records;
        let sigmas: Vec<f64> = records.iter().map(|record| record.sigma_mm).collect();
        file.put(
            variable("gauge_sigma", &["gauge"], "mm", "standard deviation of the detrended record"),
            &sigmas,
        )?;
        let lags = self.problem.search.structure.autoregressive_order;
        if lags == 0 {
            return Ok(());
        }
        file.dimension("lag", lags)?;
        file.put(integers("lag", "lag", "lag in years"), &(1..=lags as i32).collect::<Vec<_>>())?;
        let coefficients: Vec<f64> =
            records.iter().flat_map(|record| record.coefficients.iter().copied()).collect();
        file.put(
            variable("gauge_autoregression", &["gauge", "lag"], "1", "autoregressive coefficient"),
            &coefficients,
        )
    }

    fn write_screening(&self, file: &mut NetcdfWriter) -> Result<()> {
        let (network, findings) = (&self.problem.network, &self.solution.calibration.findings);
        if findings.is_empty() {
            return Ok(());
        }
        file.dimension("fault", findings.len())?;
        let ids: Vec<i32> = findings.iter().map(|finding| network.gauges[finding.gauge].id).collect();
        file.put(integers("fault_gauge_id", "fault", "station id"), &ids)?;
        let kinds: Vec<&str> = findings.iter().map(|finding| finding.fault.name()).collect();
        file.labels("fault_kind", "fault", "what screening found", &kinds)?;
        let year = |step: usize| f64::from(network.year(step));
        let years: Vec<f64> =
            findings.iter().map(|finding| finding.fault.step().map_or(f64::NAN, year)).collect();
        let about = "year of the outlier, or first year on the new datum";
        file.put(variable("fault_year", &["fault"], "1", about).with_missing(), &years)?;
        let sizes: Vec<f64> = findings.iter().map(|finding| finding.sigmas).collect();
        file.put(variable("fault_size", &["fault"], "1", "size in standard deviations"), &sizes)
    }

    fn write_dropped(&self, file: &mut NetcdfWriter) -> Result<()> {
        let dropped = &self.problem.description.dropped;
        if dropped.is_empty() {
            return Ok(());
        }
        file.dimension("dropped", dropped.len())?;
        file.put(
            integers("dropped_id", "dropped", "station id"),
            &dropped.iter().map(|station| station.id).collect::<Vec<_>>(),
        )?;
        let (names, reasons): (Vec<_>, Vec<_>) =
            dropped.iter().map(|station| (&station.name, &station.reason)).unzip();
        file.labels("dropped_name", "dropped", "station name", &names)?;
        file.labels("dropped_reason", "dropped", "why the station is not used", &reasons)
    }

    fn write_runs(&self, file: &mut NetcdfWriter) -> Result<()> {
        let (variants, runs) = (&self.problem.variants, &self.solution.further_runs);
        if runs.is_empty() {
            return Ok(());
        }
        file.dimension("run", runs.len())?;
        file.labels(
            "run_name",
            "run",
            "further run",
            &variants.iter().map(|variant| &variant.name).collect::<Vec<_>>(),
        )?;
        let counts: Vec<i32> = variants.iter().map(|variant| variant.gauge_count() as i32).collect();
        file.put(integers("run_gauges", "run", "number of gauges"), &counts)?;
        let stacked = |part: fn(&Summary) -> &Uncertain| Uncertain {
            mean: runs.iter().flat_map(|run| part(run).mean.clone()).collect(),
            sigma: runs.iter().flat_map(|run| part(run).sigma.clone()).collect(),
        };
        WithSigma::new("run_gmsl", &["run", "year"], "mm", "the run's gmsl")
            .put(file, &stacked(|run| &run.gmsl))?;
        let rates = stacked(|run| &run.rates);
        WithSigma::new("run_rate", &["run", "year", "source"], RATE, "the run's rate").put(file, &rates)?;
        WithSigma::new("run_trend", &["run", "span"], RATE, "the run's trend")
            .put(file, &stacked(|run| &run.trends))?;
        WithSigma::new("run_acceleration", &["run", "span"], "mm yr-2", "the run's acceleration")
            .put(file, &stacked(|run| &run.accelerations))?;
        let weights: Vec<f64> = runs.iter().flat_map(|run| run.model_probabilities.clone()).collect();
        let about = "the run's probability of the pair of models";
        file.put(variable("run_model_probability", &["run", "gia", "ocean"], "1", about), &weights)?;
        let likelihoods: Vec<f64> = runs.iter().map(|run| run.log_likelihood).collect();
        file.put(
            variable("run_log_likelihood", &["run"], "1", "log-likelihood of the run's mixture"),
            &likelihoods,
        )
    }

    fn write_truth(&self, file: &mut NetcdfWriter) -> Result<()> {
        let Some(rates) = &self.problem.description.true_rates else { return Ok(()) };
        let (steps, total) = (self.problem.network.steps, rates.iter().sum::<f64>());
        file.put(
            variable("truth_rate", &["year", "source"], RATE, "simulated true rate"),
            &rates.repeat(steps),
        )?;
        let baseline = self.problem.spans.baseline.steps(self.problem.network.first_year);
        let middle = 0.5 * (baseline.start + baseline.end - 1) as f64;
        let curve: Vec<f64> = (0..steps).map(|step| total * (step as f64 - middle)).collect();
        file.put(variable("truth_gmsl", &["year"], "mm", "simulated true global mean sea level"), &curve)
    }
}
