//! GNSS rates at gauges, as observations of the gauges' lasting rates.
//!
//! The land's rise is its part in the rebound model, plus its elastic rise under the sources' melt, less the land's
//! part of the gauge's lasting rate.

use faer::prelude::*;

use super::posterior::{Forecast, Posterior};
use super::unknowns::Unknowns;
use crate::earth::grid::unit_vector;
use crate::error::{Error, Result};
use crate::linalg::dense::{all_threads, cholesky, cholesky_inverse, cholesky_solve};
use crate::sealevel::kalman::mixture::probabilities;
use crate::sealevel::kalman::pass::FilterPass;
use crate::sealevel::model::network::{Gauge, Uplift};
use crate::sealevel::model::noise::Term;

/// Under rebound the sea's surface falls by this many mm/yr as its basins deepen, and follows this share of the
/// land's rise. That turns a model's relative sea level into uplift.
const SURFACE_FALL_MM_PER_YEAR: f64 = 0.3;
const SURFACE_SHARE: f64 = 0.07;
/// The error, in mm/yr, that all sites share: the drift of the frame's scale, and the error of that conversion.
const COMMON_MM_PER_YEAR: f64 = 0.3;
/// The drift of the frame's origin along each axis.
const ORIGIN_MM_PER_YEAR: f64 = 0.3;
/// The likelihood chooses among these: how far a site's rate differs from that of the gauge's land over its whole
/// record, in mm/yr, and the share of the regional rate's variance that is the sea's and not the land's.
const SCATTERS_MM_PER_YEAR: [f64; 8] = [0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0];
const SEA_SHARES: [f64; 4] = [0.1, 0.4, 0.7, 1.0];
/// A rate is left out if it is so many sigmas from what all else predicts.
const OUTLIER_SIGMAS: f64 = 4.0;

/// What the rates turned out to be worth.
#[derive(Clone, Debug)]
pub struct GnssFit {
    /// The gauges whose rates count.
    pub used: Vec<usize>,
    pub scatter_mm_per_year: f64,
    pub sea_share: f64,
}

/// The observations for one share of the sea.
struct Candidate {
    forecast: Forecast,
    /// Their covariance, but for the scatter.
    errors: Mat<f64>,
}

impl Candidate {
    fn errors_with(&self, scatter: f64) -> Mat<f64> {
        &self.errors + Mat::<f64>::identity(self.errors.nrows(), self.errors.nrows()) * scatter.powi(2)
    }
}

struct Sites<'a> {
    pass: &'a FilterPass,
    unknowns: &'a Unknowns,
    /// The prior covariance C of the regional rates, and (that of the lasting rates)⁻¹ C.
    regional: Mat<f64>,
    regression: Mat<f64>,
}

impl Sites<'_> {
    fn candidate(
        &self,
        posterior: &Posterior,
        sites: &[(usize, &Gauge, &Uplift)],
        sea_share: f64,
    ) -> Candidate {
        let (network, unknowns) = (&self.pass.network, self.unknowns);
        let mut design = Mat::zeros(sites.len(), unknowns.count());
        let mut values = Mat::zeros(posterior.means.nrows(), sites.len());
        for (row, &(index, gauge, uplift)) in sites.iter().enumerate() {
            // The sea's part of the lasting rates is its regression on them, and a rest that no gauge sees.
            for (other, entry) in (0..).map_while(|other| Some((other, unknowns.lasting_rate(other)?))) {
                design[(row, entry)] =
                    sea_share * self.regression[(other, index)] - f64::from(other == index);
            }
            for (source, elastic) in uplift.elastic.iter().enumerate() {
                let entries = uplift.steps.clone().flat_map(|step| unknowns.rate(step, source));
                entries.for_each(|entry| design[(row, entry)] = elastic / uplift.steps.len() as f64);
            }
            values[(0, row)] = uplift.rate;
            for (model, rate) in gauge.gia_rates.iter().enumerate().take(network.gia_count) {
                values[(1 + model, row)] = -(rate + SURFACE_FALL_MM_PER_YEAR) / (1.0 - SURFACE_SHARE);
            }
        }
        let of_sites =
            |matrix: &Mat<f64>| Mat::from_fn(matrix.nrows(), sites.len(), |i, j| matrix[(i, sites[j].0)]);
        let explained = of_sites(&self.regional).transpose() * of_sites(&self.regression);
        let errors = Mat::from_fn(sites.len(), sites.len(), |i, j| {
            let ((a, one, uplift), (b, other, _)) = (sites[i], sites[j]);
            let cosine = unit_vector(one.lat, one.lon).dot(&unit_vector(other.lat, other.lon));
            sea_share * (self.regional[(a, b)] - sea_share * explained[(i, j)])
                + COMMON_MM_PER_YEAR.powi(2)
                + ORIGIN_MM_PER_YEAR.powi(2) * cosine
                + f64::from(i == j) * uplift.sigma.powi(2)
        });
        Candidate { forecast: posterior.forecast(&design, &values), errors }
    }
}

/// `None` if no gauge has a rate.
pub fn condition(
    posterior: &mut Posterior,
    pass: &FilterPass,
    unknowns: &Unknowns,
) -> Result<Option<GnssFit>> {
    let (pairs, levels) = (pass.mixture.pairs, &pass.filter.levels);
    let gauges = pass.network.gauges.iter().enumerate();
    let mut sites: Vec<_> =
        gauges.filter_map(|(at, gauge)| Some((at, gauge, gauge.uplift.as_ref()?))).collect();
    if sites.is_empty() {
        return Ok(None);
    }
    let regional = &pass.shapes.height_correlation * levels.variance(Term::RegionalRate);
    let (mut factor, mut regression) = (pass.shapes.lasting_covariance(levels), regional.clone());
    if levels[Term::RegionalRate] > 0.0 {
        cholesky(factor.as_mut(), all_threads())
            .map_err(|_| Error::at_key("noise.land_motion_mm_per_year", "is too small for input.gnss"))?;
        cholesky_solve(factor.as_ref(), regression.as_mut(), all_threads());
    }
    let model = Sites { pass, unknowns, regional, regression };
    while !sites.is_empty() {
        let candidates = SEA_SHARES.map(|share| model.candidate(posterior, &sites, share));
        let mut best = (f64::NEG_INFINITY, 0, SCATTERS_MM_PER_YEAR[0], Vec::new());
        for (index, candidate) in candidates.iter().enumerate() {
            for scatter in SCATTERS_MM_PER_YEAR {
                let innovations = candidate.forecast.innovations(&candidate.errors_with(scatter), 1.0)?;
                let mut totals = innovations.log_likelihoods(pairs);
                totals.iter_mut().zip(&posterior.log_likelihoods).for_each(|(total, own)| *total += own);
                let (weights, evidence) = probabilities(&totals);
                if evidence > best.0 {
                    best = (evidence, index, scatter, weights);
                }
            }
        }
        let (_, index, scatter, weights) = best;
        let (forecast, errors) = (&candidates[index].forecast, candidates[index].errors_with(scatter));
        let innovations = forecast.innovations(&errors, 1.0)?;

        // With W the inverse covariance, (W r)ᵢ / √Wᵢᵢ is a site's misfit to all the others, in sigmas.
        let inverse = cholesky_inverse(innovations.factor.as_ref(), all_threads());
        let weighted = RowRef::from_slice(&weights) * pairs.combinations() * &forecast.misfits * &inverse;
        let fits = |at: &usize| weighted[*at].abs() <= OUTLIER_SIGMAS * inverse[(*at, *at)].sqrt();
        let kept: Vec<_> = (0..sites.len()).filter(fits).map(|at| sites[at]).collect();
        if kept.len() == sites.len() {
            posterior.update(forecast, &innovations, pairs);
            let used = sites.iter().map(|site| site.0).collect();
            return Ok(Some(GnssFit { used, scatter_mm_per_year: scatter, sea_share: SEA_SHARES[index] }));
        }
        sites = kept;
    }
    Ok(Some(GnssFit { used: Vec::new(), scatter_mm_per_year: f64::NAN, sea_share: f64::NAN }))
}
