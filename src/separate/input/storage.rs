//! GRACE's storage on the cells, and whether it still holds the rebound.

use std::path::{Path, PathBuf};

use tracing::info;

use super::domain::Domain;
use super::regrid::{Missing, Regridder};
use crate::earth::time::Span;
use crate::error::{Error, Result};
use crate::formats::cf_grid::{StorageGrid, descriptions};
use crate::formats::mascon_result::with_masked_maps;
use crate::formats::text::quoted;
use crate::gravity::corrections::best_overlap;
use crate::linalg::statistics::median;
use crate::separate::config::{Input, StorageRebound};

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
    let near = 0.2 * median(each[0].spans.iter().map(|span| span.length())).unwrap_or(f64::NAN);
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
            let (path, mut regridder) = (grid.variable.path(0), Regridder::new(grid.axes(), domain));
            let mascons = with_masked_maps(path)?;
            if mascons.is_some() {
                regridder.keep_to_land(grid.axes());
            }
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
            // The epochs of several files that make one record are all taken as observed.
            let flags = mascons.map(|result| result.observed).filter(|flags| flags.len() == grid.spans.len());
            let observed = flags.unwrap_or_default();
            let own_step = |(&span, step): (&Span, &Option<usize>)| {
                step.and_then(|step| if index == 0 { Some(step) } else { best_overlap(span, &grid.spans) })
                    // An epoch that a mascon result filled in is no observation.
                    .filter(|&step| observed.get(step) != Some(&false))
            };
            let own: Vec<Option<usize>> = spans.iter().zip(steps).map(own_step).collect();
            let (Some(&first), Some(&last)) = (own.iter().flatten().min(), own.iter().flatten().max()) else {
                return Err(Error::in_file(path, "shares no span with the first of input.storage"));
            };
            let on_cells = |values: Vec<f64>| {
                let (count, mut maps) = (regridder.sources.len(), Vec::new());
                for step in &own {
                    match step {
                        Some(step) => maps.extend(
                            regridder.apply(&values[(step - first) * count..][..count], Missing::Unknown),
                        ),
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
}

#[cfg(test)]
mod tests {
    use super::*;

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
