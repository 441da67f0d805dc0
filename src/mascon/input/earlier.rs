//! A finished result to which this run adds error draws.

use std::ops::Range;
use std::path::Path;

use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::formats::mascon_result::{EARTHQUAKES, MasconResult, RESIDUAL_FALL};
use crate::formats::result_reader::ResultReader;
use crate::linalg::pcg::Accuracy;
use crate::mascon::cells::{Fields, Shore};
use crate::mascon::config::Config;
use crate::mascon::errors::{ErrorDraws, Precision};
use crate::mascon::solver::Convergence;
use crate::run::Inputs;

const KEY: &str = "uncertainty.add_to";

/// This rank's epochs of the result.
pub struct Earlier {
    pub mascons: Fields,
    pub shore: Shore,
    pub earthquakes: Fields,
    pub draws: ErrorDraws,
    pub convergence: Convergence,
}

/// Checks that the result is the solution of this config and of `inputs`, and gives the number of its draws.
pub fn check(path: &Path, config: &Config, inputs: &Inputs) -> Result<usize> {
    let check = || {
        let result = MasconResult::open(path)?;
        let file = &result.file;
        let earlier: Config = (file.text("config").and_then(|text| Config::of_result(&text)))
            .ok_or_else(|| file.error("does not hold the settings of its run"))?;
        if let Some(key) = config.first_difference_of_solution(&earlier) {
            return Err(file.error(format!("was solved with another {key}")));
        }
        let checksums = file.text("inputs").unwrap_or_default();
        let listing = inputs.listing()?;
        let mut files = listing.lines().filter_map(|line| line.split_once("  "));
        if let Some((_, changed)) = files.find(|(checksum, _)| !checksums.contains(checksum)) {
            return Err(file.error(format!("was solved without {changed} as it is now")));
        }
        // The result lists the files on which its mascons depend first, and then those of its budget.
        let mut used =
            checksums.lines().take(listing.lines().count()).filter_map(|line| line.split_once("  "));
        if let Some((_, lost)) = used.find(|(checksum, _)| !listing.contains(checksum)) {
            return Err(file.error(format!("was solved with {lost}, which this run lacks")));
        }
        if file.number("converged") == Some(0.0) {
            return Err(file.error("has not converged; go on with --resume first"));
        }
        match config.samples() {
            samples if samples > result.draws => Ok(result.draws),
            _ => {
                Err(file.error(format!("has {} draws already; set uncertainty.samples higher", result.draws)))
            }
        }
    };
    check().map_err(|error: Error| error.context(KEY))
}

impl Earlier {
    /// Collective. The result must have `total` epochs.
    pub fn read(
        path: &Path,
        own: Range<usize>,
        total: usize,
        precision: Precision,
        cluster: &Cluster,
    ) -> Result<Self> {
        let result = cluster.agree(MasconResult::open(path))?;
        if result.spans.len() != total {
            let message = format!("has {} epochs, but this run gives {total}", result.spans.len());
            return Err(result.file.error(message).context(KEY));
        }
        let cells = result.grid.cell_count();
        let series = |length: usize, read: &dyn Fn(usize) -> Result<Vec<f64>>| {
            let epochs = cluster.agree(own.clone().map(read).collect::<Result<Vec<_>>>())?;
            Ok::<_, Error>(Fields::new(epochs.concat(), 1, length))
        };
        let length = cells + result.shore.len();
        let (mascons, land) = series(length, &|epoch| result.epoch_with_shore(epoch))?.split_at(cells);
        let mut draws = ErrorDraws::new(cells, &result.shore, precision);
        for draw in 0..result.draws {
            draws.push(&series(length, &|epoch| result.error_draw_with_shore(draw, epoch))?, cluster);
        }
        Ok(Self {
            mascons,
            shore: Shore { cells: result.shore.clone(), land },
            earthquakes: series(cells, &|epoch| result.complete(EARTHQUAKES, &[epoch]))?,
            draws,
            convergence: cluster.agree(convergence(&result.file))?,
        })
    }
}

fn convergence(file: &ResultReader) -> Result<Convergence> {
    let number = |name: &str| file.number(name).unwrap_or(f64::NAN);
    let values = |name: &str| if file.has(name) { file.values(name) } else { Ok(Vec::new()) };
    Ok(Convergence {
        accuracy: Accuracy { condition: number("condition"), error: number("estimated_error") },
        steps: values("step_norm")?,
        residuals: values("residual_norm")?,
        steps_are_residuals: file
            .text_of_variable("step_norm", "long_name")
            .is_some_and(|name| name == RESIDUAL_FALL),
    })
}
