//! GRACE's storage on the cells, and its errors.

use std::path::{Path, PathBuf};

use tracing::{info, warn};

use crate::earth::seasonal::{SeasonalModel, Terms};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{StorageGrid, descriptions};
use crate::formats::text::quoted;
use crate::gravity::corrections::best_overlap;
use crate::separate::config::{Input, StorageRebound};
use crate::separate::diagnostics::{mean, median};
use crate::separate::domain::{Domain, Regridder};

/// Collocation takes this many months that all centres share.
const MIN_COMMON_EPOCHS: usize = 12;

/// No error is taken to be smaller, in mm, unless the user says so.
const LEAST_SIGMA: f64 = 1.0;

/// Estimated errors are raised in an epoch that stands out by more.
const SPIKE_SIGMAS: f64 = 3.0;

/// Values are in mm by epoch and cell, NaN where missing.
pub struct Storage {
    /// The first centre is the observation, and the others tell its error.
    pub centres: Vec<Vec<f64>>,
    pub sigmas: Option<Vec<f64>>,
}

/// Each file is a centre, unless no two share an epoch: then they are one record.
pub fn open_centres(paths: &[PathBuf], input: &Input) -> Result<Vec<StorageGrid>> {
    let variable = input.storage_variable.as_deref();
    let each: Vec<_> =
        paths.iter().map(|path| StorageGrid::open(&[path], variable)).collect::<Result<_>>()?;
    if input.storage_rebound == StorageRebound::Check {
        paths
            .iter()
            .zip(&each)
            .try_for_each(|(path, grid)| check_holds_rebound(path, &grid.variable.name))?;
    }
    let mut middles: Vec<(f64, usize)> = each
        .iter()
        .zip(0..)
        .flat_map(|(grid, file)| grid.spans.iter().map(move |span| (span.mid(), file)))
        .collect();
    middles.sort_by(|a, b| a.0.total_cmp(&b.0));
    let near = 0.2 * median(each[0].spans.iter().map(|span| span.length()).collect());
    let coincide = middles.windows(2).any(|pair| pair[0].1 != pair[1].1 && pair[1].0 - pair[0].0 < near);
    if coincide || each.len() == 1 { Ok(each) } else { Ok(vec![StorageGrid::open(paths, variable)?]) }
}

fn check_holds_rebound(path: &Path, variable: &str) -> Result<()> {
    let mut attributes = descriptions(path, variable)?;
    // Our own results say it in one attribute, and quote settings and file names in others.
    if attributes.iter().any(|(name, _)| name == "rebound_removed") {
        attributes.retain(|(name, _)| name == "rebound_removed");
    }
    attributes.retain(|(name, _)| name != "config" && name != "inputs");
    let Some((name, text)) = attributes.iter().find(|(name, text)| says_removed(name, text)) else {
        return Ok(());
    };
    let problem = format!(
        "rebound (GIA) was already removed from it ({name} = {}), so none is left to separate. Use a product \
         that keeps it; or set input.storage_rebound to \"restore\" if input.rebound is the model that was \
         removed, or to \"present\" if the attribute is wrong",
        quoted(text)
    );
    Err(Error::in_file(path, problem))
}

fn says_removed(name: &str, text: &str) -> bool {
    let words = |text: &str| -> Vec<String> {
        text.split(|letter: char| !letter.is_alphanumeric()).map(str::to_lowercase).collect()
    };
    let has = |words: &[String], cues: &[&str]| words.iter().any(|word| cues.contains(&word.as_str()));
    let is_about = |words: &[String]| has(words, &["gia", "isostatic", "rebound", "pgr"]);
    let denies = |words: &[String]| {
        has(
            words,
            &["no", "not", "none", "false", "without", "never", "retained", "kept", "left", "included"],
        )
    };
    if is_about(&words(name)) {
        let affirms = !denies(&words(text)) && !["", "0"].contains(&text.trim());
        return affirms != denies(&words(name));
    }
    let removes = ["removed", "subtracted", "corrected", "correction", "corrections", "applied", "reduced"];
    let clauses = text.split([';', '\n']).flat_map(|part| part.split(". ")).map(words);
    clauses.into_iter().any(|clause| is_about(&clause) && has(&clause, &removes) && !denies(&clause))
}

impl Storage {
    /// `steps` gives the first centre's step for each of `spans`.
    pub fn read(
        centres: &[StorageGrid],
        domain: &Domain,
        spans: &[Span],
        steps: &[Option<usize>],
    ) -> Result<Self> {
        let mut storage = Self { centres: Vec::new(), sigmas: None };
        for (index, grid) in centres.iter().enumerate() {
            let (path, regridder) = (grid.variable.path(0), Regridder::new(grid.axes(), domain));
            if regridder.uncovered() > 0 {
                let problem = format!(
                    "its grid ({}) misses {} cells of the grid of the stores ({}); input.bounds can crop that",
                    grid.axes(),
                    regridder.uncovered(),
                    domain.axes
                );
                return Err(Error::in_file(path, problem));
            }
            if regridder.sources.len() != domain.cells.len() {
                info!(
                    "{}: its grid ({}) is brought to that of the stores by area",
                    path.display(),
                    grid.axes()
                );
            }
            let own_step = |(&span, step): (&Span, &Option<usize>)| {
                step.and_then(|step| if index == 0 { Some(step) } else { best_overlap(span, &grid.spans) })
            };
            let own: Vec<Option<usize>> = spans.iter().zip(steps).map(own_step).collect();
            let (Some(&first), Some(&last)) = (own.iter().flatten().min(), own.iter().flatten().max()) else {
                return Err(Error::in_file(path, "shares no span with the first of input.storage"));
            };
            let on_cells = |values: Vec<f64>| {
                let (count, mut maps) = (regridder.sources.len(), Vec::new());
                for step in &own {
                    match step {
                        Some(step) => {
                            maps.extend(regridder.apply(&values[(step - first) * count..][..count], false))
                        }
                        None => maps.resize(maps.len() + domain.cells.len(), f64::NAN),
                    }
                }
                maps
            };
            storage.centres.push(on_cells(grid.read_cells(first..last + 1, &regridder.sources)?));
            if index == 0 {
                storage.sigmas = grid.read_sigmas(first..last + 1, &regridder.sources)?.map(on_cells);
            }
        }
        Ok(storage)
    }

    /// The errors of the first centre by epoch and cell, and where they come from.
    pub fn errors(&self, given: Option<f64>, spans: &[Span]) -> Result<(Vec<f64>, &'static str)> {
        let (observed, cells) = (&self.centres[0], self.centres[0].len() / spans.len());
        let series =
            |values: &[f64], cell: usize| values[cell..].iter().step_by(cells).copied().collect::<Vec<_>>();
        if let Some(sigma) = given {
            return Ok((vec![sigma; observed.len()], "errors.storage_mm"));
        }
        if let Some(sigmas) = self.sigmas.as_ref().filter(|_| self.centres.len() < 3) {
            if observed
                .iter()
                .zip(sigmas)
                .any(|(value, &sigma)| value.is_finite() && (sigma.is_nan() || sigma <= 0.0))
            {
                let problem = "has values whose sigma is zero or missing; give errors.storage_mm instead";
                return Err(Error::at_key("input.storage", problem));
            }
            return Ok((sigmas.clone(), "the file's sigmas"));
        }
        let of_cell = |cell: usize| match self.centres.len() {
            1 => scatter(spans, &series(observed, cell)),
            _ => collocate(&self.centres.iter().map(|centre| series(centre, cell)).collect::<Vec<_>>()),
        };
        let sigmas: Vec<f64> = (0..cells).map(of_cell).collect();
        let typical = median(sigmas.iter().copied().filter(|sigma| sigma.is_finite()).collect());
        if typical.is_nan() {
            let problem = format!(
                "must be given: estimating it takes {MIN_COMMON_EPOCHS} months that all of input.storage share"
            );
            return Err(Error::at_key("errors.storage_mm", problem));
        }
        let source = match self.centres.len() {
            1 => "the scatter from month to month",
            2 => "the difference of two centres",
            _ => "collocation of the centres",
        };
        if self.centres.len() == 1 {
            warn!("input.storage gives no errors, so they come from {source}; errors.storage_mm sets them");
        }
        let sigmas: Vec<f64> = sigmas
            .into_iter()
            .map(|sigma| if sigma.is_finite() { sigma } else { typical }.max(LEAST_SIGMA))
            .collect();
        let of_epoch = |t: usize| {
            let (spike, sigmas) = (spike(observed, &sigmas, t), &sigmas);
            if spike > SPIKE_SIGMAS {
                info!(
                    "the storage of {} stands out by {spike:.1} sigmas; its errors are raised as much",
                    spans[t]
                );
            }
            sigmas.iter().map(move |sigma| if spike > SPIKE_SIGMAS { spike * sigma } else { *sigma })
        };
        Ok(((0..spans.len()).flat_map(of_epoch).collect(), source))
    }
}

/// How far an epoch lies outside the range of the two before and the two after it, in sigmas, as an rms over
/// the cells. Months in which the ground track repeats are many times worse than the rest.
fn spike(values: &[f64], sigmas: &[f64], t: usize) -> f64 {
    let (cells, epochs) = (sigmas.len(), values.len() / sigmas.len());
    let square = |cell: usize| {
        let known = |other: usize| Some(values[other * cells + cell]).filter(|value| value.is_finite());
        let (before, after) =
            ((0..t).rev().filter_map(known).take(2), (t + 1..epochs).filter_map(known).take(2));
        let around: Vec<f64> = before.chain(after).collect();
        let [low, high] = [f64::min, f64::max].map(|pick| around.iter().copied().fold(f64::NAN, pick));
        // At the ends of the record a season's slope looks the same.
        known(t)
            .filter(|_| around.len() > 2)
            .map(|value| ((value - high).max(low - value).max(0.0) / sigmas[cell]).powi(2))
    };
    mean(&(0..cells).filter_map(square).collect::<Vec<_>>()).sqrt()
}

/// The first series' error by the three-cornered hat: its differences from two others share nothing else.
/// Two series share their difference equally.
fn collocate(centres: &[Vec<f64>]) -> f64 {
    let common: Vec<usize> =
        (0..centres[0].len()).filter(|&t| centres.iter().all(|centre| centre[t].is_finite())).collect();
    if common.len() < MIN_COMMON_EPOCHS {
        return f64::NAN;
    }
    let difference = |other: &Vec<f64>| {
        let values: Vec<f64> = common.iter().map(|&t| centres[0][t] - other[t]).collect();
        let level = mean(&values);
        values.into_iter().map(|value| value - level).collect::<Vec<_>>()
    };
    let differences: Vec<Vec<f64>> = centres[1..].iter().map(difference).collect();
    let covariance = |a: usize, b: usize| {
        crate::linalg::dense::dot(&differences[a], &differences[b]) / (common.len() - 1) as f64
    };
    let equal_share = 0.5 * (0..differences.len()).map(|a| covariance(a, a)).fold(f64::INFINITY, f64::min);
    let pairs: Vec<f64> =
        (0..differences.len()).flat_map(|a| (0..a).map(move |b| covariance(a, b))).collect();
    // Centres share some of their errors, and then the estimate can come out below zero.
    if pairs.is_empty() { equal_share } else { mean(&pairs).max(0.1 * equal_share) }.sqrt()
}

/// The sigma of white noise with the second differences that trend and seasons leave of a series.
fn scatter(spans: &[Span], values: &[f64]) -> f64 {
    let known = spans.iter().zip(values).filter(|(_, value)| value.is_finite());
    let (times, values): (Vec<f64>, Vec<f64>) = known.map(|(span, value)| (span.mid(), value)).unzip();
    if times.len() < MIN_COMMON_EPOCHS {
        return f64::NAN;
    }
    let left = SeasonalModel::new(&times, Terms::SemiAnnual).residuals(&values);
    1.4826 * median(left.windows(3).map(|three| (three[0] - 2.0 * three[1] + three[2]).abs()).collect())
        / 6_f64.sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random::{normal, stream};

    #[test]
    fn each_estimate_of_the_error_finds_the_noise_that_was_added() {
        let spans: Vec<Span> =
            (0..3000).map(|t| Span::new(30.0 * f64::from(t), 30.0 * f64::from(t + 1))).collect();
        let mut stream = stream(1, "test", 0, 0);
        let mut centre = |sigma: f64, datum: f64| -> Vec<f64> {
            let signal = |t: usize| if t % 50 == 7 { f64::NAN } else { 100.0 * (t as f64 / 20.0).sin() };
            (0..3000).map(|t| signal(t) + datum + sigma * normal(&mut stream)).collect()
        };
        let centres = [centre(10.0, 0.0), centre(20.0, 70.0), centre(15.0, -5.0)];
        for (count, expected) in [(1, 10.0), (2, 250_f64.sqrt()), (3, 10.0)] {
            let storage = Storage { centres: centres[..count].to_vec(), sigmas: None };
            let found = storage.errors(None, &spans).unwrap().0[0];
            assert!((found / expected - 1.0).abs() < 0.08, "{count} centres: {found}");
        }
        let mut spoilt = centres[0].clone();
        spoilt[100] += 300.0;
        let sigmas = Storage { centres: vec![spoilt], sigmas: None }.errors(None, &spans).unwrap().0;
        assert!((250.0..350.0).contains(&sigmas[100]) && sigmas[101] == sigmas[0]);
    }

    #[test]
    fn metadata_tell_whether_rebound_was_removed() {
        for (name, text, removed) in [
            ("GIA_removed", "ICE6G-D; Peltier, W. R., D. F. Argus, and R. Drummond (2018)", true),
            ("postprocess_2", "GLACIAL_ISOSTATIC_ADJUSTMENT_REMOVED (ICE-6G_D)", true),
            ("comment", "No filter was used. A GIA correction has been applied.", true),
            ("rebound_removed", "yes", true),
            ("rebound_removed", "no", false),
            ("gia_correction", "None", false),
            ("gia_removed", "0", false),
            ("gia_included", "yes", false),
            ("gia_included", "false", true),
            ("comment", "The mean was removed; GIA is not removed.", false),
            ("summary", "Storage in Georgia, with the mean removed", false),
        ] {
            assert_eq!(says_removed(name, text), removed, "{name} = {text}");
        }
    }
}
