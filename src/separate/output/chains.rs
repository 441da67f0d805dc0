//! The stored draws, in the groups that ArviZ opens, and how well they have mixed.

use serde_json::{Map, json};
use tracing::{info, warn};

use super::{Output, RATE, variable};
use crate::error::{Error, Result};
use crate::formats::netcdf_writer::Variable;
use crate::separate::config::Sampling;
use crate::separate::diagnostics::{Mixing, mean, median, variance};
use crate::separate::sampler::record::draw;
use crate::separate::sampler::{Constraint, CovarianceUpdate};

const DRAWS: &[&str] = &["chain", "draw", "lat", "lon"];

impl Output<'_> {
    /// Returns the map of the uplift rate on rank 0.
    pub(super) fn write_chains(&mut self, sampling: &Sampling) -> Result<Vec<f64>> {
        let posterior = self.posterior;
        let thinning = posterior.problem.sampler.layout.thinning(posterior.kept);
        self.start_group("posterior", sampling.chains)?;
        self.start_group("sample_stats", sampling.chains)?;
        self.figures.insert("iterations".into(), (sampling.burn_in + posterior.kept).into());
        self.figures.insert("thinning".into(), thinning.into());

        let draws = posterior.uplift_rates();
        let lost = posterior.count(draws.iter().map(|draws| draws.iter().any(|draw| !draw.is_finite())));
        if lost > 0 {
            let advice = "check the units of the stores and the errors of the storage";
            return Err(Error::other(format!("the chains of {lost} cells have overflowed; {advice}")));
        }
        let uplift = self.write_rate("uplift_rate", "uplift", &draws)?;
        let mut mixing = vec![("uplift_rate", posterior.diagnose(&draws))];
        self.put_mixing("", "uplift_rate", &mixing[0].1)?;
        let draws = posterior.water_rates(posterior.problem.sampler.model.rebound());
        self.write_rate("rebound_rate", "rebound as water height", &draws)?;
        if let Some(draws) = posterior.groundwater_rates() {
            self.write_rate("groundwater_rate", "groundwater", &draws)?;
            mixing.push(("groundwater_rate", posterior.diagnose(&draws)));
            self.put_mixing("groundwater_", "groundwater_rate", &mixing[1].1)?;
        }
        if sampling.covariance_update != CovarianceUpdate::Fixed {
            mixing.push(("q", self.write_covariance()?));
        }
        self.write_statistics(sampling)?;
        self.judge(&mixing, sampling);
        Ok(uplift)
    }

    /// Readers take a group on its own, so each has its coordinates.
    fn start_group(&mut self, group: &str, chains: usize) -> Result<()> {
        let axes = &self.posterior.problem.domain.axes;
        self.file.index_axis(&format!("{group}/chain"), "chain", chains)?;
        self.file.index_axis(&format!("{group}/draw"), "stored draw", self.posterior.stored())?;
        for (name, axis, units, meaning) in
            [("lat", &axes.lat, "degrees_north", "latitude"), ("lon", &axes.lon, "degrees_east", "longitude")]
        {
            let path = format!("{group}/{name}");
            self.file.dimension(&path, axis.len())?;
            self.file
                .put(Variable::new(&path, &[name], units, meaning).standard_name(meaning), &axis.centres)?;
        }
        self.file.attribute(&format!("{group}/inference_library"), "geomass")
    }

    fn put_draws(&mut self, variable: Variable, draws: &[Vec<f64>]) -> Result<()> {
        let length = self.posterior.problem.sampler.settings.chains * self.posterior.stored();
        self.put(variable, length, draws.iter().map(|draws| draws.iter().copied())).map(drop)
    }

    fn put_mixing(&mut self, prefix: &str, of: &str, mixing: &[Mixing]) -> Result<()> {
        let mut put = |name: &str, meaning: &str, pick: fn(&Mixing) -> f64| {
            let long_name = format!("{meaning} of {of}; missing where undefined, as for a stuck chain");
            self.put_map(&format!("{prefix}{name}"), "1", &long_name, mixing.iter().map(pick)).map(drop)
        };
        put("r_hat", "rank-normalised split R-hat", |mixing| mixing.r_hat)?;
        put("ess", "bulk effective sample size", |mixing| mixing.bulk_size)?;
        put("ess_tail", "tail effective sample size", |mixing| mixing.tail_size)
    }

    /// Returns the map of the mean on rank 0.
    fn write_rate(&mut self, name: &str, of: &str, draws: &[Vec<f64>]) -> Result<Vec<f64>> {
        self.put_draws(
            variable(&format!("posterior/{name}"), DRAWS, RATE, &format!("trend of the {of}")),
            draws,
        )?;
        let means = self.put_map(
            name,
            RATE,
            &format!("trend of the {of}: posterior mean"),
            draws.iter().map(|draws| mean(draws)),
        )?;
        let long_name = format!("trend of the {of}: posterior standard deviation");
        self.put_map(
            &format!("{name}_sigma"),
            RATE,
            &long_name,
            draws.iter().map(|draws| variance(draws).sqrt()),
        )?;
        Ok(means)
    }

    /// Returns the worst that any diagonal element of Q shows in each own cell.
    fn write_covariance(&mut self) -> Result<Vec<Mixing>> {
        let mut worst: Option<Vec<Mixing>> = None;
        for (factor, name) in self.posterior.problem.factor_names().enumerate() {
            let draws = self.posterior.draws(draw::INNOVATION + factor);
            let long_name =
                format!("variance of the step of the factor on {name}, over that factor's prior variance");
            self.put_draws(
                variable(&format!("posterior/q_{name}"), DRAWS, "1", &long_name).single(),
                &draws,
            )?;
            let mixing = self.posterior.diagnose(&draws);
            worst = Some(worst.map_or(mixing.clone(), |worst| {
                worst.into_iter().zip(mixing).map(|(a, b)| a.worst(b)).collect()
            }));
        }
        let worst = worst.unwrap_or_default();
        self.put_mixing("q_", "the worst diagonal element of Q", &worst)?;
        Ok(worst)
    }

    fn write_statistics(&mut self, sampling: &Sampling) -> Result<()> {
        let mut statistics =
            vec![("misfit", draw::MISFIT, "mean square of the residuals of the storage, in sigmas")];
        if matches!(sampling.constraint, Constraint::Metropolis | Constraint::Greedy) {
            statistics.push(("accepted", draw::ACCEPTED, "share of the proposed path that GNSS let through"));
        }
        if sampling.covariance_update == CovarianceUpdate::Hamiltonian
            && sampling.constraint != Constraint::Greedy
        {
            statistics.push((
                "acceptance_rate",
                draw::TRAJECTORY_ACCEPTANCE,
                "of the last Hamiltonian trajectory",
            ));
            statistics.push(("step_size", draw::STEP_SIZE, "of the Hamiltonian trajectories"));
        }
        statistics.into_iter().try_for_each(|(name, field, long_name)| {
            self.put_draws(
                variable(&format!("sample_stats/{name}"), DRAWS, "1", long_name).single(),
                &self.posterior.draws(field),
            )
        })
    }

    /// Collective.
    fn judge(&mut self, quantities: &[(&str, Vec<Mixing>)], sampling: &Sampling) {
        let (posterior, limit) = (self.posterior, sampling.target_r_hat);
        let (cells, mut all) = (posterior.problem.cells(), Map::new());
        for (name, mixing) in quantities {
            let typical = |pick: fn(&Mixing) -> f64| {
                let own: Vec<f64> = mixing.iter().map(pick).filter(|value| value.is_finite()).collect();
                median(posterior.cluster.all_gather(&own))
            };
            let (r_hat, size) = (typical(|mixing| mixing.r_hat), typical(|mixing| mixing.bulk_size));
            let undefined = posterior.count(mixing.iter().map(|mixing| mixing.r_hat.is_nan()));
            let unmixed = posterior.count(mixing.iter().map(|mixing| mixing.r_hat >= limit));
            let mixed = cells - undefined - unmixed;
            let figures = json!({
                "mixed_cells": mixed, "unmixed_cells": unmixed, "undefined_cells": undefined, "r_hat_limit": limit,
                "median_r_hat": r_hat, "median_ess": size, "median_ess_tail": typical(|mixing| mixing.tail_size),
            });
            all.insert((*name).into(), figures);
            if undefined < cells {
                info!(
                    "{name}: R-hat is under {limit} in {mixed} of {cells} cells; medians: R-hat {r_hat:.3}, effective size {size:.0}"
                );
            }
            if undefined > 0 {
                warn!(
                    "R-hat of {name} is UNDEFINED in {undefined} of {cells} cells: a chain is stuck, or too short"
                );
            }
            if unmixed > 0 {
                warn!(
                    "{name} has NOT MIXED in {unmixed} of {cells} cells (R-hat of {limit} or more), so its values and \
                     errors there are unreliable; --resume with more sampler.iterations extends the run"
                );
            }
        }
        self.figures.insert("mixing".into(), all.into());
    }
}
