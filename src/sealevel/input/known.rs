//! The histories of `[[known]]` and of altimetry, as annual means with the covariance of their errors.

use std::path::{Path, PathBuf};

use faer::prelude::*;

use super::melt::MeltSource;
use super::yearly::Yearly;
use crate::earth::constants::{DAYS_PER_YEAR, GT_PER_MM_OF_SEA_LEVEL};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::assumption::assumed;
use crate::formats::cf_grid::is_netcdf;
use crate::formats::mascon_result::{MasconResult, SOLUTION, is_mascon_result};
use crate::formats::text::quoted;
use crate::formats::{outlines, sea_level_series};
use crate::linalg::dense::dot;
use crate::run::Inputs;
use crate::sealevel::config::{Config, KnownSource};
use crate::sealevel::model::known::{History, Known};
use crate::sealevel::model::years::Years;
use crate::series::{Place, of_mascons};

/// Errors of a table are correlated as exp(−years apart / this). Published histories are sums over the years, so
/// their errors last, and taking them as independent would claim far too good a trend.
const CORRELATION_YEARS: f64 = 10.0;
/// Altimetry's errors last about as long as a mission is the reference.
const ALTIMETRY_CORRELATION_YEARS: f64 = 5.0;
/// Rebound deepens the ocean's basins, so the sea's volume grows by this much more than its surface rises, in mm/yr.
const ALTIMETRY_REBOUND_MM_PER_YEAR: f64 = 0.3;
/// The error of the trend of mascons without a budget, in mm/yr: about what rebound leaves in Antarctica.
const UNBUDGETED_MM_PER_YEAR: f64 = 0.1;
/// No source has moved the sea faster since gauges began, in mm/yr.
const FASTEST_MM_PER_YEAR: f64 = 20.0;

/// A history with its errors.
struct Measured {
    history: History,
    covariance: Mat<f64>,
    /// The result that it is from, and errors whose outer products add up. Its other regions share them.
    shared: Option<(PathBuf, Vec<Vec<f64>>)>,
}

/// The years of one history that are taken, and the run's first year.
struct Window {
    years: Years,
    origin: i32,
}

impl Window {
    fn yearly(&self, path: &Path, spans: &[Span]) -> Result<Yearly> {
        let times: Vec<f64> = spans.iter().map(|span| span.mid()).collect();
        let yearly = (!times.is_empty()).then(|| Yearly::new(&times, self.years));
        let too_few = || Error::in_file(path, format!("has fewer than two years within {}", self.years));
        yearly.filter(|yearly| yearly.years.len() > 1).ok_or_else(too_few)
    }

    fn history(&self, path: &Path, source: Option<usize>, yearly: &Yearly, values: &[f64]) -> History {
        History {
            name: path.file_name().unwrap_or_default().to_string_lossy().into(),
            source,
            steps: yearly.years.iter().map(|(year, _)| (year - self.origin) as usize).collect(),
            heights: yearly.means(values),
        }
    }
}

/// The covariance of errors that fade over `years`, of independent ones, and of a constant `drift` in mm/yr.
fn covariance(steps: &[usize], sigmas: &[f64], years: f64, independent: &[f64], drift: f64) -> Mat<f64> {
    let middle = 0.5 * (steps[0] + steps[steps.len() - 1]) as f64;
    Mat::from_fn(steps.len(), steps.len(), |i, j| {
        let fading = match i == j {
            true => sigmas[i].powi(2) + independent[i],
            false => sigmas[i] * sigmas[j] * (-(steps[i].abs_diff(steps[j]) as f64) / years).exp(),
        };
        fading + drift.powi(2) * (steps[i] as f64 - middle) * (steps[j] as f64 - middle)
    })
}

/// Whether values keep one sign and show no persistence, as yearly changes do and their sum does not.
fn look_like_changes(values: &[f64]) -> bool {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let departures: Vec<f64> = values.iter().map(|value| value - mean).collect();
    let squares = dot(&departures, &departures);
    let lagged = dot(&departures[1..], &departures[..values.len() - 1]);
    values.len() >= 10 && lagged < 0.6 * squares && mean.powi(2) * values.len() as f64 > squares
}

fn from_table(path: &Path, known: &KnownSource, source: usize, window: &Window) -> Result<Measured> {
    let series =
        sea_level_series::read_source(path, [known.column.as_deref(), known.sigma_column.as_deref()])?;
    let yearly = window.yearly(path, &series.spans)?;
    let mut history = window.history(path, Some(source), &yearly, &series.values);
    let years = known.correlation_years.unwrap_or_else(|| {
        assumed(
            path,
            format_args!("its errors last for {CORRELATION_YEARS} years; see known.correlation_years"),
        );
        CORRELATION_YEARS
    });
    let sampling = yearly.sampling_variances(&series.values, false);
    let mut covariance = covariance(&history.steps, &yearly.sigmas(&series.sigmas), years, &sampling, 0.0);
    if known.rates.unwrap_or(series.are_rates) {
        if let Some(pair) = yearly.years.windows(2).find(|pair| pair[1].0 > pair[0].0 + 1) {
            return Err(Error::in_file(
                path,
                format!("has no rate for {}, so they cannot be summed", pair[0].0 + 1),
            ));
        }
        // A year's mean holds the earlier years' changes, and half of its own.
        let count = history.steps.len();
        let sum = Mat::from_fn(count, count, |i, j| f64::from(j < i) + 0.5 * f64::from(j == i));
        history.heights = (&sum * ColRef::from_slice(&history.heights)).iter().copied().collect();
        covariance = &sum * covariance * sum.transpose();
    } else if known.rates.is_none() && look_like_changes(&history.heights) {
        tracing::warn!(
            "{}: its values look like yearly changes; if they are, set known.rates = true",
            path.display()
        );
    }
    let last = history.steps.len() - 1;
    let rate = (history.heights[last] - history.heights[0]) / (history.steps[last] - history.steps[0]) as f64;
    if rate.abs() > FASTEST_MM_PER_YEAR {
        let problem =
            format!("would move the sea by {rate:.0} mm/yr; name its unit in the header, as in value (Gt)");
        return Err(Error::in_file(path, problem));
    }
    Ok(Measured { history, covariance, shared: None })
}

/// The region of a mascon result that is a source's: the one that `file` names, or else the source's own.
fn place(region: Option<&str>, source: &MeltSource) -> Result<Place> {
    let options = outlines::Options { merge: true, ..Default::default() };
    let selector = match (region, source) {
        (Some(region), _) => return Ok(Place::named(region)),
        (None, MeltSource::Builtin(name)) => return Ok(Place::named(name)),
        (None, MeltSource::File { path, part: Some(part) }) if is_mascon_result(path) => part.clone(),
        (None, MeltSource::File { path, part }) if !is_netcdf(path) => {
            part.iter().fold(path.display().to_string(), |file, part| format!("{file}#{part}"))
        }
        _ => {
            let problem = format!("{} is no region of the mascons; name one as FILE#REGION", source.name());
            return Err(Error::at_key("known.file", problem));
        }
    };
    Ok(Place::select(&selector, options)?.swap_remove(0))
}

fn from_mascons(path: &Path, place: Place, source: usize, window: &Window) -> Result<Measured> {
    let result = MasconResult::open(path)?;
    if !result.rebound_removed() {
        tracing::warn!("{}: rebound was not removed, so it counts as a gain of ice", path.display());
    }
    let series = of_mascons(&result, SOLUTION, std::slice::from_ref(&place))?.swap_remove(0);
    let (epochs, factor) = (series.observed_epochs(), -series.gt_per_mm() / GT_PER_MM_OF_SEA_LEVEL);
    let observed = |values: &[f64]| epochs.iter().map(|&epoch| factor * values[epoch]).collect::<Vec<_>>();
    let yearly = window.yearly(path, &epochs.iter().map(|&epoch| series.spans[epoch]).collect::<Vec<_>>())?;
    let values = observed(&series.values);
    let mut history = window.history(path, Some(source), &yearly, &values);
    history.name = format!("{}#{}", history.name, place.name);

    let of_draw = |draw: &Vec<f64>| {
        let share = (series.draws.len() as f64).sqrt().recip();
        yearly.means(&observed(draw)).iter().map(|error| share * error).collect()
    };
    let mut members: Vec<Vec<f64>> = series.draws.iter().map(of_draw).collect();
    // A few draws span only a few of the ways to err, so each year also gets their variance on its own.
    let mut independent = yearly.sampling_variances(&values, members.is_empty());
    for draw in &members {
        independent.iter_mut().zip(draw).for_each(|(variance, error)| *variance += error * error);
    }
    let corrections =
        series.budget.iter().flat_map(|budget| budget.rebound.iter().chain(&budget.low_degrees));
    members.extend(corrections.map(|member| yearly.means(&observed(member))));
    let is_budgeted = series.budget.as_ref().is_some_and(|budget| !budget.rebound.is_empty());
    if !is_budgeted {
        tracing::warn!(
            "{}: gives no error of its rebound model, so its trend is taken to be good to {UNBUDGETED_MM_PER_YEAR} mm/yr",
            path.display()
        );
    }
    let drift = if is_budgeted { 0.0 } else { UNBUDGETED_MM_PER_YEAR };
    let covariance = covariance(&history.steps, &vec![0.0; independent.len()], 1.0, &independent, drift);
    Ok(Measured { history, covariance, shared: Some((path.into(), members)) })
}

fn of_source(
    known: &KnownSource,
    config: &Config,
    sources: &[MeltSource],
    inputs: &mut Inputs,
) -> Result<Measured> {
    let parsed = MeltSource::parse(&known.source, &inputs.resolve("")).ok();
    let is_meant =
        |source: &MeltSource| Some(source) == parsed.as_ref() || source.name() == known.source.trim();
    let Some(source) = sources.iter().position(is_meant) else {
        let names: Vec<String> = sources.iter().map(MeltSource::name).collect();
        let problem = format!("{} is not among model.sources: {}", quoted(&known.source), names.join(", "));
        return Err(Error::at_key("known.source", problem));
    };
    let selector = inputs.resolve(&known.file).to_string_lossy().into_owned();
    let (path, region) = outlines::split_selector(&selector).unwrap_or((selector.as_str().into(), None));
    inputs.add(&path).map_err(|error| error.context("known.file"))?;
    let Years { first, last } = config.years();
    let years = Years {
        first: known.first_year.map_or(first, |year| year.max(first)),
        last: known.last_year.map_or(last, |year| year.min(last)),
    };
    let window = Window { years, origin: first };
    if is_mascon_result(&path) {
        let for_tables = [known.column.is_some(), known.sigma_column.is_some(), known.rates.is_some()];
        if for_tables.contains(&true) || known.correlation_years.is_some() {
            let problem =
                "is a mascon result, so column, sigma_column, rates and correlation_years do not apply";
            return Err(Error::at_key("known.file", problem));
        }
        from_mascons(&path, place(region, &sources[source])?, source, &window)
    } else if region.is_some() {
        Err(Error::at_key("known.file", "only a mascon result has regions; a table's column is known.column"))
    } else {
        from_table(&path, known, source, &window)
    }
}

fn altimetry(path: &Path, config: &Config) -> Result<Measured> {
    let settings = &config.altimetry;
    let series = sea_level_series::read_altimetry(path, settings.column.as_deref())?;
    let rebound = settings.rebound_mm_per_year.unwrap_or_else(|| {
        let (rate, what) = match series.has_rebound_correction {
            Some(true) => return 0.0,
            Some(false) => {
                (ALTIMETRY_REBOUND_MM_PER_YEAR, "lacks the correction for rebound, which is added")
            }
            None => (0.0, "is corrected for rebound already"),
        };
        assumed(path, format_args!("it {what} ({rate} mm/yr); see altimetry.rebound_mm_per_year"));
        rate
    });
    let corrected = |(span, height): (&Span, &f64)| height + rebound * span.mid() / DAYS_PER_YEAR;
    let values: Vec<f64> = series.spans.iter().zip(&series.values).map(corrected).collect();
    let window = Window { years: config.years(), origin: config.input.first_year };
    let yearly = window.yearly(path, &series.spans)?;
    let history = window.history(path, None, &yearly, &values);
    let (sigmas, sampling) =
        (vec![settings.sigma_mm; history.steps.len()], yearly.sampling_variances(&values, false));
    let mut covariance = covariance(
        &history.steps,
        &sigmas,
        ALTIMETRY_CORRELATION_YEARS,
        &sampling,
        settings.drift_mm_per_year,
    );
    // What changes from year to year is noise here, as at the gauges. A second difference holds its variance six times.
    let fast = history.roughness(|i, j| covariance[(i, j)]) / 6.0;
    (0..sigmas.len()).for_each(|year| covariance[(year, year)] += fast);
    Ok(Measured { history, covariance, shared: None })
}

pub fn read(config: &Config, sources: &[MeltSource], inputs: &mut Inputs) -> Result<Known> {
    let all = config.known.iter().map(|known| of_source(known, config, sources, inputs));
    let mut all: Vec<Measured> = all.collect::<Result<_>>()?;
    for (index, Measured { history, .. }) in all.iter().enumerate() {
        let shares_years =
            |other: &History| other.steps.iter().filter(|step| history.steps.contains(step)).count() > 1;
        if all[..index]
            .iter()
            .any(|other| other.history.source == history.source && shares_years(&other.history))
        {
            tracing::warn!(
                "two histories of {} overlap, and count as independent",
                config.known[index].source
            );
        }
    }
    if let Some(path) = inputs.optional_file("input.altimetry", config.input.altimetry.as_ref())? {
        all.push(altimetry(&path, config)?);
    }
    let places: Vec<(usize, usize)> = (0..all.len())
        .flat_map(|index| (0..all[index].history.steps.len()).map(move |at| (index, at)))
        .collect();
    let covariance = Mat::from_fn(places.len(), places.len(), |row, column| {
        let ((a, i), (b, j)) = (places[row], places[column]);
        let shared = match (&all[a].shared, &all[b].shared) {
            (Some((one, own)), Some((other, theirs))) if one == other => {
                own.iter().zip(theirs).map(|(own, theirs)| own[i] * theirs[j]).sum()
            }
            _ => 0.0,
        };
        shared + if a == b { all[a].covariance[(i, j)] } else { 0.0 }
    });
    Ok(Known { histories: all.into_iter().map(|measured| measured.history).collect(), covariance })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::mascon_result::errors::{
        BUDGET_NOTES, REBOUND_MODELS, REBOUND_ORIGIN, REBOUND_SHARE,
    };
    use crate::formats::mascon_result::testing::{LAND_CM, two_heights};

    /// Gives the result another rebound model, which changes every trend by this many cm a year.
    fn add_budget(path: &Path, change_cm: f64) {
        let shares = MasconResult::open(path).unwrap().shore_land_shares();
        let mut file = netcdf::append(path).unwrap();
        file.add_attribute(BUDGET_NOTES, "").unwrap();
        file.add_attribute(REBOUND_ORIGIN, 0.0).unwrap();
        file.add_attribute(REBOUND_SHARE, 0.0).unwrap();
        file.add_dimension("model", 1).unwrap();
        let whole = vec![1.0; file.dimension("mascon").unwrap().len()];
        for (name, (cells, shares)) in REBOUND_MODELS.into_iter().zip([("mascon", whole), ("shore", shares)])
        {
            let changes: Vec<f64> = shares.iter().map(|share| change_cm * share).collect();
            file.add_variable::<f64>(name, &["model", cells]).unwrap().put_values(&changes, ..).unwrap();
        }
    }

    #[test]
    fn mascons_give_sea_level_and_one_error_of_rebound_for_all_years_and_regions() {
        let folder = tempfile::tempdir().unwrap();
        add_budget(&two_heights(folder.path()), 3.0);
        let entry = |source: &str| format!("[[known]]\nsource = '{source}'\nfile = 'two_heights.nc'\n");
        let config: Config = toml::from_str(&(entry("greenland") + &entry("antarctica"))).unwrap();
        let sources = ["antarctica", "greenland"].map(|name| MeltSource::Builtin(name.into()));
        let Known { histories, covariance } =
            read(&config, &sources, &mut Inputs::new(folder.path())).unwrap();

        // The third year is filled in, and so no observation.
        assert_eq!((histories[0].source, &histories[0].steps[..]), (Some(1), &[102, 103, 105, 106][..]));
        let rates = [0, 1].map(|at| (histories[at].heights[3] - histories[at].heights[0]) / 4.0);
        let greenland_mm = -10.0 * LAND_CM * 2.166 / 361.8;
        assert!((rates[0] / greenland_mm - 1.0).abs() < 0.03, "{rates:?}");
        let of_rates = |a: usize, b: usize| {
            (covariance[(a + 3, b + 3)] - covariance[(a + 3, b)] - covariance[(a, b + 3)]
                + covariance[(a, b)])
                / 16.0
        };
        let errors = rates.map(|rate| rate * 3.0 / LAND_CM);
        assert!((of_rates(0, 0) / errors[0].powi(2) - 1.0).abs() < 0.01);
        assert!((of_rates(0, 4) / (errors[0] * errors[1]) - 1.0).abs() < 0.01);
    }
}
